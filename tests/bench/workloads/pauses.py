"""The worst reply time while a server grows its table, or expires a great many keys."""

import time

from bench.contender import Contender, MeasurementError
from bench.traffic import EVER_NEW_KEYS, KEY, Load, Probe, fill, set_command, text
from bench.workload import Better, Row, Workload, times_best_peer, valkey_less


def growth(contender: Contender) -> tuple[float]:
    load = Load(set_command(16), contender.scaled(10_000_000), EVER_NEW_KEYS, 64, clients=2)
    with contender.fresh() as server:
        return (load.run(server).worst_ms,)


def mass_expiry(contender: Contender) -> tuple[float]:
    keys = range(contender.scaled(1_000_000))
    with contender.fresh() as server, server.client() as client:
        # Storing the keys shows how far ahead the second must be, to give them all their TTL first.
        start = time.time()
        fill(server, f"SET {KEY} {text(32)}", keys)
        second = time.time() + 2 * (time.time() - start) + 0.5
        first_ms = int(second * 1000)
        fill(server, f"PEXPIREAT {KEY} #############", ((n, first_ms + n % 1000) for n in keys))
        if (early := second - time.time()) < 0:
            raise MeasurementError("keys began to expire before all had their TTL")
        time.sleep(early)
        probe = Probe(client)
        probe.repeat_until(lambda: probe("DBSIZE") == 0)
        return (probe.worst_ms,)


_GROWTH = Row(
    "growth", "worst reply while growing from 0 to 10M keys", "ms", times_best_peer(Better.LOWER, 1)
)
_EXPIRY = Row(
    "expiry", "worst reply while 1M keys expire in one second", "ms", valkey_less(Better.LOWER)
)

WORKLOADS = [Workload([_GROWTH], growth, rounds=3), Workload([_EXPIRY], mass_expiry, rounds=3)]
