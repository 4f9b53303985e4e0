"""What snapshots and the append-only file cost."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from threading import Event

from bench.contender import Contender, MeasurementError
from bench.traffic import KEY, LIMIT, Load, Probe, call, fill, set_command, text
from bench.workload import Better, Row, Workload, times_best_peer
from bench.workloads.speed import SET, Rate, throughput
from harness import Server
from harness.resp import as_bytes
from harness.usage import children_private_bytes, resident_bytes

KEYS = 4_300_000
MEMBERS = 5_000_000
# More than any server takes during one save.
OVERWRITES = 1_000_000_000


def saved_strings(contender: Contender, server: Server) -> None:
    """Leaves the server stopped, with its RDB file."""
    fill(server, f"SET {KEY} {text(100)}", range(contender.scaled(KEYS)))
    with server.client() as client:
        client.socket.settimeout(LIMIT)
        call(client, "SAVE")
    server.kill()


def start_and_save(contender: Contender) -> tuple[float, float, float]:
    """Each round has a new process, which cannot reuse memory that an earlier save left it."""
    server, keys = contender.filled(saved_strings), contender.scaled(KEYS)
    start = time.perf_counter()
    server.start(LIMIT)
    start_up = time.perf_counter() - start
    if (loaded := server.client()("DBSIZE")) != keys:
        raise MeasurementError(f"{loaded!r} of {keys} keys were loaded")

    before = resident_bytes(server.pid)
    load = Load(set_command(100), OVERWRITES, keys, clients=4)
    with load.running(server), _memory_samples(server.pid) as samples:
        worst_ms = _worst_reply_during_save(server, lambda probe: probe("PING"))
    server.kill()
    return 100 * (max(samples) - before) / before, worst_ms, start_up


def large_set(contender: Contender, server: Server) -> None:
    fill(server, f"SADD set {KEY}", range(contender.scaled(MEMBERS)))


def write_large_set_during_save(contender: Contender) -> tuple[float]:
    members = (f"new:{time.time_ns()}:{number}" for number in count())
    server = contender.filled(large_set)
    return (_worst_reply_during_save(server, lambda probe: probe("SADD", "set", next(members))),)


def _worst_reply_during_save(server: Server, request: Callable[[Probe], object]) -> float:
    with server.client() as client:
        probe = Probe(client)

        def saved() -> bool:
            request(probe)
            return b"rdb_bgsave_in_progress:0" in as_bytes(probe("INFO", "persistence"))

        probe("BGSAVE")
        probe.repeat_until(saved)
        if client.info("persistence")["rdb_last_bgsave_status"] != "ok":
            raise MeasurementError("BGSAVE failed")
        return probe.worst_ms


@contextmanager
def _memory_samples(pid: int) -> Iterator[list[int]]:
    """Samples on another thread, since reading a child's page tables takes milliseconds."""
    samples: list[int] = []
    stop = Event()

    def sample() -> None:
        while not samples or not stop.wait(0.1):
            samples.append(resident_bytes(pid) + children_private_bytes(pid))

    with ThreadPoolExecutor(1) as pool:
        sampling = pool.submit(sample)
        try:
            yield samples
        finally:
            stop.set()
        sampling.result()
    samples.append(resident_bytes(pid))


def _at_most(name: str, title: str, unit: str, ratio: float) -> Row:
    return Row(name, title, unit, times_best_peer(Better.LOWER, ratio))


def _logged_set(policy: str, requests: int, pipeline: int) -> Workload:
    # A rewrite would fall into one server's round and not another's.
    flags = f"--appendonly yes --appendfsync {policy} --auto-aof-rewrite-percentage 0".split()
    return throughput(
        f"aof-{policy}",
        f"SET with appendfsync {policy}",
        1.0,
        _empty_and_logging,
        SET,
        requests=requests,
        pipeline=pipeline,
        rate=Rate.BY_CLOCK,
        flags=flags,
    )


def _empty_and_logging(_: Contender, server: Server) -> None:
    """A fill would leave the disk busy with its log, during another server's round."""
    call(server.client(), "SET", "first", "write")
    if not any(path.stat().st_size for path in server.folder.glob("appendonlydir/*.incr.aof")):
        raise MeasurementError("an acknowledged write is not in the append-only file")


SNAPSHOTS = [
    Workload(
        [
            _at_most("bgsave-memory", "extra memory during BGSAVE of 4.3M keys", "%", 0.25),
            _at_most("bgsave-pause", "worst reply during that BGSAVE", "ms", 0.5),
            _at_most("start-up", "start-up from its RDB file", "s", 0.5),
        ],
        start_and_save,
        rounds=3,
    ),
    Workload(
        [_at_most("bgsave-set", "worst reply writing a 5M-member set during BGSAVE", "ms", 1)],
        write_large_set_during_save,
        rounds=3,
    ),
]

APPEND_ONLY = [_logged_set("everysec", 128_000, 16), _logged_set("always", 12_000, 1)]
