"""How much resident memory grows for each item stored."""

import time
from collections.abc import Callable, Iterable
from random import Random

from bench.contender import Contender
from bench.traffic import KEY, fill, text
from bench.workload import Better, Row, Workload, times_best_peer
from harness import Server
from harness.usage import resident_bytes

# Time for a server to finish a resize, give back free pages, and move to huge ones.
SETTLE_SECONDS = 1


def growth(server: Server, command: str, numbers: Iterable[int | tuple[int, ...]]) -> int:
    before = resident_bytes(server.pid)
    fill(server, command, numbers)
    time.sleep(SETTLE_SECONDS)
    return resident_bytes(server.pid) - before


def footprint(
    name: str,
    title: str,
    target: float,
    command: str,
    items: int,
    numbers: Callable[[int], Iterable[int | tuple[int, ...]]] = range,
) -> Workload:
    def measure(contender: Contender) -> tuple[float]:
        count = contender.scaled(items)
        with contender.fresh() as server:
            return (growth(server, command, numbers(count)) / count,)

    row = Row(name, title, "B/item", times_best_peer(Better.LOWER, target))
    return Workload([row], measure, rounds=3)


def _scored_at_random(count: int) -> Iterable[tuple[int, int]]:
    # Rising scores would pack a tree's nodes in a way that few applications do.
    rng = Random(1)
    return ((rng.getrandbits(30), number) for number in range(count))


SET = f"SET {KEY} {text(32)}"
_HSET = f"HSET {KEY} " + " ".join(f"field{number} {text(10)}" for number in range(10))
_ZADD = f"ZADD zset ########## {KEY}"

WORKLOADS = [
    footprint("mem-strings", "1M strings, 16 B key, 32 B value", 0.85, SET, 1_000_000),
    footprint("mem-ttl", "1M such strings with a TTL", 0.8, f"{SET} EX 3600", 1_000_000),
    footprint("mem-hashes", "100k hashes, 10 fields of 6 B with 10 B values", 0.9, _HSET, 100_000),
    footprint(
        "mem-zset", "one sorted set, 1M members of 16 B", 0.8, _ZADD, 1_000_000, _scored_at_random
    ),
]
