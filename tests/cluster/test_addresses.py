"""Nodes behind other addresses than their own, and nodes that move."""

import pytest

from harness import Product, wait_until
from harness.names import Names

OCHRE = Product.OCHRE


@pytest.mark.parametrize("announce", [True, False], ids=["announced", "met-by-name"])
def test_a_cluster_forms_again_when_every_node_has_a_new_address(cluster, tmp_path, announce):
    names = Names(tmp_path)
    nodes = {name: cluster.prepare_node(wrapper=names.wrapper) for name in ("one", "two", "three")}
    one, two, three = nodes.values()

    def start(subnet):
        ips = {name: f"127.0.{subnet}.{n}" for n, name in enumerate(nodes, 1)}
        names.set(**ips)
        for name, node in nodes.items():
            # The test's own connections go to the first address, which no node is ever told.
            node.server.flags += [
                "--bind",
                "127.0.0.1",
                ips[name],
                "--cluster-announce-ip",
                ips[name],
            ]
            node.server.flags += ["--cluster-announce-hostname", name if announce else ""]
            cluster.revive(node)
        return set(ips.values())

    start(1)
    one.run("CLUSTER", "ADDSLOTSRANGE", 0, 99)
    two.run("CLUSTER", "ADDSLOTSRANGE", 100, 16383)
    for name in ("two", "three"):
        one.run("CLUSTER", "MEET", name, nodes[name].port)
    wait_until(lambda: two.id in three.table())
    three.run("CLUSTER", "REPLICATE", two.id)
    cluster.settle()

    for node in nodes.values():
        node.run("CLUSTER", "SAVECONFIG")
        cluster.kill(node)
    ips = start(2)
    cluster.settle()
    for node in nodes.values():
        wait_until(lambda n=node: {it.address.split(":")[0] for it in n.table().values()} == ips)
    assert three.info()["master_host"] == "127.0.2.2"


def test_what_a_node_announces_reaches_the_others(cluster):
    ochre, valkey = cluster.build([OCHRE, Product.VALKEY])
    for node, other, slots in [(ochre, valkey, 0), (valkey, ochre, 1)]:
        settings = {"port": 1234, "hostname": "far.example", "client-ipv4": "192.0.2.7"}
        for name, value in settings.items():
            node.run("CONFIG", "SET", f"cluster-announce-{name}", value)
        expected = [b"192.0.2.7", 1234, node.id.encode(), [b"hostname", b"far.example"]]
        wait_until(lambda: other("CLUSTER", "SLOTS")[slots][2] == expected)  # noqa: B023


def test_a_meet_that_nobody_answers_is_given_up(cluster):
    node = cluster.start_node(OCHRE, "--cluster-node-timeout", 100)
    node.run("CLUSTER", "MEET", "127.0.0.1", 1, cluster.servers.port())
    node.run("CLUSTER", "MEET", "127.0.0.1", node.port)
    node.server.wait_for_log("No node has answered on the bus")
    wait_until(lambda: list(node.table()) == [node.id], "both handshakes to end")
