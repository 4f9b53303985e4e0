"""Measures Ochre beside its peers in interleaved rounds, and compares the medians.

make bench ARGS="speed memory"
make bench ARGS="get-p16 --ochre='--io-threads 1' --ochre=old/ochre-server --peers valkey"
"""

import argparse
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from bench.contender import Contender, MeasurementError
from bench.report import Report
from bench.workload import Workload
from bench.workloads import GROUPS
from harness import Product
from harness.programs import built
from harness.server import ServerExitedError

_FAILURES = (MeasurementError, ServerExitedError, OSError, subprocess.TimeoutExpired)


def main() -> int:
    options = _parse_arguments()
    contenders = [
        *(Contender(str(peer), peer, peer.binary(), [], options.scale) for peer in options.peers),
        *_ochres(options.ochre or [""], options.scale),
    ]
    report = Report(contenders, options.verbose)
    report.print_heading()
    complete = True
    for group, workloads in GROUPS.items():
        # The workloads of a group share their filled servers.
        with ExitStack() as stack:
            for contender in contenders:
                stack.callback(contender.release)
            for workload in workloads:
                names = {group, *(row.name for row in workload.rows)}
                if not options.rows or names.intersection(options.rows):
                    complete &= _run(workload, contenders, options.rounds, report)
    report.print_summary()
    return 0 if complete else 1


def _run(workload: Workload, contenders: list[Contender], rounds: int, report: Report) -> bool:
    """Print the workload's rows, and say whether every contender finished it."""
    contenders = [c for c in contenders if workload.needs_peers or c.product is Product.OCHRE]
    samples: dict[str, list[tuple[float, ...]]] = {contender.name: [] for contender in contenders}
    failed: list[str] = []
    for number in range(rounds or workload.rounds):
        # Each round starts one contender later, so that none always follows the same other.
        first = number % len(contenders)
        for contender in contenders[first:] + contenders[:first]:
            if contender.name not in samples:
                continue
            try:
                samples[contender.name].append(workload.measure(contender))
            except _FAILURES as error:
                print(f"{contender.name} failed {workload.rows[0].name}: {error}", file=sys.stderr)
                del samples[contender.name]
                failed.append(contender.name)
    for index, row in enumerate(workload.rows):
        figures = {name: [s[index] for s in taken] for name, taken in samples.items()}
        report.print_row(row, figures, failed)
    return not failed


def _ochres(specifications: list[str], scale: float) -> list[Contender]:
    contenders = []
    for number, specification in enumerate(specifications, 1):
        flags = shlex.split(specification)
        named = flags and not flags[0].startswith("--")
        binary = Path(flags.pop(0)).absolute() if named else built("ochre-server", "release")
        name = "ochre" if len(specifications) == 1 else f"ochre{number}"
        contenders.append(Contender(name, Product.OCHRE, binary, flags, scale))
    return contenders


def _parse_arguments() -> argparse.Namespace:
    rows = {group: [row for w in GROUPS[group] for row in w.rows] for group in GROUPS}
    listing = [
        f"{group}:\n" + "".join(f"  {row.name:<16}{row.title}\n" for row in rows[group])
        for group in rows
    ]
    parser = argparse.ArgumentParser(
        prog="bench",
        description=__doc__,
        epilog="".join(listing),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("rows", nargs="*", help="rows or groups, as listed below; all by default")
    add("--rounds", type=int, default=0, help="by default 15 for throughput, and fewer for others")
    add("--scale", type=float, default=1.0, help="multiplies every size; targets hold for 1")
    add("--ochre", action="append", metavar="'[BINARY] [FLAGS]'", help="repeat to compare several")
    add("--peers", type=_products, default="redis,valkey", help="by default redis,valkey")
    add("--verbose", "-v", action="store_true", help="print each round's figure too")
    options = parser.parse_intermixed_args()
    known = {*rows, *(row.name for group in rows.values() for row in group)}
    if unknown := set(options.rows) - known:
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    return options


def _products(names: str) -> list[Product]:
    return [Product(name) for name in names.split(",") if name]


if __name__ == "__main__":
    sys.exit(main())
