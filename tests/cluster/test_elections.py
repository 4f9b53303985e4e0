"""Failure and failover among real Ochre nodes. The simulation in `crates/cluster` has many more."""

from concurrent.futures import ThreadPoolExecutor
from signal import Signals
from threading import Event

import pytest

from harness import OK, Error, Product, wait_until
from harness.cluster import tag_for

OCHRE = Product.OCHRE
# Of the first primary.
KEY = tag_for(0)


@pytest.fixture
def nodes(cluster):
    """Three primaries, and a replica of the first."""
    return cluster.build([OCHRE] * 3, [OCHRE])


def hurry(*nodes):
    """From here on, a stalled machine can take the cluster down for a moment."""
    for node in nodes:
        node.run("CONFIG", "SET", "cluster-node-timeout", 1000)


def test_a_replica_replaces_its_primary_which_comes_back_as_its_replica(cluster, nodes):
    old, voter, _, new = nodes
    with old.connect() as client:
        assert (client("SET", KEY, "kept"), client("WAIT", 1, 0)) == (OK, 1)
    hurry(*nodes)
    cluster.kill(old)
    cluster.settle()
    wait_until(lambda: cluster("GET", KEY) == new("GET", KEY) == b"kept")
    assert "fail" in voter.table()[old.id].flags
    assert f"lastVoteEpoch {new.myself().epoch}" in (voter.server.folder / "nodes.conf").read_text()
    assert "election{" in new.server.log()

    cluster.revive(old)
    assert isinstance(old("SET", KEY, "lost"), Error)
    cluster.settle()
    assert (old.myself().primary, old("DBSIZE")) == (new.id, 1)


def test_a_frozen_primary_takes_no_write_when_it_wakes(nodes):
    old, *_, new = nodes
    hurry(*nodes)
    with old.connect() as client:
        assert client("PING")
        old.server.signal(Signals.SIGSTOP)
        wait_until(lambda: new("SET", KEY, "new") == OK)
        client.send("SET", KEY, "old")
        old.server.signal(Signals.SIGCONT)
        assert client.read().text.startswith(("CLUSTERDOWN", "MOVED"))


def test_a_primary_in_a_minority_stops_and_takeover_needs_no_majority(cluster, nodes):
    first, second, third, replica = nodes
    hurry(second, replica)
    second.run("CONFIG", "SET", "cluster-require-full-coverage", "no")
    cluster.kill(first)
    cluster.kill(third)
    key = tag_for(8000)
    wait_until(lambda: second("SET", key, 1) == Error("CLUSTERDOWN The cluster is down"))
    assert "please use CLUSTER FAILOVER FORCE" in replica("CLUSTER", "FAILOVER").text
    replica.run("CLUSTER", "FAILOVER", "TAKEOVER")
    assert replica.info()["role"] == "master"
    wait_until(lambda: second("SET", key, 1) == OK)


def test_manual_failovers_under_load_lose_no_write_and_copy_no_data(cluster, nodes):
    first, *_, second = nodes
    done = Event()

    def count():
        for expected in range(1, 1_000_000):
            while isinstance(reply := cluster("INCR", KEY), Error):
                assert reply.text.startswith("MOVED")
            assert reply == expected
            if done.is_set():
                break

    with ThreadPoolExecutor() as pool:
        counter = pool.submit(count)
        try:
            wait_until(lambda: cluster("GET", KEY))
            for replica in (second, first, second):
                cluster.fail_over(replica)
        finally:
            done.set()
        counter.result()
    assert (first.info()["sync_full"], second.info()["sync_full"]) == ("1", "0")


def test_blocked_clients_are_sent_to_the_successor(cluster):
    old, new = cluster.build([OCHRE], [OCHRE])
    popper, reader = old.server.client(), old.server.client()
    popper.send("BLPOP", KEY, 0)
    assert reader("READONLY") == OK
    reader.send("XREAD", "BLOCK", 0, "STREAMS", KEY, "$")
    wait_until(lambda: old.info()["blocked_clients"] == "2")
    cluster.fail_over(new)
    assert (popper.read(), popper("ECHO", "open")) == (Error(f"MOVED 0 {new.address}"), b"open")
    new("XADD", KEY, "1-1", "f", "v")
    assert reader.read() == [[KEY.encode(), [[b"1-1", [b"f", b"v"]]]]]


def test_a_move_of_a_slot_outlasts_a_failover(cluster, nodes):
    source, target, _, replica = nodes
    target.run("CLUSTER", "SETSLOT", 0, "IMPORTING", source.id)
    source.run("CLUSTER", "SETSLOT", 0, "MIGRATING", target.id, "TIMEOUT", 0)
    cluster.fail_over(replica)
    assert replica("GET", KEY) == Error(f"ASK 0 {target.address}")
    assert target.myself().open_slots == (f"[0-<-{replica.id}]",)


def test_a_primary_that_comes_back_as_a_new_node_does_not_empty_its_replica(cluster, nodes):
    old, *_, replica = nodes
    with old.connect() as client:
        assert (client("SET", KEY, "kept"), client("WAIT", 1, 0)) == (OK, 1)
    cluster.kill(old)
    (old.server.folder / "nodes.conf").unlink()
    old.server.start()
    wait_until(lambda: "noaddr" in replica.table()[old.id].flags)
    hurry(*cluster.nodes)
    cluster.settle()
    wait_until(lambda: replica("GET", KEY) == b"kept")


def test_a_node_that_runs_a_long_script_still_answers_the_bus(cluster):
    busy, other = cluster.build([OCHRE] * 2)
    busy.run("CONFIG", "SET", "busy-reply-threshold", 10)
    other.run("CONFIG", "SET", "cluster-ping-interval", 100)
    with busy.connect() as client:
        client.send("EVAL", "while true do end", 0)
        wait_until(lambda: isinstance(busy("PING"), Error))
        pongs = int(other.info()["cluster_stats_messages_pong_received"])
        wait_until(lambda: int(other.info()["cluster_stats_messages_pong_received"]) > pongs + 2)
        busy.run("SCRIPT", "KILL")
