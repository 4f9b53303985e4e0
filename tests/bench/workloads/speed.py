"""Throughput with 50 clients, 1M keys and values of 64 bytes."""

from collections.abc import Callable, Sequence
from enum import StrEnum
from hashlib import sha1
from random import Random

from bench.contender import Contender
from bench.traffic import KEY, Load, call, fill, set_command, text
from bench.workload import Better, Row, Workload, times_best_peer
from harness import Server
from harness.server import Flag

KEYS = 1_000_000
# Many and short, because a shared machine's speed changes from one second to the next.
ROUNDS = 15
VALUE = text(64)
GET = ["GET", "key:__rand_int__"]
SET = set_command(64)

# A token bucket for each key: ARGV holds its size and the tokens that it gains each second.
RATE_LIMITER = """
local size, rate = tonumber(ARGV[1]), tonumber(ARGV[2])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local bucket = redis.call('HMGET', KEYS[1], 'tokens', 'at')
local tokens = tonumber(bucket[1]) or size
tokens = math.min(size, tokens + (now - (tonumber(bucket[2]) or now)) * rate / 1000)
local allowed = tokens >= 1 and 1 or 0
redis.call('HSET', KEYS[1], 'tokens', tokens - allowed, 'at', now)
redis.call('PEXPIRE', KEYS[1], 600000)
return {allowed, math.floor(tokens - allowed)}
"""


class Rate(StrEnum):
    # The load generator needs a core too, and often is what limits the rate by the clock.
    BY_CPU = "k/CPU-s"
    BY_CLOCK = "k/s"


def strings(contender: Contender, server: Server) -> None:
    fill(server, f"SET {KEY} {VALUE}", range(contender.scaled(KEYS)))


def large_hash(contender: Contender, server: Server) -> None:
    fill(server, f"HSET hash {KEY} {VALUE}", range(contender.scaled(KEYS)))


def large_sorted_set(contender: Contender, server: Server) -> None:
    size, rng = contender.scaled(KEYS), Random(1)
    fill(server, f"ZADD zset ############ {KEY}", ((rng.randrange(size), n) for n in range(size)))


def rate_limiter(_: Contender, server: Server) -> None:
    call(server.client(), "SCRIPT", "LOAD", RATE_LIMITER)


def throughput(
    name: str,
    title: str,
    target: float,
    data: Callable[[Contender, Server], None],
    command: list[str],
    *,
    requests: int,
    pipeline: int = 16,
    keys: int = KEYS,
    rate: Rate = Rate.BY_CPU,
    flags: Sequence[Flag] = (),
) -> Workload:
    def measure(contender: Contender) -> tuple[float]:
        server = contender.filled(data, *flags)
        load = Load(command, contender.scaled(requests), contender.scaled(keys), pipeline)
        if rate is Rate.BY_CPU:
            return (load.requests / load.cpu_seconds(server) / 1000,)
        return (load.run(server).per_second / 1000,)

    title += f", pipeline {pipeline}" if pipeline > 1 else ", no pipeline"
    row = Row(name, title, rate, times_best_peer(Better.HIGHER, target))
    return Workload([row], measure, ROUNDS)


def slowest_hundredth(contender: Contender) -> tuple[float, float]:
    server, keys = contender.filled(strings), contender.scaled(KEYS)
    alone = Load(GET, contender.scaled(16_000), keys, pipeline=1)
    pipelined = Load(SET, contender.scaled(128_000), keys)
    return alone.run(server).p99_ms, pipelined.run(server).p99_ms


_NO_SLOWER = times_best_peer(Better.LOWER, 1.0)
_HSET = ["HSET", "hash", "key:__rand_int__", VALUE]
_ZADD = ["ZADD", "zset", "__rand_int__", "key:__rand_int__"]
_EVALSHA = ["EVALSHA", sha1(RATE_LIMITER.encode()).hexdigest(), "1", "key:__rand_int__", "20", "5"]

WORKLOADS = [
    throughput("get", "GET", 1.0, strings, GET, requests=24_000, pipeline=1),
    throughput("set-p16", "SET", 1.5, strings, SET, requests=160_000),
    throughput("get-p16", "GET", 1.5, strings, GET, requests=160_000),
    throughput(
        "get-p64", "GET", 2.0, strings, GET, requests=320_000, pipeline=64, rate=Rate.BY_CLOCK
    ),
    throughput("hset-p16", "HSET into one large hash", 1.3, large_hash, _HSET, requests=128_000),
    throughput(
        "zadd-p16", "ZADD into one large sorted set", 1.5, large_sorted_set, _ZADD, requests=48_000
    ),
    Workload(
        [
            Row("p99-get", "99th percentile of GET, no pipeline", "ms", _NO_SLOWER),
            Row("p99-set-p16", "99th percentile of SET, pipeline 16", "ms", _NO_SLOWER),
        ],
        slowest_hundredth,
        ROUNDS,
    ),
]

SCRIPTS = [
    throughput("evalsha", "EVALSHA of a rate limiter", 1.0, rate_limiter, _EVALSHA, requests=24_000)
]
