"""What travels on the bus, and what a node does with bytes that should not."""

import socket
import ssl
import struct
from contextlib import suppress
from signal import Signals

import pytest

from cluster.packets import FAIL, HEADER, PING, PONG, dial, packet
from harness import Client, Product, wait_until
from harness.certificates import Authority
from harness.cluster import tag_for
from harness.waiting import DEADLINE

OCHRE = Product.OCHRE


def answer(link, data):
    """The type of the message that comes back, or None if the link is closed."""
    with link, suppress(ConnectionError, ssl.SSLError):
        link.sendall(data)
        if head := link.recv(16):
            return struct.unpack_from("!H", head, 12)[0]
    return None


def test_unknown_messages_are_skipped_and_a_malformed_one_closes_its_link_alone(cluster):
    node, other = cluster.build([OCHRE] * 2)
    # An inbound link is listed only once a member has sent on it.
    links = wait_until(lambda: len(listed := node("CLUSTER", "LINKS")) == 2 and listed)
    unknown = packet(77, b"later") + packet(PING, struct.pack("!IHH8x", 16, 77, 0), extensions=1)
    assert answer(dial(node), packet(FAIL, other.id.encode()) + unknown) == PONG
    for malformed in [b"PING\r\n", packet(PING, gossip=9), packet(PING, b"\0" * 8, extensions=1)]:
        assert answer(dial(node), malformed + packet(PING)) is None
    assert [link[:6] for link in node("CLUSTER", "LINKS")] == [link[:6] for link in links]
    assert {name: it.flags - {"myself"} for name, it in node.table().items()} == {
        node.id: {"master"},
        other.id: {"master"},
    }


@pytest.mark.parametrize("product", list(Product))
def test_a_message_reaches_each_subscriber_once(cluster, product):
    nodes = cluster.build([OCHRE, product], [product, OCHRE])
    listeners = [node.server.client() for node in nodes]
    for listener in listeners:
        listener("SUBSCRIBE", "news")

    def bytes_sent_for(node, message):
        before = int(node.info().get("cluster_stats_bytes_sent", 0))
        assert node("PUBLISH", "news", message) == 1
        assert all(it.read() == [b"message", b"news", message] for it in listeners)
        return int(node.info().get("cluster_stats_bytes_sent", 0)) - before

    for number, node in enumerate(nodes):
        bytes_sent_for(node, bytes([number]) * 10 ** (2 * number))
    if product != Product.REDIS:
        wait_until(lambda: bytes_sent_for(nodes[0], b"short") < HEADER, "short headers")
    for shard, slot in enumerate([0, 16000]):
        channel = tag_for(slot).encode()
        listeners[shard + 2]("SSUBSCRIBE", channel)
        for message in (b"one", b"two"):
            assert nodes[shard]("SPUBLISH", channel, message) == 0
            assert listeners[shard + 2].read() == [b"smessage", channel, message]
    assert nodes[0].info()["cluster_stats_messages_publishshard_sent"] == "2"


def test_a_link_that_is_not_read_is_closed_at_its_limit(cluster):
    node, deaf = cluster.build([OCHRE] * 2)
    node.run("CONFIG", "SET", "cluster-link-sendbuf-limit", "1mb")
    deaf.server.signal(Signals.SIGSTOP)
    for _ in range(200):
        node("PUBLISH", "news", b"x" * 2**20)
        if node.info()["total_cluster_links_buffer_limit_exceeded"] != "0":
            break
    else:
        pytest.fail("the link was never closed")
    deaf.server.signal(Signals.SIGCONT)
    cluster.settle()


@pytest.mark.parametrize("product", [OCHRE, Product.REDIS])
def test_a_tls_bus_demands_a_certificate_and_clients_get_their_own_port(cluster, tmp_path, product):
    authority = Authority(tmp_path)
    flags = [*authority.server_flags(), "--tls-auth-clients", "no"]
    flags += ["--tls-cluster", "yes", "--tls-replication", "yes"]
    ports = [cluster.servers.port() for _ in range(2)]
    primary, replica = (
        cluster.start_node(it, *flags, "--tls-port", port, "--cluster-port", cluster.servers.port())
        for it, port in zip([product, OCHRE], ports, strict=True)
    )
    primary.run("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    cluster.join(primary, replica)
    replica.run("CLUSTER", "REPLICATE", primary.id)
    wait_until(lambda: replica.info().get("master_link_status") == "up")
    assert replica.info()["master_port"] == str(ports[0])

    def secure(link, identity):
        return authority.client_context(identity).wrap_socket(link, server_hostname="localhost")

    assert replica("CLUSTER", "SLOTS")[0][2][1] == primary.port
    with Client(
        secure(socket.create_connection(("127.0.0.1", ports[1]), DEADLINE), None)
    ) as client:
        assert client("CLUSTER", "SLOTS")[0][2][1] == ports[0]
    assert answer(secure(dial(replica), authority.issue("node")), packet(PING)) == PONG
    assert answer(secure(dial(replica), None), packet(PING)) is None
