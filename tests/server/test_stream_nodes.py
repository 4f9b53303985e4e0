"""A stream is cut into nodes where Valkey cuts it, so approximate trimming removes the same."""

from random import Random

import pytest

from harness.resp import as_dict

ENTRIES = 3000


def random_value(rng):
    number = rng.randint(-1, 1) * 2 ** rng.randint(0, 64) + rng.randint(-1, 1)
    return rng.choice([number, number, "v" * rng.randint(0, 140), f"0{number}"])


def random_additions(rng):
    ms = 1
    for _ in range(ENTRIES):
        ms += rng.choice([0, 0, 1, 200, 5000, 2**33])
        names = rng.choice([["a", "b"]] * 4 + [["a"], [7, "b", "c"]])
        fields = [word for name in names for word in (name, random_value(rng))]
        yield "XADD", "s", f"{ms}-*", *fields


@pytest.mark.parametrize(("max_bytes", "max_entries"), [(4096, 100), (300, 0), (12_000, 0)])
def test_approximate_trimming_agrees_with_valkey(servers, max_bytes, max_entries):
    flags = ["--stream-node-max-bytes", max_bytes, "--stream-node-max-entries", max_entries]
    additions = list(random_additions(Random(max_bytes)))
    trims = [("XTRIM", "s", "MAXLEN", "~", length) for length in range(ENTRIES, -1, -3)]

    def observe(client):
        ids = client.pipeline(additions)
        nodes = as_dict(client("XINFO", "STREAM", "s"))[b"radix-tree-keys"]
        return ids, nodes, client.pipeline(trims)

    ids, nodes, removed = observe(servers.ochre(*flags).client())
    assert (ids, nodes, removed) == observe(servers.valkey(*flags).client())
    assert nodes > 10
    assert sum(removed) == ENTRIES
