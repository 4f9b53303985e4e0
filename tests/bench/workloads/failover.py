"""The time from a primary's crash until every sentinel names its successor."""

import random
import time

from bench.contender import Contender
from bench.workload import Better, Row, Workload, times_best_peer
from harness import Servers
from harness.sentinel import Deployment


def failover(contender: Contender) -> tuple[float]:
    product, binary = contender.product, contender.binary
    with Servers() as servers:
        deployment = Deployment(servers)
        deployment.timers = ()
        primary, *replicas = (
            deployment.add_node(product, *contender.flags, binary=binary) for _ in range(3)
        )
        deployment.wait_for_replicas(primary, replicas)
        for _ in range(3):
            deployment.add_sentinel(product, binary=binary)
        primary = deployment.settle()
        # A crash may come at any point of the sentinels' one-second rhythm.
        time.sleep(random.random())
        start = time.monotonic()
        primary.kill()
        deployment.wait_for_successor(primary)
        return (time.monotonic() - start,)


_FAILOVER = Row(
    "failover",
    "kill -9 until 3 sentinels name the new primary, down after 1 s",
    "s",
    times_best_peer(Better.LOWER, 0.75),
)

WORKLOADS = [Workload([_FAILOVER], failover)]
