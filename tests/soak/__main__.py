"""Runs a primary and a replica under expiry, eviction, saves, rewrites and connection churn.

make test-soak ARGS="--minutes 5"
"""

import argparse
import sys
import time
from collections import deque
from itertools import cycle
from pathlib import Path
from random import Random

from harness import Client, Server, Servers
from harness.programs import built
from harness.usage import open_descriptors, resident_bytes
from soak import load
from soak.trend import Trend

MB = 2**20
STEPS_PER_SECOND = 50
VISITORS = 40
FLAGS = ["--maxmemory", "100mb", "--maxmemory-policy", "allkeys-lru", "--save", "30 1"]
FLAGS += ["--appendonly", "yes", "--repl-diskless-sync-delay", "0"]
# What may be added between the second quarter of the run and the last.
MARGINS = {"resident MB": 5, "allocated MB": 2, "descriptors": 2}
# A run in which one of these stays at zero has not tested what it claims to.
EXERCISED = ["expired_keys", "evicted_keys", "rdb_saves", "aof_rewrites", "sync_partial_ok"]


def main() -> int:
    parser = argparse.ArgumentParser(prog="soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--ochre", type=Path, help="by default the release build")
    options = parser.parse_args()
    binary = options.ochre.absolute() if options.ochre else built("ochre-server", "release")
    with Servers() as servers:
        primary = servers.ochre(*FLAGS, binary=binary)
        replica = servers.ochre("--replicaof", primary.host, primary.port, binary=binary)
        series = _run({"primary": primary, "replica": replica}, options.minutes * 60)
        info = primary.client().info("everything")

    faults = [f"{field} is 0" for field in EXERCISED if info[field] == "0"]
    for field in ["total_commands_processed", "total_connections_received", *EXERCISED]:
        print(f"{field:<28}{info[field]:>10}")
    for (role, what), samples in series.items():
        trend = Trend.of(samples)
        print(f"{role} {what:<20}{trend.early:>10.1f} -> {trend.late:.1f}, peak {max(samples):.1f}")
        if not trend.is_flat(MARGINS[what]):
            faults.append(f"the {role}'s {what} grew")
    print(*faults or ["flat"], sep="\n")
    return 1 if faults else 0


def _run(nodes: dict[str, Server], seconds: float) -> dict[tuple[str, str], list[float]]:
    primary, rng = nodes["primary"], Random(1)
    clients = {role: node.client() for role, node in nodes.items()}
    series: dict[tuple[str, str], list[float]] = {}
    visitors: deque[Client] = deque()
    pool_wanted = cycle(["no", "yes"])
    start = time.monotonic()
    for step in range(int(seconds * STEPS_PER_SECOND)):
        time.sleep(max(0, start + step / STEPS_PER_SECOND - time.monotonic()))
        load.send(clients["primary"], list(load.writes(step, rng)))
        visitors.append(load.visit(primary, step))
        if len(visitors) > VISITORS:
            visitors.popleft().close()
        if step % (20 * STEPS_PER_SECOND) == 0:
            clients["primary"]("CLIENT", "KILL", "TYPE", "replica")
        if step % (7 * STEPS_PER_SECOND) == 0:
            wanted = next(pool_wanted)
            for client in clients.values():
                load.send(client, [("CONFIG", "SET", "io-threads-always-active", wanted)])
        if step % STEPS_PER_SECOND == STEPS_PER_SECOND - 1:
            for role, node in nodes.items():
                for what, figure in _sample(node, clients[role]).items():
                    series.setdefault((role, what), []).append(figure)
    return series


def _sample(node: Server, client: Client) -> dict[str, float]:
    return {
        "resident MB": resident_bytes(node.pid) / MB,
        "allocated MB": int(client.info("memory")["used_memory"]) / MB,
        "descriptors": open_descriptors(node.pid),
    }


if __name__ == "__main__":
    sys.exit(main())
