"""The keys of a lost slot go in slices, and whatever happens between two slices is safe."""

import pytest

from harness import OK, Error, Product, wait_until
from harness.cluster import key_slot

SLOT = key_slot("bar")
COUNT = 20_000
KEPT = b"{f}kept"
PAUSE = ("CLIENT", "PAUSE", 600_000, "WRITE")


def stored(node):
    """How many keys are in the table, whether or not they are being dropped."""
    return int(node.info().get("db0", "keys=0").split(",")[0].removeprefix("keys="))


def stop_part_way(cluster, *replicas):
    """Returns a primary that is paused with some of a slot's keys dropped, and the other nodes."""
    loser, winner, *others = cluster.build([Product.OCHRE] * 2, replicas)
    client = loser.server.client()
    assert client("MSET", *(it for n in range(COUNT) for it in (f"{{bar}}{n}", "old"))) == OK
    assert client.pipeline([("SET", KEPT, 1), PAUSE]) == [OK, OK]
    winner.run("CLUSTER", "SETSLOT", SLOT, "IMPORTING", loser.id)
    winner.run("CLUSTER", "SETSLOT", SLOT, "NODE", winner.id)
    wait_until(lambda: SLOT not in loser.myself().slots, "the slot to go")
    assert stored(loser) == COUNT + 1
    # The wait lets the executor do its background work, but for too short a time to do it all.
    client.pipeline([("CLIENT", "UNPAUSE"), ("BLPOP", "{f}none", 0.001), PAUSE])
    assert 1 < stored(loser) < COUNT + 1
    return loser, winner, *others


def start(node, *command):
    """Returns a client whose command has arrived, and has not been answered."""
    client = node.server.client()
    number = client("CLIENT", "ID")
    client.send(*command)
    name = f"cmd={command[0].lower()}".encode()
    wait_until(lambda: name in node("CLIENT", "LIST", "ID", number), "the command to arrive")
    return client


def test_clients_are_served_between_slices_and_never_see_the_keys(cluster):
    cluster.flags += ["--appendonly", "yes", "--appendfsync", "no"]
    loser, winner, replica = stop_part_way(cluster, Product.OCHRE)
    assert loser("GET", KEPT) == b"1"
    assert loser("GET", "{bar}1") == Error(f"MOVED {SLOT} {winner.address}")
    assert loser("DBSIZE") == 1
    assert loser("CLUSTER", "COUNTKEYSINSLOT", SLOT) == 0
    assert loser("CLUSTER", "GETKEYSINSLOT", SLOT, 10) == []
    wait_until(lambda: stored(replica) == stored(loser), "the replica to be as far")
    commands = [("KEYS", "*"), ("SCAN", 0, "COUNT", 100), ("RANDOMKEY",)]
    listers = [start(loser, *command) for command in commands]
    # The rest of the drop runs beside a snapshot, and is logged after it.
    loser.server.client().pipeline([("BGREWRITEAOF",), ("CLIENT", "UNPAUSE")])
    assert [it.read() for it in listers] == [[KEPT], [b"0", [KEPT]], KEPT]
    wait_until(lambda: stored(replica) == 1, "the replica to follow")
    wait_until(lambda: loser.info()["aof_rewrite_in_progress"] == "0", "the rewrite")
    loser.server.restart()
    assert stored(loser) == 1


@pytest.mark.parametrize("through_script", [False, True])
def test_a_slot_that_comes_back_has_only_its_new_keys(cluster, through_script):
    loser, winner, replica = stop_part_way(cluster, Product.OCHRE)
    command = ("CLUSTER", "SETSLOT", SLOT, "IMPORTING", winner.id)
    if through_script:
        command = ("EVAL", "return redis.call(unpack(ARGV))", 0, *command)
    importer = start(loser, *command)
    loser.run("CLIENT", "UNPAUSE")
    assert importer.read() == OK
    assert stored(loser) == 1
    assert importer.pipeline([("ASKING",), ("SET", "{bar}1", "new")]) == [OK, OK]
    assert importer("WAIT", 1, 30_000) == 1
    cluster.kill(loser)
    replica.run("CLUSTER", "FAILOVER", "TAKEOVER")
    assert sorted(replica("KEYS", "*")) == [b"{bar}1", KEPT]


def test_a_replica_that_takes_over_finishes_the_drop(cluster):
    loser, _, replica = stop_part_way(cluster, Product.OCHRE)
    wait_until(lambda: stored(replica) == stored(loser), "the replica to be as far")
    wait_until(lambda: SLOT not in replica.table()[loser.id].slots, "the replica to hear")
    cluster.kill(loser)
    replica.run("CLUSTER", "FAILOVER", "TAKEOVER")
    assert replica("KEYS", "*") == [KEPT]
    assert (stored(replica), replica.myself().open_slots) == (1, ())


@pytest.mark.parametrize("product", [Product.REDIS, Product.VALKEY])
def test_a_peer_follows_the_drop_as_a_replica(cluster, product):
    loser, _, replica = stop_part_way(cluster, product)
    loser.run("CLIENT", "UNPAUSE")
    wait_until(lambda: stored(replica) == 1, "the replica to follow")
    assert replica.info()["unexpected_error_replies"] == "0"


@pytest.mark.parametrize("files", [("--appendonly", "yes"), ("--save", "3600 1")])
def test_a_primary_that_restarts_finishes_the_drop(cluster, files):
    cluster.flags += files
    loser, _ = stop_part_way(cluster)
    loser.server.restart()
    assert loser("KEYS", "*") == [KEPT]
    assert (stored(loser), loser.myself().open_slots) == (1, ())
