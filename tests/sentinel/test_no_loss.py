"""Failovers that lose no write. SENTINEL_FAILOVERS sets how many crashes the load goes through."""

import os
import re
from signal import Signals

import pytest

from harness import OK, Product, wait_until
from harness.sentinel import NAME
from sentinel.writer import Writers

OCHRE = Product.OCHRE
FAILOVERS = int(os.environ.get("SENTINEL_FAILOVERS", "2"))


def test_no_acknowledged_write_is_lost_in_crashes_under_load(deployment):
    primary = deployment.build([OCHRE] * 3, [OCHRE] * 3, "--min-replicas-to-ack", 2)
    with Writers(deployment) as writers:
        for _ in range(FAILOVERS):
            writers.wait_for_more()
            primary.kill()
            deployment.wait_for_successor(primary)
            primary.start()
            primary = deployment.settle()
        writers.wait_for_more()
    print(f"{len(writers.acknowledged)} writes were acknowledged over {FAILOVERS} failovers")
    assert writers.missing_from(deployment, primary) == set()


@pytest.mark.parametrize("nodes", [OCHRE, Product.REDIS])
def test_an_ordered_failover_loses_no_write_and_needs_no_full_sync(deployment, nodes):
    # Redis holds its clients, sentinels among them, for up to a second while it hands over.
    deployment.down_after_ms = 10_000
    old = deployment.build([nodes] * 3, [OCHRE] * 3)

    def full_syncs():
        return [deployment.info(node)["sync_full"] for node in deployment.nodes]

    before = full_syncs()
    with Writers(deployment) as writers:
        writers.wait_for_more()
        assert deployment.ask(deployment.sentinels[0], "SENTINEL", "FAILOVER", NAME) == OK
        new = deployment.wait_for_successor(old)
        writers.wait_for_more()
    assert deployment.settle() is new
    assert writers.missing_from(deployment, new) == set()
    assert full_syncs() == before
    assert "+failover-state-send-handover" in deployment.sentinels[0].log()


def test_a_primary_that_restarts_empty_gives_way_to_a_replica_with_the_data(deployment):
    deployment.down_after_ms = 600_000
    old = deployment.build([OCHRE] * 3, [OCHRE] * 3, "--replica-protect-data", "yes")
    with deployment.connect(old) as client:
        assert client.pipeline([("SET", "k", "v"), ("WAIT", 2, 0)]) == [OK, 2]
    old.kill()
    (old.folder / "dump.rdb").unlink(missing_ok=True)
    old.start()
    new = deployment.wait_for_successor(old)
    assert deployment.settle() is new
    assert [deployment.ask(node, "GET", "k") for node in deployment.nodes] == [b"v"] * 3


def test_roles_from_a_failover_outlive_the_flags_that_the_nodes_restart_with(deployment):
    deployment.down_after_ms = 10_000
    old = deployment.build([OCHRE] * 2, [OCHRE])
    (sentinel,) = deployment.sentinels
    assert deployment.ask(sentinel, "SENTINEL", "FAILOVER", NAME) == OK
    new = deployment.wait_for_successor(old)
    deployment.settle()
    for node in deployment.nodes:
        wait_until(lambda n=node: b"cmdstat_exec" in deployment.ask(n, "INFO", "commandstats"))
    for server in [sentinel, old, new]:
        server.kill()
    old.start()
    new.start()
    assert deployment.info(new)["role"] == "master"
    deployment.wait_for_replicas(new, [old])


def test_a_handover_that_cannot_finish_leaves_the_primary_in_place(deployment):
    deployment.down_after_ms = 600_000
    primary = deployment.build([OCHRE] * 2, [OCHRE])
    (sentinel,), replica = deployment.sentinels, deployment.nodes[1]
    assert deployment.ask(sentinel, "SENTINEL", "DEBUG", "info-period", 20_000) == OK
    assert deployment.ask(sentinel, "SENTINEL", "SET", NAME, "failover-timeout", 3000) == OK
    replica.signal(Signals.SIGSTOP)
    assert deployment.ask(primary, "SET", "only-here", 1) == OK
    assert deployment.ask(sentinel, "SENTINEL", "FAILOVER", NAME) == OK
    sentinel.wait_for_log("-failover-abort-")
    assert deployment.ask(primary, "INCR", "only-here") == 2
    replica.signal(Signals.SIGCONT)
    assert deployment.settle() is primary


def test_a_primary_without_the_failover_command_is_replaced_as_redis_would(deployment):
    old = deployment.build([OCHRE] * 2, [OCHRE], "--rename-command", "FAILOVER", "")
    assert deployment.ask(deployment.sentinels[0], "SENTINEL", "FAILOVER", NAME) == OK
    deployment.wait_for_replicas(deployment.wait_for_successor(old), [old])


def test_a_primary_that_waits_for_a_missing_replica_still_answers_its_sentinels(deployment):
    waiting = "--min-replicas-to-ack", 1, "--min-replicas-ack-timeout", 600_000
    primary = deployment.build([OCHRE] * 2, [OCHRE], *waiting)
    deployment.nodes[1].signal(Signals.SIGSTOP)
    primary.client().send("SET", "held", 1)
    wait_until(lambda: deployment.info(primary).get("db0"), "the write to run")
    start = deployment.info(primary)["master_repl_offset"]

    def offset_seen():
        text = deployment.ask(deployment.sentinels[0], "SENTINEL", "INFO-CACHE", NAME)[1][0][1]
        return int(re.search(rb"master_repl_offset:(\d+)", text)[1])

    wait_until(lambda: offset_seen() > int(start) + 500, "reports from after several hellos")
