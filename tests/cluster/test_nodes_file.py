"""nodes.conf, and the other things that are checked at the start."""

import pytest

from harness import OK, Error, Product, wait_until
from harness.server import ServerExitedError

OCHRE = Product.OCHRE


def lasting(node):
    return {
        name: (it.address.split(",")[0], it.primary, it.epoch, it.ranges, it.open_slots)
        for name, it in node.table().items()
    }


@pytest.mark.parametrize("peer", [Product.REDIS, Product.VALKEY])
def test_ochre_and_a_peer_start_from_each_others_file(cluster, peer):
    node, other, _ = cluster.build([peer, OCHRE], [OCHRE])
    cluster.open_slot(5, node, other)
    expected = lasting(node)
    for product in (OCHRE, peer):
        assert node.server.stop() == 0
        node.server.product = product
        node.server.start()
        assert lasting(node) == expected
    cluster.settle()


def test_a_change_is_on_disk_before_its_reply(cluster):
    node = cluster.start_node()
    for slot in range(3):
        node.run("CLUSTER", "ADDSLOTS", slot)
        node.server.kill()
        node.server.start()
        assert (node.myself().id, node.myself().slots) == (node.id, list(range(slot + 1)))


def test_a_second_server_cannot_use_the_file(cluster):
    for first, second in [(OCHRE, OCHRE), (OCHRE, Product.REDIS), (Product.REDIS, OCHRE)]:
        node = cluster.start_node(first)
        node.run("CLUSTER", "ADDSLOTS", 1)
        with pytest.raises(ServerExitedError, match="already used by a different"):
            cluster.start_node(second, "--cluster-config-file", node.server.folder / "nodes.conf")


def test_a_damaged_file_stops_the_start_and_is_left_alone(cluster):
    node = cluster.prepare_node()
    file = node.server.folder / "nodes.conf"
    file.write_text("half a line\n")
    with pytest.raises(ServerExitedError, match=r"nodes\.conf: line 1 has too few fields"):
        node.server.start()
    assert file.read_text() == "half a line\n"


def test_a_change_that_cannot_be_saved_is_never_acknowledged(cluster):
    [node] = cluster.build([OCHRE])
    obstacle = node.server.folder / "nodes.conf.new"
    node.run("CLUSTER", "SAVECONFIG")
    obstacle.mkdir()
    with pytest.raises(ConnectionError):
        node("CLUSTER", "SETSLOT", 1, "STABLE")
    assert node("CLUSTER", "DELSLOTS", 1).text.startswith(
        "ERR error saving the cluster node config"
    )
    assert node("SET", "k", "v") == OK
    obstacle.rmdir()
    wait_until(lambda: node("CLUSTER", "DELSLOTS", 1) == OK)


def test_keys_from_a_snapshot_bring_their_slots(cluster):
    node = cluster.prepare_node()
    flags = node.server.flags
    node.server.restart("--cluster-enabled", "no")
    assert node("SET", "foo", 1) == node("SAVE") == OK
    node.server.restart(*flags)
    wait_until(lambda: node.myself().slots == [12182])


def test_a_replica_rewrites_a_configuration_that_it_can_start_from(cluster, tmp_path):
    [primary] = cluster.build([OCHRE])
    (config := tmp_path / "node.conf").touch()
    replica = cluster.start_node(config=config)
    cluster.join(replica)
    replica.run("CLUSTER", "REPLICATE", primary.id)
    assert replica("CLUSTER", "ADDSLOTS", 1) == Error("ERR Slot 1 is already busy")
    replica.run("CONFIG", "REWRITE")
    replica.server.restart()
    cluster.settle()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--replicaof", "127.0.0.1", 1], "replicaof directive not allowed in cluster mode"),
        (["--port", 60000], "needs a cluster-port"),
        (["--cluster-announce-hostname", "a,b"], "Hostnames may only contain"),
    ],
)
def test_settings_that_cannot_work_are_refused(cluster, flags, message):
    with pytest.raises(ServerExitedError, match=message):
        cluster.start_node(OCHRE, *flags)
