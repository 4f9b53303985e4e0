"""CLUSTER's subcommands, with Redis as the judge of their replies."""

import re

import pytest

from harness import OK, Error, Product, wait_until

# `$other` is a second primary, and `$replica` its replica.
SCRIPT = """
CLUSTER ADDSLOTS 1 2 x
CLUSTER ADDSLOTS 16384
CLUSTER ADDSLOTS 1 1
CLUSTER ADDSLOTS 1 200
CLUSTER ADDSLOTS 1 2 3 9
CLUSTER ADDSLOTSRANGE 20 10
CLUSTER ADDSLOTSRANGE 10 20 30
CLUSTER ADDSLOTSRANGE 10 20 15 16
CLUSTER ADDSLOTSRANGE 10 20 30 40
CLUSTER DELSLOTS 50
CLUSTER DELSLOTS 2 2
CLUSTER DELSLOTS 2
CLUSTER DELSLOTSRANGE 12 14
CLUSTER SETSLOT x STABLE
CLUSTER SETSLOT 1 STABLE now
CLUSTER SETSLOT 1 NODE
CLUSTER SETSLOT 1 IMPORTING $other
CLUSTER SETSLOT 200 MIGRATING $other
CLUSTER SETSLOT 1 MIGRATING nobody
CLUSTER SETSLOT 1 MIGRATING $replica
CLUSTER SETSLOT 1 NODE nobody
CLUSTER SETSLOT 1 NODE $replica
CLUSTER SETSLOT 1 MIGRATING $other
CLUSTER SETSLOT 200 IMPORTING $other
CLUSTER SETSLOT 3 MIGRATING $other
CLUSTER SETSLOT 3 STABLE
CLUSTER FORGET nobody
CLUSTER FORGET $me
CLUSTER REPLICATE nobody
CLUSTER REPLICATE $me
CLUSTER REPLICATE $replica
CLUSTER REPLICATE $other
CLUSTER REPLICAS nobody
CLUSTER REPLICAS $replica
CLUSTER SLAVES $me
CLUSTER COUNT-FAILURE-REPORTS nobody
CLUSTER COUNT-FAILURE-REPORTS $other
CLUSTER FAILOVER
CLUSTER FAILOVER SOON
CLUSTER FAILOVER FORCE NOW
CLUSTER MEET 127.0.0.256 7000
CLUSTER MEET 127.0.0.1 70000
CLUSTER MEET 127.0.0.1 1 2 3
CLUSTER SET-CONFIG-EPOCH -1
CLUSTER SET-CONFIG-EPOCH 5
CLUSTER BUMPEPOCH
CLUSTER BUMPEPOCH
CLUSTER RESET GENTLY
CLUSTER SAVECONFIG
CLUSTER MYID
REPLICAOF NO ONE
FAILOVER
"""


def trio(cluster, product):
    """An empty primary, a primary with one slot, and its replica; and a way to hide their names."""
    cluster.nodes = []
    nodes = [cluster.start_node(product, "--cluster-announce-hostname", "host") for _ in range(3)]
    me, other, replica = nodes
    for epoch, node in enumerate(nodes, 1):
        node.run("CLUSTER", "SET-CONFIG-EPOCH", epoch)
    other.run("CLUSTER", "ADDSLOTS", 200)
    cluster.join(*nodes)
    replica.run("CLUSTER", "REPLICATE", other.id)
    wait_until(lambda: me.table()[replica.id].primary and me.table()[other.id].ranges)
    wait_until(lambda: repr(me("CLUSTER", "SLOTS")).count("b'host'") == 2)
    return dict(zip(("$me", "$other", "$replica"), nodes, strict=True))


def observe(cluster, product):
    nodes = trio(cluster, product)
    me = nodes["$me"]

    def anonymous(reply):
        text = re.sub(r"(replication-offset'\W+)\d+", r"\1", repr(reply))
        for name, node in nodes.items():
            text = text.replace(node.id, name)
            text = re.sub(rf"\b({node.port}|{node.bus_port})\b", name, text)
        return text

    seen = []
    for line in SCRIPT.strip().splitlines():
        words = [nodes[word].id if word in nodes else word for word in line.split()]
        seen.append((line, anonymous(me(*words))))
    for kind in ("ip", "hostname", "unknown-endpoint"):
        me.run("CONFIG", "SET", "cluster-preferred-endpoint-type", kind)
        for protocol in (2, 3):
            client = me.server.client(protocol)
            seen.append(anonymous(client("CLUSTER", "SLOTS")))
        shards = me("CLUSTER", "SHARDS")
        seen.append(sorted(anonymous([shard[1], node]) for shard in shards for node in shard[3]))
    lines = [
        (it.id, it.address, sorted(it.flags), it.ranges, it.open_slots)
        for it in me.table().values()
    ]
    seen.append(sorted(map(anonymous, lines)))
    info = me.info()
    # Redis works out cluster_size only once it has run for two seconds.
    names = ["slots_assigned", "slots_ok", "known_nodes", "my_epoch", "state", "enabled"]
    seen += [info["redis_mode"], *(info[f"cluster_{name}"] for name in names)]
    seen.append({tuple(link[::2]) for link in me("CLUSTER", "LINKS")})
    return seen


def test_replies_are_those_of_redis(cluster):
    ours, theirs = (observe(cluster, product) for product in (Product.OCHRE, Product.REDIS))
    assert [pair for pair in zip(ours, theirs, strict=True) if pair[0] != pair[1]] == []


@pytest.mark.parametrize(
    "words", ["INFO", "NODES", "ADDSLOTS x", "MEET a b", "RESET", "SETSLOT 1 x"]
)
def test_a_standalone_server_says_that_it_is_one(client, words):
    assert client("CLUSTER", *words.split()) == Error(
        "ERR This instance has cluster support disabled"
    )


def test_a_reset_replica_is_alone_and_empty(cluster):
    primary, replica = cluster.build([Product.OCHRE], [Product.OCHRE])
    primary.run("SET", "k", "v")
    wait_until(lambda: replica("DBSIZE") == 1)
    assert replica("CLUSTER", "MYSHARDID") == primary("CLUSTER", "MYSHARDID")
    assert "containing keys" in primary("CLUSTER", "RESET").text
    assert "must be empty" in primary("CLUSTER", "FLUSHSLOTS").text
    assert "forget my master" in replica("CLUSTER", "FORGET", primary.id).text

    replica.run("CLUSTER", "RESET")
    assert (list(replica.table()), replica("DBSIZE")) == ([replica.id], 0)
    assert (replica.info()["role"], replica.info()["cluster_current_epoch"]) == ("master", "2")
    assert replica("CLUSTER", "MYSHARDID") != primary("CLUSTER", "MYSHARDID")
    replica.run("CLUSTER", "RESET", "HARD")
    assert replica.myself().id != replica.id
    assert replica.info()["cluster_current_epoch"] == "0"
    wait_until(lambda: "noaddr" in primary.table()[replica.id].flags)


def test_slot_stats_count_keys(cluster):
    [node] = cluster.build([Product.OCHRE])
    assert node("MSET", "{bar}1", 1, "{bar}2", 2) == node("SET", "foo", 1) == OK
    bar, foo = [5061, [b"key-count", 2]], [12182, [b"key-count", 1]]
    assert node("CLUSTER", "SLOT-STATS", "ORDERBY", "key-count", "LIMIT", 2) == [bar, foo]
    assert node("CLUSTER", "SLOT-STATS", "SLOTSRANGE", 5061, 5062) == [
        bar,
        [5062, [b"key-count", 0]],
    ]
    assert "sort metric" in node("CLUSTER", "SLOT-STATS", "ORDERBY", "cpu-usec").text
    assert b"cluster" in node("HELLO", 2)
