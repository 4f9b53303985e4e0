"""Runs each scenario in a sandbox of its own, and checks what its clients were promised.

make test-faults
make test-faults ARGS="sentinel-ack-all --seed 7 --rounds 50"
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from faults.hosts import sandbox
from faults.scenarios import SCENARIOS, Scenario

# Seconds. Every wait has a deadline of its own, so this is only for a campaign that hangs.
TIME_LIMIT, TIME_LIMIT_PER_ROUND = 400, 60


def _passes(scenario: Scenario, seed: int, rounds: int) -> bool:
    folder, start = Path(tempfile.mkdtemp(prefix=f"ochre-{scenario.name}-")), time.monotonic()
    command = [sys.executable, "-m", "faults.campaign", scenario.name, seed, rounds, folder]
    story = folder / "campaign.log"
    with story.open("w") as output:
        try:
            status = subprocess.run(
                [*sandbox(), *map(str, command)],
                env={**os.environ, "TMPDIR": str(folder), "PYTHONUNBUFFERED": "1"},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                timeout=TIME_LIMIT + TIME_LIMIT_PER_ROUND * rounds,
            ).returncode
        except subprocess.TimeoutExpired as error:
            print(error, file=output)
            status = 1
    heading, lines = f"{scenario.name}, {time.monotonic() - start:.0f} s", story.read_text()
    if status == 0:
        print(f"ok      {heading}: {lines.splitlines()[-1]}", flush=True)
        shutil.rmtree(folder)
    else:
        print(f"FAILED  {heading}, seed {seed}; logs are in {folder}\n{lines[-6000:]}", flush=True)
    return status == 0


def main() -> int:
    names = [scenario.name for scenario in SCENARIOS]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="SCENARIO", help=", ".join(names))
    parser.add_argument("--short", action="store_true", help="only the drills, as in CI")
    parser.add_argument("--seed", type=int, default=1, help="decides the faults and their order")
    parser.add_argument("--rounds", type=int, default=12, help="of mixed faults, after the drills")
    parser.add_argument("--jobs", type=int, default=4, help="scenarios that run at once")
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"no such scenario: {', '.join(sorted(unknown))}")
    chosen = [scenario for scenario in SCENARIOS if scenario.name in options.names] or [
        scenario for scenario in SCENARIOS if scenario.is_in_short_form or not options.short
    ]
    rounds = 0 if options.short else options.rounds
    with ThreadPoolExecutor(options.jobs) as pool:
        passed = sum(pool.map(lambda scenario: _passes(scenario, options.seed, rounds), chosen))
    print(f"{passed} passed, {len(chosen) - passed} failed")
    return 0 if passed == len(chosen) else 1


if __name__ == "__main__":
    sys.exit(main())
