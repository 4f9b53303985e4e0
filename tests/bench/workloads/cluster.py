"""What cluster mode costs a server, and the time from a primary's crash until writes go on."""

import random
import time
from collections.abc import Callable

from bench.contender import Contender
from bench.traffic import Load, call
from bench.workload import Better, Row, Workload, at, times_best_peer
from bench.workloads import memory, speed
from harness import OK, Server, Servers, wait_until
from harness.cluster import SETTLE_DEADLINE, SLOTS, Cluster, tag_for
from harness.resp import as_bytes

NODE = ("--cluster-enabled", "yes")
REQUESTS = 160_000
NODE_TIMEOUT_MS = 2000


def take_all_slots(server: Server) -> None:
    with server.client() as client:
        call(client, "CLUSTER", "ADDSLOTSRANGE", 0, SLOTS - 1)
        wait_until(lambda: b"cluster_state:ok" in as_bytes(client("CLUSTER", "INFO")), "a cluster")


def node_with_strings(contender: Contender, server: Server) -> None:
    take_all_slots(server)
    speed.strings(contender, server)


def share_of_speed(command: list[str]) -> Callable[[Contender], tuple[float]]:
    def measure(contender: Contender) -> tuple[float]:
        alone, node = contender.filled(speed.strings), contender.filled(node_with_strings, *NODE)
        load = Load(command, contender.scaled(REQUESTS), contender.scaled(speed.KEYS))
        spent = {alone: 0.0, node: 0.0}
        # This order cancels a steady drift in the machine's speed.
        for server in (alone, node, node, alone):
            spent[server] += load.cpu_seconds(server)
        return (100 * spent[alone] / spent[node],)

    return measure


def share_of_memory(contender: Contender) -> tuple[float]:
    numbers = range(contender.scaled(speed.KEYS))
    with contender.fresh() as server:
        alone = memory.growth(server, memory.SET, numbers)
    with contender.fresh(*NODE) as server:
        take_all_slots(server)
        return (100 * memory.growth(server, memory.SET, numbers) / alone,)


def failover(contender: Contender) -> tuple[float]:
    with Servers() as servers:
        cluster = Cluster(servers, *contender.flags)
        cluster.node_timeout_ms = NODE_TIMEOUT_MS
        three = [contender.product] * 3
        primary, *_ = cluster.build(three, three, binary=contender.binary)
        (heir,), key = cluster.replicas_of(primary), tag_for(0)
        with primary.connect() as client:
            call(client, "SET", key, 0)
            call(client, "WAIT", 1, 0)
        # A crash may come at any point of the nodes' rhythm of pings.
        time.sleep(random.random() * NODE_TIMEOUT_MS / 2000)
        start = time.monotonic()
        cluster.kill(primary)
        wait_until(lambda: heir("SET", key, 1) == OK, "the failover", SETTLE_DEADLINE)
        return (time.monotonic() - start,)


def _share(name: str, title: str, better: Better, percent: float) -> list[Row]:
    title += " on a node with every slot, against the same server outside a cluster"
    return [Row(name, title, "%", at(better, percent))]


_FAILOVER = Row(
    "cluster-kill",
    "kill -9 of one of 3 primaries until its replica takes a write, node timeout 2 s",
    "s",
    times_best_peer(Better.LOWER, 1.0),
)

WORKLOADS = [
    Workload(
        _share("cluster-set", "SET, pipeline 16,", Better.HIGHER, 90),
        share_of_speed(speed.SET),
        speed.ROUNDS,
    ),
    Workload(
        _share("cluster-get", "GET, pipeline 16,", Better.HIGHER, 90),
        share_of_speed(speed.GET),
        speed.ROUNDS,
    ),
    Workload(_share("cluster-mem", "memory of 1M strings", Better.LOWER, 110), share_of_memory, 3),
    Workload([_FAILOVER], failover),
]
