"""Moving from Redis to Ochre and back: by file, by replication, and a cluster node by node."""

from pathlib import Path

import pytest

from harness import OK, Product, Servers, wait_until
from harness.cluster import BUS_OFFSET, Cluster, Node
from harness.programs import redis_8
from persistence import sample
from recipes.data import NO_SYNC_DELAY, write
from recipes.group import EVERYWHERE
from recipes.machines import PASSWORD, PORT
from recipes.manual import Recipe, fill_in, runs

TO_OCHRE, BACK = (Recipe("persistence.md", "Moving from Redis, and back", n) for n in (1, 2))
REWRITE = Recipe("append-only.md", "Moving from Redis, and back")
LIVE = Recipe("replication.md", "Moving from Redis to Ochre, and back")
NODE_BY_NODE = Recipe("cluster.md", "From a running Redis cluster")

PEERS = {"redis-7": Product.REDIS.binary, "redis-8": redis_8, "valkey": Product.VALKEY.binary}
SECRETS = "--requirepass", PASSWORD, "--masterauth", PASSWORD


def start_peer(site, peer, *lines):
    host, binary = site.local, PEERS[peer]()
    host.env["REDISCLI_AUTH"] = PASSWORD
    (host.folder / "redis.conf").write_text("\n".join([f"requirepass {PASSWORD}", *lines, ""]))
    Path("/tmp/bin/redis-server").symlink_to(binary)
    return host, host.serve("redis.conf", product=Product.REDIS, binary=binary)


def is_ochre(host):
    return "ochre_version" in host.info()


@runs(TO_OCHRE, BACK)
@pytest.mark.parametrize("peer", PEERS)
def test_by_snapshot(site, peer):
    host, old = start_peer(site, peer)
    with host.connect() as client:
        sample.fill(client)
        if peer == "redis-8":
            assert client("DEL", *client("KEYS", "stream*")) == 3
    there_and_back(host, old)


@runs(REWRITE, TO_OCHRE, BACK)
def test_by_log_with_a_command_that_ochre_lacks(site):
    host, old = start_peer(site, "redis-8", "appendonly yes")
    write(host, "early")
    assert host.ask("BITOP", "DIFF", "difference", "early:1", "early:2") == 1
    host.run(REWRITE.text(), "sh")
    write(host, "late")
    there_and_back(host, old)


def there_and_back(host, old):
    wanted = host.dataset()
    ochre = host.start(TO_OCHRE.text(), "sh")
    ochre.wait_for("Ready to accept")
    assert old.wait() == 0
    assert is_ochre(host) and host.dataset() == wanted

    write(host, "on ochre")
    wanted = host.dataset()
    host.start(BACK.text(), "sh")
    ochre.succeed()
    assert not is_ochre(host) and host.dataset() == wanted


@runs(TO_OCHRE)
@pytest.mark.parametrize("obstacle", ["field expiry", "a stream", "a directive", "a failed save"])
def test_redis_keeps_running_if_ochre_could_not_take_over(site, obstacle):
    host, _ = start_peer(site, "redis-8")
    assert host.ask("HSET", "h", "f", "v") == 1
    assert host.ask("SAVE") == OK
    if obstacle == "field expiry":
        assert host.ask("HEXPIRE", "h", 1000, "FIELDS", 1, "f") == [1]
    elif obstacle == "a stream":
        assert host.ask("XADD", "s", "1-1", "f", "v") == b"1-1"
    elif obstacle == "a directive":
        (host.folder / "redis.conf").write_text("loadmodule search.so\n")
    else:
        (host.folder / f"temp-{host.info()['process_id']}.rdb").mkdir()
    assert host.start(TO_OCHRE.text(), "sh").status() != 0
    assert not is_ochre(host)


@runs(LIVE)
@pytest.mark.parametrize("peer", ["redis-7", "redis-8"])
def test_live(site, peer):
    redis, ochre = site.host("redis-host"), site.host("ochre-host")
    redis.serve(None, *SECRETS, *NO_SYNC_DELAY, product=Product.REDIS, binary=PEERS[peer]())
    write(redis, "before")
    ochre.start(f"ochre-server {LIVE.quoted('--replicaof')}")
    field, value = LIVE.quoted("master_link_status").split(":")

    def hand_over(source, target):
        target.wait_for(**{field: value})
        write(source, f"on {source.name}")
        wait_until(lambda: "state=online" in source.info().get("slave0", ""), "the replica")
        command = fill_in(LIVE.quoted("FAILOVER"), {"ochre-address": target.address})
        source.run(f"redis-cli -e {command}")
        source.wait_for(role="slave", master_link_status="up")
        assert source.ask("SET", "k", "v").text.startswith("READONLY")
        assert source.dataset() == target.dataset()

    ochre.wait_for(**{field: value, LIVE.quoted("replica_"): 0})
    hand_over(redis, ochre)
    hand_over(ochre, redis)
    assert redis.ask("DBSIZE") == 300


@runs(NODE_BY_NODE)
def test_a_cluster_node_by_node(site):
    def start(name, product):
        host = site.host(name)
        flags = "--cluster-enabled", "yes", "--cluster-node-timeout", 3000, *NO_SYNC_DELAY
        server = host.serve(None, *flags, *SECRETS, *EVERYWHERE, product=product)
        return host, Node(server, PORT + BUS_OFFSET, PASSWORD)

    (redis, old), (_, other) = start("redis-1", Product.REDIS), start("redis-2", Product.REDIS)
    cluster = Cluster(site.enter_context(Servers()))
    cluster.form([old, other], shards=2)
    write(redis, "{b}")
    wanted = redis.dataset()
    ochre, new = start("ochre-1", Product.OCHRE)

    add, fail_over, status, remove = NODE_BY_NODE.commands()
    ochre.run(fill_in(add, {"PRIMARY": old.id}))

    asked = 0

    def has_taken_over():
        nonlocal asked
        if asked == new.server.log().count("The manual failover has timed out"):
            asked += 1
            ochre.run(fail_over)
        return ochre.start(status).status() == 0 and new.myself().ranges

    wait_until(has_taken_over, "the new roles")
    ochre.run(remove)
    assert new.table().keys() == {new.id, other.id}
    assert ochre.dataset() == wanted
