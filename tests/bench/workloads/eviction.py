"""A server as a cache, under allkeys-lru with a `maxmemory` of 200 MB."""

import time
from array import array
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache
from random import Random

from bench.contender import Contender, MeasurementError
from bench.traffic import EVER_NEW_KEYS, Load, call, set_command, text
from bench.workload import Better, Row, Target, Workload, valkey_less
from harness import OK, Client, Null, Server
from harness.resp import as_list
from harness.usage import peak_resident_bytes

MAXMEMORY = 200 * 2**20
# Each size in turn writes the whole limit's worth, into the holes that the last one left.
VALUE_SIZES = [100, 2000, 300, 8000, 150, 1000, 500, 16000, 200, 4000]

ZIPF_EXPONENT = 0.99
# Redis's LRU clock counts seconds, so every server gets its requests at the same pace.
LOOKUPS_PER_SECOND = 120_000
BATCH = 250
_VALUE = text(1500).encode()


def _cache(contender: Contender) -> AbstractContextManager[Server]:
    # A much smaller limit would be filled by the empty server.
    return contender.fresh("--maxmemory", _limit(contender), "--maxmemory-policy", "allkeys-lru")


def _limit(contender: Contender) -> int:
    return max(contender.scaled(MAXMEMORY), 4 * 2**20)


def resident_under_churn(contender: Contender) -> tuple[float]:
    limit = _limit(contender)
    with _cache(contender) as server:
        for size in VALUE_SIZES:
            Load(set_command(size), limit // size, EVER_NEW_KEYS, clients=4).run(server)
        return (peak_resident_bytes(server.pid) / limit,)


def hit_rate(contender: Contender) -> tuple[float]:
    """Look keys up and store the misses. The first half of the run warms the cache."""
    lookups = _zipf(contender.scaled(1_000_000), contender.scaled(2_000_000))
    half = len(lookups) // 2
    with _cache(contender) as server, server.client() as client:
        _misses(client, lookups[:half])
        return (100 * (1 - _misses(client, lookups[half:]) / (len(lookups) - half)),)


@cache
def _zipf(keys: int, lookups: int) -> Sequence[int]:
    weights = [rank**-ZIPF_EXPONENT for rank in range(1, keys + 1)]
    return array("L", Random(1).choices(range(keys), weights, k=lookups))


def _misses(client: Client, lookups: Sequence[int]) -> int:
    misses, start = 0, time.monotonic()
    for done in range(0, len(lookups), BATCH):
        time.sleep(max(0, start + done / LOOKUPS_PER_SECOND - time.monotonic()))
        keys = lookups[done : done + BATCH]
        values = as_list(call(client, "MGET", *keys))
        missed = [key for key, value in zip(keys, values, strict=True) if value is Null.BULK]
        misses += len(missed)
        # Sizes from 500 to 1500 bytes, so that no allocator's size classes are favoured.
        stored = client.pipeline(("SET", key, _VALUE[: 500 + key * 37 % 1000]) for key in missed)
        if refused := [reply for reply in stored if reply != OK]:
            raise MeasurementError(f"SET gave {refused[0]!r}")
    return misses


_RESIDENT = Row(
    "evict-rss",
    "peak resident memory while ten times the limit is written",
    "x limit",
    Target(Better.LOWER, "1.3", lambda _: 1.3),
)
_HITS = Row("evict-hits", "hit rate on a Zipf workload", "%", valkey_less(Better.HIGHER, 1))

WORKLOADS = [
    Workload([_RESIDENT], resident_under_churn, rounds=1),
    Workload([_HITS], hit_rate, rounds=1),
]
