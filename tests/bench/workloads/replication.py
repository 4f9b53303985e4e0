"""What a full sync takes, and what a replica costs its primary."""

import time

from bench.contender import Contender, MeasurementError
from bench.traffic import KEY, LIMIT, Load, Meter, call, fill, text
from bench.workload import Better, Row, Workload, times_best_peer
from bench.workloads import persistence, speed
from harness import Server, wait_until

REQUESTS = 160_000
# Waiting for further replicas is not work.
PROMPT = ("--repl-diskless-sync-delay", 0)


def _attach(replica: Server, primary: Server) -> None:
    with replica.client() as client:
        client.socket.settimeout(LIMIT)
        call(client, "REPLICAOF", "127.0.0.1", primary.port)
        wait_until(lambda: client.info("replication")["master_link_status"] == "up", "sync", LIMIT)


def _strings(contender: Contender, server: Server) -> None:
    fill(server, f"SET {KEY} {text(100)}", range(contender.scaled(persistence.KEYS)))


def full_sync(contender: Contender) -> tuple[float]:
    primary, keys = contender.filled(_strings, *PROMPT), contender.scaled(persistence.KEYS)
    with contender.fresh() as replica:
        start = time.perf_counter()
        _attach(replica, primary)
        seconds = time.perf_counter() - start
        if (synced := replica.client()("DBSIZE")) != keys:
            raise MeasurementError(f"{synced!r} of {keys} keys arrived")
    return (seconds,)


def replicated_set(contender: Contender) -> tuple[float]:
    primary = contender.filled(speed.strings, *PROMPT)
    load = Load(speed.SET, contender.scaled(REQUESTS), contender.scaled(speed.KEYS))
    with contender.fresh() as replica, primary.client() as client:
        _attach(replica, primary)

        def catch_up() -> None:
            call(client, "SET", "last", time.time_ns())
            call(client, "WAIT", 1, 0)

        catch_up()
        syncs = client.info("stats")["sync_full"]
        with Meter(primary) as meter:
            load.run(primary)
            catch_up()
        if client.info("stats")["sync_full"] != syncs:
            raise MeasurementError("the replica lost its link")
    return (load.requests / meter.seconds / 1000,)


_SYNC = Row("full-sync", "full sync of 4.3M keys", "s", times_best_peer(Better.LOWER, 0.5))
_SET = Row(
    "set-replicated",
    "SET with one replica, pipeline 16",
    speed.Rate.BY_CPU,
    times_best_peer(Better.HIGHER, 1.2),
)

WORKLOADS = [Workload([_SYNC], full_sync, rounds=3), Workload([_SET], replicated_set, speed.ROUNDS)]
