"""Each family alone, and all of them mixed, in both protocols.

DIFF_SEEDS    seeds to run, such as 7 or 1-50 or 3,9
DIFF_LENGTH   commands for each family in a run
DIFF_WITHOUT  commands to leave out, such as XADD,SORT, to look past a known difference
DIFF_SUBJECT  valkey or redis in Ochre's place, to check a family itself
"""

import os
from functools import partial

import pytest

from differential.family import discover
from differential.replay import Setup, replay
from differential.sequence import generate
from differential.shrink import shrink
from harness import Product

FAMILIES = discover()
RUNS = {name: {name: family} for name, family in FAMILIES.items()}
RUNS["mixed"] = {name: family for name, family in FAMILIES.items() if family.mixes}

SUBJECT = Product(os.environ.get("DIFF_SUBJECT", "ochre"))
LENGTH = int(os.environ.get("DIFF_LENGTH", "1500"))
WITHOUT = os.environ.get("DIFF_WITHOUT", "").upper().encode().split(b",")

# Odd seeds run with these, so that values change their encoding all the time.
SMALL_ENCODINGS = {
    "list-max-listpack-size": 3,
    "hash-max-listpack-entries": 4,
    "hash-max-listpack-value": 16,
    "set-max-intset-entries": 4,
    "zset-max-listpack-entries": 4,
    "zset-max-listpack-value": 16,
    "stream-node-max-entries": 3,
    "hll-sparse-max-bytes": 40,
}
if SUBJECT is not Product.REDIS:  # Redis 7.0 has no packed sets of strings.
    SMALL_ENCODINGS |= {"set-max-listpack-entries": 6, "set-max-listpack-value": 16}


def seeds():
    for part in os.environ.get("DIFF_SEEDS", "1-2").split(","):
        first, _, last = part.partition("-")
        yield from range(int(first), int(last or first) + 1)


@pytest.mark.parametrize("seed", list(seeds()))
@pytest.mark.parametrize("run", RUNS)
def test_agrees(run, seed, protocol):
    families = RUNS[run]
    settings = dict(SMALL_ENCODINGS) if seed % 2 else {}
    for family in families.values():
        settings |= family.settings
    setup = Setup(SUBJECT, protocol, settings, any(f.pushes for f in families.values()))
    steps = generate(families, seed, LENGTH * len(families))
    steps = [step for step in steps if step.name not in WITHOUT]

    if difference := replay(setup, steps):
        steps, difference = shrink(steps, difference, partial(replay, setup))
        flags = " ".join(f"--{name} {value}" for name, value in settings.items())
        commands = [f"  {request}" for step in steps for request in step.requests()]
        heading = f"{run}, RESP{protocol}, DIFF_SEEDS={seed} DIFF_LENGTH={LENGTH} {flags}"
        pytest.fail("\n".join([heading, *commands, difference.detail]), pytrace=False)
