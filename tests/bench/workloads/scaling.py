"""The CPU time for one unit of a job at ten times its usual size, over that at the usual size.

A cost in proportion to the job gives 1, and a quadratic one gives 10. The larger job fits the
processor's caches less well, which the target allows for.
"""

from collections.abc import Callable
from random import Random

from bench.contender import Contender
from bench.crowd import Crowd
from bench.traffic import EVER_NEW_KEYS, Load, Meter, call, set_command
from bench.workload import Better, Row, Workload, at
from bench.workloads.commands import fan_out_seconds
from harness import Server, wait_until

# Takes a job's size, and returns the server's CPU time for it.
Job = Callable[[Server, int], float]


def _adding(*commands: list[str]) -> Job:
    def job(server: Server, size: int) -> float:
        loads = (Load(command, size, EVER_NEW_KEYS, pipeline=64) for command in commands)
        return sum(load.cpu_seconds(server) for load in loads)

    return job


def _connections(server: Server, size: int) -> float:
    with Meter(server) as meter:
        with Crowd(server, size) as crowd:
            for _ in range(10):
                crowd.send("INCR", "counter")
                crowd.read_lines(1)
        _wait_for(server, "connected_clients", 1)
    return meter.seconds


def _subscribers(server: Server, size: int) -> float:
    return fan_out_seconds(server, size, 100)


def _blocked(server: Server, size: int) -> float:
    """All wait for one key and are served one by one; then they wait again, and leave."""
    with Meter(server) as meter:
        with Crowd(server, size) as crowd, server.client() as producer:
            crowd.send("BLPOP", "jobs", 600)
            _wait_for(server, "blocked_clients", size)
            producer.pipeline([("RPUSH", "jobs", "job")] * size)
            crowd.read_lines(5)
            crowd.send("BLPOP", "jobs", 600)
            _wait_for(server, "blocked_clients", size)
        _wait_for(server, "blocked_clients", 0)
    return meter.seconds


def _arguments(server: Server, size: int) -> float:
    words = [f"word:{number}" for number in Random(1).sample(range(size), size)]
    pairs = [word for word in words for _ in range(2)]
    with server.client() as client, Meter(server) as meter:
        for command in ("MSET",), ("HSET", "hash"):
            call(client, *command, *pairs)
        for command in ("EXISTS",), ("DEL",), ("SADD", "set"), ("RPUSH", "list"), ("HDEL", "hash"):
            call(client, *command, *words)
    return meter.seconds


def _wait_for(server: Server, field: str, number: int) -> None:
    with server.client() as client:
        wait_until(lambda: int(client.info("clients")[field]) == number, field)


def _scaling(name: str, what: str, usual: int, job: Job, rounds: int = 3) -> Workload:
    def measure(contender: Contender) -> tuple[float]:
        costs = []
        for size in contender.scaled(usual), contender.scaled(usual) * 10:
            with contender.fresh("--maxclients", 10_100) as server:
                costs.append(job(server, size) / size)
        return (costs[1] / costs[0],)

    title = f"cost for each of {10 * usual:,} {what}, over that for each of {usual:,}"
    return Workload([Row(name, title, "x", at(Better.LOWER, 1.5))], measure, rounds, False)


_MEMBER = "member:__rand_int__"
_COLLECTIONS = _adding(
    ["HSET", "hash", _MEMBER, "value"],
    ["SADD", "set", _MEMBER],
    ["ZADD", "zset", "__rand_int__", _MEMBER],
    ["RPUSH", "list", _MEMBER],
)

WORKLOADS = [
    _scaling("x10-keys", "new keys", 1_000_000, _adding(set_command(32)), rounds=1),
    _scaling("x10-members", "members of a collection", 1_000_000, _COLLECTIONS, rounds=1),
    _scaling("x10-connections", "connections", 1000, _connections),
    _scaling("x10-subscribers", "subscribers", 1000, _subscribers),
    _scaling("x10-blocked", "blocked clients", 1000, _blocked),
    _scaling("x10-arguments", "arguments of one command", 100_000, _arguments, rounds=1),
]
