"""A node's keys by slot: through files, replicas, expiry and eviction, and when a slot goes."""

import shutil
from collections import Counter

import pytest

from differential.family import discover
from differential.sequence import generate
from harness import OK, Error, Product, Push, wait_until
from harness.certificates import Authority
from harness.cluster import Cluster, key_slot
from harness.server import ServerExitedError

# Most slots have a key or none, and one has enough for several segments.
KEYS = [f"key:{n}".encode() for n in range(2000)] + [f"{{bar}}{n}".encode() for n in range(4000)]
BAR = key_slot("bar")


def fill(client, keys=KEYS, *options):
    assert set(client.pipeline(("SET", key, key, *options) for key in keys)) == {OK}


def assert_has(client, keys):
    counts = Counter(map(key_slot, keys))
    replies = client.pipeline(("CLUSTER", "COUNTKEYSINSLOT", slot) for slot in counts)
    assert replies == list(counts.values())
    assert client("DBSIZE") == len(keys)
    listed = client("CLUSTER", "GETKEYSINSLOT", BAR, len(KEYS))
    assert sorted(listed) == sorted(key for key in keys if key_slot(key) == BAR)


def scan(client, *options):
    cursor, found = b"0", []
    while True:
        cursor, page = client("SCAN", cursor, "COUNT", 100, *options)
        assert int(cursor) < 2**53
        found += page
        if cursor == b"0":
            return sorted(found)


def test_keys_keep_their_slots_through_files_and_a_full_sync(servers):
    cluster = Cluster(servers)
    (node,) = cluster.build([Product.OCHRE])
    client = node.server.client()
    fill(client)
    assert scan(client) == sorted(KEYS)
    assert scan(client, "MATCH", "{bar}1*") == sorted(k for k in KEYS if k.startswith(b"{bar}1"))
    assert client("RANDOMKEY") in KEYS

    replica = cluster.start_node()
    cluster.join(replica)
    replica.run("CLUSTER", "REPLICATE", node.id)
    cluster.settle()
    assert_has(replica.server.client(), KEYS)

    assert client("SAVE") == OK
    node.server.restart(*node.server.flags, "--appendonly", "yes")
    assert_has(node.server.client(), KEYS)
    node.server.restart()
    assert_has(node.server.client(), KEYS)


def test_expiry_and_eviction_reach_every_slot(servers):
    (node,) = Cluster(servers).build([Product.OCHRE])
    client, lasting = node.server.client(), KEYS[::3]
    fill(client, lasting)
    fill(client, KEYS[1::3], "PX", 1)
    fill(client, KEYS[2::3], "EX", 1000)
    wait_until(lambda: client("DBSIZE") == 2 * len(lasting), "keys to expire unread")
    assert client("CONFIG", "SET", "maxmemory-policy", "volatile-lru", "maxmemory", 1) == OK
    wait_until(lambda: client("DBSIZE") == len(lasting), "keys to be evicted")
    assert_has(client, lasting)
    assert client("CONFIG", "SET", "maxmemory-policy", "allkeys-random") == OK
    wait_until(lambda: client("DBSIZE") == 0, "all keys to be evicted")


@pytest.mark.parametrize("appendonly", ["no", "yes"])
def test_keys_outside_database_0_stop_the_start(servers, appendonly):
    alone = servers.ochre("--appendonly", appendonly)
    assert alone.client().pipeline([("SELECT", 2), ("SET", "k", 1), ("SAVE",)]) == [OK] * 3
    alone.stop()
    node = Cluster(servers).prepare_node(Product.OCHRE, "--appendonly", appendonly)
    shutil.copytree(alone.folder, node.server.folder, dirs_exist_ok=True)
    with pytest.raises(ServerExitedError, match=r"only database 0|not allowed in cluster mode"):
        node.server.start()


def test_a_node_claims_the_free_slots_of_the_keys_that_it_loads(servers):
    redis = servers.redis()
    fill(redis.client())
    assert redis.client()("SAVE") == OK
    node = Cluster(servers).prepare_node()
    shutil.copy(redis.folder / "dump.rdb", node.server.folder)
    assert_has(node.server.start().client(), KEYS)
    wait_until(lambda: set(node.myself().slots) == set(map(key_slot, KEYS)), "the slots")


def test_a_lost_slot_takes_its_keys_channels_and_waiters_along(servers):
    cluster = Cluster(servers, "--appendonly", "yes")
    loser, winner, replica = cluster.build([Product.OCHRE] * 2, [Product.OCHRE])
    client, kept = loser.server.client(), b"{f}kept"
    fill(client, [*KEYS[-2000:], kept])
    waiter, watcher = loser.server.client(), loser.server.client()
    waiter.send("BLPOP", "{bar}list", 0)
    assert watcher("WATCH", KEYS[-1]) == OK
    old, new = loser.server.client(), replica.server.client(protocol=3)
    assert old("SSUBSCRIBE", "bar") == [b"ssubscribe", b"bar", 1]
    new.pipeline([("SSUBSCRIBE", "f"), ("SSUBSCRIBE", "bar")])
    wait_until(lambda: client.info()["blocked_clients"] == "1", "the client to block")

    winner.run("CLUSTER", "SETSLOT", BAR, "IMPORTING", loser.id)
    winner.run("CLUSTER", "SETSLOT", BAR, "NODE", winner.id)
    assert waiter.read() == Error(f"MOVED {BAR} {winner.address}")
    assert old.read() == [b"sunsubscribe", b"bar", 0]
    assert old("GET", kept) == kept
    assert new.read() == Push([b"sunsubscribe", b"bar", 1])
    wait_until(lambda: replica("KEYS", "*") == [kept], "the replica to follow")
    assert watcher.pipeline([("MULTI",), ("EXEC",)])[1] != []
    loser.server.restart()
    assert loser("KEYS", "*") == [kept]


def test_a_source_whose_last_slot_is_taken_early_keeps_its_keys(cluster):
    source, target = cluster.start_node(), cluster.start_node()
    source.run("CLUSTER", "ADDSLOTS", BAR)
    target.run("CLUSTER", "ADDSLOTSRANGE", 0, BAR - 1, BAR + 1, 16383)
    source.run("CLUSTER", "SET-CONFIG-EPOCH", 1)
    cluster.join(source, target)
    cluster.settle()
    source.run("SET", "bar", "only copy")
    cluster.open_slot(BAR, source, target)
    target.run("CLUSTER", "SETSLOT", BAR, "NODE", target.id)
    cluster.settle()
    cluster.migrate(source, target, "bar")
    assert target("GET", "bar") == b"only copy"


def test_migrate_uses_tls_under_tls_cluster(servers, tmp_path):
    flags, port = Authority(tmp_path).server_flags(), servers.port()
    target = servers.ochre("--tls-port", port, *flags).client()
    client = servers.ochre("--tls-cluster", "yes", *flags).client()
    client("SET", "k", bytes(range(256)) * 1000)
    assert client("MIGRATE", "127.0.0.1", port, "k", 0, 30_000) == OK
    assert target("STRLEN", "k") == 256_000


def test_random_commands_are_routed_as_redis_routes_them(servers):
    families = {name: family for name, family in discover().items() if family.mixes}
    controls = {b"MULTI", b"EXEC", b"DISCARD", b"WATCH", b"RESET", b"QUIT"}
    commands = [step.arguments for step in generate(families, 1, 6000) if step.name not in controls]

    def verdicts(product):
        node = Cluster(servers, "--cluster-require-full-coverage", "no").start_node(product)
        node.run("CLUSTER", "ADDSLOTSRANGE", 0, 12_000)
        wait_until(lambda: node.info()["cluster_state"] == "ok", "the node to serve")
        # A queued command is routed, and not run.
        requests = [it for command in commands for it in (["MULTI"], command, ["DISCARD"])]
        return [reply.text for reply in node.server.client().pipeline(requests)[1::3]]

    ours, theirs = verdicts(Product.OCHRE), verdicts(Product.REDIS)
    compared = [it for it in zip(commands, ours, theirs, strict=True) if it[2][:3] != "ERR"]
    # Where both refusals apply, the choice follows the order in which the keys are found.
    either = {"CROSSSLOT", "CLUSTERDOWN"}
    codes = [(command, a.split()[0], b.split()[0]) for command, a, b in compared]
    assert [it for it in codes if it[1] != it[2] and {*it[1:]} != either] == []
    assert {it[1] for it in codes} == {"QUEUED", *either}
