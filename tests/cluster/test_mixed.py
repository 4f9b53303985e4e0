"""Ochre in one cluster with Redis or Valkey."""

import pytest

from cluster.load import Writer, contents, fill, numbered
from cluster.tools import SUBJECT, manage, redis_cli
from harness import OK, Product, wait_until
from harness.cluster import SETTLE_DEADLINE, tag_for

both_peers = pytest.mark.parametrize("peer", [Product.REDIS, Product.VALKEY])


def every_type(tag):
    """For each kind of value, a command that writes it and one that reads it."""
    return [
        (("SET", f"{tag}string", "x" * 100, "EXAT", 4102444800), ("GET", f"{tag}string")),
        (("HSET", f"{tag}hash", "f", "v"), ("HGETALL", f"{tag}hash")),
        (("RPUSH", f"{tag}list", *range(300)), ("LRANGE", f"{tag}list", 0, -1)),
        (("SADD", f"{tag}set", "a", "b"), ("SMISMEMBER", f"{tag}set", "a", "b", "c")),
        (("ZADD", f"{tag}zset", 1.5, "a"), ("ZRANGE", f"{tag}zset", 0, -1, "WITHSCORES")),
        (("XADD", f"{tag}stream", "1-1", "f", "v"), ("XRANGE", f"{tag}stream", "-", "+")),
    ]


@both_peers
def test_slots_and_messages_go_both_ways(cluster, peer):
    ours, theirs, *replicas = cluster.build([SUBJECT, peer], [peer, SUBJECT])
    writes, reads = zip(*every_type(tag_for(5)), strict=True)
    for write in writes:
        ours(*write)
    expected = [ours(*read) for read in reads]
    for source, target, replica in (ours, theirs, replicas[1]), (theirs, ours, replicas[0]):
        cluster.move_slot(5, source, target)
        cluster.settle()
        assert [target(*read) for read in reads] == expected
        assert source(*reads[0]).text == f"MOVED 5 {target.address}"
        assert abs(target("EXPIRETIME", reads[0][1]) - 4102444800) < 60
        assert source("DBSIZE") == 0
        wait_until(lambda r=replica: r("DBSIZE") == len(writes), "the replica to have the keys")

        with target.connect() as listener, replica.connect() as shard_listener:
            listener("SUBSCRIBE", "news")
            shard_listener("SSUBSCRIBE", tag_for(5))
            source("PUBLISH", "news", "to all")
            target("SPUBLISH", tag_for(5), "to the shard")
            assert (listener.read()[2], shard_listener.read()[2]) == (b"to all", b"to the shard")
    assert "All nodes agree" in redis_cli("check", ours.address)


@both_peers
def test_either_takes_over_from_the_other_when_it_dies(cluster, peer):
    """A majority needs the votes of both products."""
    cluster.node_timeout_ms = 1500
    # Otherwise the primary would come back empty.
    cluster.flags += ["--appendonly", "yes", "--appendfsync", "no"]
    primary, _, _, replica = cluster.build([SUBJECT, SUBJECT, peer], [peer])
    lists = fill(cluster, numbered(200))
    for round in range(2):
        key = f"{tag_for(5)}{round}"
        with primary.connect() as client:
            assert client.pipeline([("RPUSH", key, "last"), ("WAIT", 1, 20000)]) == [1, 1]
        lists[key.encode()] = [b"last"]
        cluster.kill(primary)
        wait_until(lambda r=replica: r.myself().ranges, "an election", SETTLE_DEADLINE)
        cluster.revive(primary)
        cluster.settle()
        assert cluster.replicas_of(replica) == [primary]
        assert contents(cluster) == lists
        primary, replica = replica, primary


@both_peers
def test_handovers_both_ways_lose_no_write(cluster, peer):
    ours, _, _, theirs = cluster.build([SUBJECT, SUBJECT, peer], [peer])
    with Writer(cluster, fill(cluster, numbered(200))) as writer:
        for successor in theirs, ours:
            cluster.fail_over(successor)
            assert cluster.owner(0) is successor
            writer.wait_for_more()
    writer.check()


def test_a_live_redis_cluster_becomes_an_ochre_cluster_node_by_node(cluster):
    """These are the steps that the manual gives."""
    # Redis tells of a new role only in its pings, which the timeout paces.
    cluster.node_timeout_ms = 2000
    cluster.flags += ["--cluster-replica-no-failover", "yes"]
    nodes = cluster.build([Product.REDIS] * 3, [Product.REDIS] * 3)
    with Writer(cluster, fill(cluster, numbered(1000))) as writer:
        for old in reversed(nodes):
            new, entry = cluster.start_node(SUBJECT), cluster.nodes[-1]
            primary = old.myself().primary or old.id
            manage("add-node", entry.address, new.address, "--replica-of", primary)
            cluster.nodes.append(new)
            if primary == old.id:
                cluster.fail_over(new)
            manage("remove-node", new.address, old.address)
            cluster.kill(old)
            writer.wait_for_more()
    cluster.settle()
    writer.check()
    assert {node.server.product for node in cluster.nodes} == {SUBJECT}
    assert [len(cluster.replicas_of(node)) for node in cluster.primaries()] == [1, 1, 1]
    assert cluster("SET", "k", "v") == OK
