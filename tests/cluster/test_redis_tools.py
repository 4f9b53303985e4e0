"""Redis's own tools and client, on a cluster of Ochre nodes."""

import subprocess

import redis

from cluster.load import Writer, contents, fill, numbered
from cluster.tools import SUBJECT, redis_cli
from harness import tool, wait_until
from harness.admin import LONGEST_RUN
from harness.cluster import key_slot, tag_for

WHOLE = "All 16384 slots covered"


def test_redis_cli_creates_a_cluster_and_adds_and_deletes_nodes(cluster):
    nodes = [cluster.start_node(SUBJECT) for _ in range(6)]
    assert WHOLE in redis_cli("create", *(node.address for node in nodes), "--cluster-replicas", 1)
    cluster.nodes += nodes
    cluster.settle()
    assert [len(cluster.replicas_of(node)) for node in cluster.primaries()] == [1, 1, 1]
    lists, entry = fill(cluster, numbered(300)), nodes[0].address
    assert "300 keys in 3 masters" in redis_cli("check", entry)

    new = cluster.start_node(SUBJECT)
    redis_cli("add-node", new.address, entry, "--cluster-slave", "--cluster-master-id", nodes[0].id)
    cluster.nodes.append(new)
    cluster.settle()
    assert new("DBSIZE") == nodes[0]("DBSIZE") > 0
    redis_cli("del-node", entry, new.id)
    cluster.nodes.remove(new)
    assert [len(node.table()) for node in (*nodes, new)] == [6] * 6 + [1]
    assert contents(cluster) == lists


def test_redis_cli_reshards_and_rebalances_under_load(cluster):
    first, second, _ = cluster.build([SUBJECT] * 3)
    new, entry = cluster.start_node(SUBJECT), first.address

    def reshard(source, target, slots):
        route = "--cluster-from", source.id, "--cluster-to", target.id
        redis_cli("reshard", entry, *route, "--cluster-slots", slots)
        cluster.settle()

    busy_keys = [tag_for(slot) for slot in range(0, 60, 3)]
    with Writer(cluster, fill(cluster, busy_keys + numbered(100))) as writer:
        reshard(first, second, 40)
        assert second.myself().ranges[0] == range(40)
        redis_cli("rebalance", entry, "--cluster-threshold", 0.5)
        cluster.settle()
        assert all(abs(len(node.myself().slots) - 5461) <= 2 for node in cluster.nodes)
        redis_cli("add-node", new.address, entry)
        cluster.nodes.append(new)
        cluster.settle()
        reshard(first, new, 10)
        assert (len(new.myself().slots), new("DBSIZE") > 0) == (10, True)
        writer.wait_for_more()
    assert (writer.doubtful, writer.met_an_outage) == (set(), False)
    writer.check()
    assert WHOLE in redis_cli("check", second.address)


def test_redis_cli_fixes_open_and_uncovered_slots(cluster):
    source, target = nodes = cluster.build([SUBJECT] * 2)
    keys = [f"{tag_for(7)}{n}" for n in range(30)]
    lists = fill(cluster, keys)
    cluster.open_slot(7, source, target)
    cluster.migrate(source, target, *keys[:20])
    assert "The following slots are open: 7" in redis_cli("check", source.address, status=1)
    redis_cli("fix", source.address)
    cluster.settle()
    assert (cluster.owner(7), contents(cluster)) == (target, lists)

    # The same if the source hears of the new owner before the tool has moved the last keys.
    cluster.open_slot(7, target, source)
    cluster.migrate(target, source, *keys[:20])
    source.run("CLUSTER", "SETSLOT", 7, "NODE", source.id)
    cluster.settle()
    redis_cli("fix", source.address)
    assert contents(cluster) == lists

    # A slot that nobody has. Its owner goes first, since the others would take its word again.
    for node in nodes:
        node("CLUSTER", "DELSLOTS", 9)
    redis_cli("fix", source.address)
    cluster.settle()
    assert WHOLE in redis_cli("check", source.address)


def test_redis_benchmark_spreads_over_the_shards(cluster):
    nodes = cluster.build([SUBJECT] * 3)
    options = ["--cluster", "-p", str(nodes[0].port), "-n", "3000", "-c", "6", "-t", "incr,get"]
    result = subprocess.run(
        [tool("redis-benchmark"), *options, "-q"],
        capture_output=True,
        text=True,
        timeout=LONGEST_RUN,
    )
    assert (result.returncode, result.stderr) == (0, "")
    counts = [sum(int(node("GET", key)) for key in node("KEYS", "*")) for node in nodes]
    assert min(counts) > 0 and sum(counts) >= 3000


def test_redis_py_follows_moves_and_failovers(cluster, protocol):
    first, second, _, replica = cluster.build([SUBJECT] * 3, [SUBJECT])
    # CLUSTER SLOTS leaves out a replica whose offset is not known to be above 0.
    first("SET", tag_for(0), 1)
    first("DEL", tag_for(0))
    wait_until(lambda: len(first("CLUSTER", "SLOTS")[0]) == 4, "the replica to be listed")
    with redis.RedisCluster("127.0.0.1", first.port, protocol=protocol) as client:
        values = {key: key.encode() for key in numbered(200)}
        client.mset_nonatomic(values)
        assert client.mget_nonatomic(list(values)) == list(values.values())
        assert len(set(client.scan_iter())) == client.dbsize(target_nodes="primaries") == 200
        pipeline = client.pipeline()
        for key in values:
            pipeline.strlen(key)
        assert pipeline.execute() == [len(value) for value in values.values()]
        assert client.pipeline(transaction=True).incr("{a}1").incr("{a}2").execute() == [1, 1]
        assert client.eval("return redis.call('INCR', KEYS[1])", 1, "{a}1") == 2

        with client.pubsub() as plain, client.pubsub() as sharded:
            plain.subscribe("news")
            sharded.ssubscribe("news")
            assert plain.get_message(timeout=30)["type"] == "subscribe"
            assert sharded.get_sharded_message(timeout=30)["type"] == "ssubscribe"
            replica("PUBLISH", "news", "to all")
            client.spublish("news", "to the shard")
            assert plain.get_message(timeout=30)["data"] == b"to all"
            assert sharded.get_sharded_message(timeout=30)["data"] == b"to the shard"

        moving, staying = [key for key in values if cluster.owner(key_slot(key)) is first][:2]
        cluster.open_slot(key_slot(moving), first, second)
        cluster.migrate(first, second, moving)
        assert client.get(moving) == values[moving]
        cluster.move_slot(key_slot(moving), first, second)
        cluster.settle()
        assert client.get(moving) == values[moving]
        cluster.fail_over(replica)
        assert client.append(staying, "!") == len(staying) + 1
        assert replica("GET", staying) == values[staying] + b"!"
