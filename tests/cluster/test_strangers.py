"""What the other end of a bus link can make a node hold, before and after it is known."""

import socket
import struct
from contextlib import suppress

import pytest

from cluster.packets import MEET, PING, PONG, PUBLISH, dial, packet, receive
from harness import Product, wait_until
from harness.certificates import Authority
from harness.usage import allow_many_descriptors
from harness.waiting import DEADLINE

MOST_STRANGERS = 512
MEMBER = "e" * 40


@pytest.fixture
def node(cluster):
    """It closes no link for its age."""
    cluster.node_timeout_ms = 600_000
    return cluster.start_node()


def start_of(kind, size):
    return struct.pack("!4sIHHHH", b"RCmb", size, 1, 0, kind, 0)


def admit_member(cluster, node):
    """Returns an inbound link of a member that the test plays."""
    listener = cluster.servers.enter_context(socket.create_server(("127.0.0.1", 0)))
    listener.settimeout(DEADLINE)
    ports = (listener.getsockname()[1],) * 2
    node.run("CLUSTER", "MEET", "127.0.0.1", *ports)
    cluster.servers.enter_context(listener.accept()[0]).sendall(
        packet(PONG, sender=MEMBER, flags=1, ports=ports)
    )
    wait_until(lambda: MEMBER in node.table(), "the member to join")
    return cluster.servers.enter_context(dial(node)), packet(PING, sender=MEMBER, ports=ports)


@pytest.mark.parametrize("kind", [PUBLISH, PUBLISH | 0x8000, PING, 77])
def test_a_stranger_cannot_begin_a_large_message(node, kind):
    with dial(node) as link:
        link.sendall(start_of(kind, 300 << 10))
        assert receive(link) == b""
    assert "a stranger sends too much" in node.server.log()


def test_a_stranger_cannot_pile_up_answers(node):
    answers = 0
    with dial(node) as link:
        with suppress(ConnectionError):
            link.sendall(packet(PING) * 200)
        while answers < 200 and receive(link):
            answers += 1
    assert answers < 120


def test_a_stranger_that_is_dialled_is_bounded_too(cluster, node):
    listener = cluster.servers.enter_context(socket.create_server(("127.0.0.1", 0)))
    listener.settimeout(DEADLINE)
    node.run("CLUSTER", "MEET", "127.0.0.1", *(listener.getsockname()[1],) * 2)
    with listener.accept()[0] as link:
        link.settimeout(DEADLINE)
        assert receive(link)
        link.sendall(start_of(PUBLISH, 300 << 10))
        assert receive(link) == b""


def test_a_member_may_send_a_large_message_at_once_but_not_any_size(cluster, node):
    link, ping = admit_member(cluster, node)
    listener, message = node.server.client(), bytes(range(256)) * 40_000
    listener("SUBSCRIBE", "c")
    body = struct.pack("!II", 1, len(message)) + b"c" + message
    link.sendall(ping + packet(PUBLISH, body, sender=MEMBER))
    assert listener.read() == [b"message", b"c", message]
    assert receive(link)
    link.sendall(start_of(PUBLISH, 2 << 30))
    assert receive(link) == b""


def test_the_oldest_stranger_makes_way_and_a_member_does_not(cluster, node):
    allow_many_descriptors()
    member, ping = admit_member(cluster, node)
    member.sendall(ping)
    assert receive(member)
    strangers = []
    for _ in range(MOST_STRANGERS + 1):
        strangers.append(cluster.servers.enter_context(dial(node)))
        strangers[-1].sendall(packet(PING))
        assert receive(strangers[-1])
    assert receive(strangers[0]) == b""
    for link, message in (strangers[1], packet(PING)), (member, ping):
        link.sendall(message)
        assert receive(link)


def test_the_oldest_tls_handshake_makes_way(cluster, tmp_path):
    allow_many_descriptors()
    flags = [*Authority(tmp_path).server_flags(), "--tls-cluster", "yes", "--loglevel", "debug"]
    ports = ["--tls-port", cluster.servers.port(), "--cluster-port", cluster.servers.port()]
    node = cluster.start_node(Product.OCHRE, *flags, *ports)
    for _ in range(MOST_STRANGERS + 1):
        cluster.servers.enter_context(dial(node))
    node.server.wait_for_log("too many TLS handshakes")


def test_strangers_cannot_have_a_node_dial_without_end(cluster, node):
    allow_many_descriptors()
    for _ in range(MOST_STRANGERS + 5):
        # It never answers, so the handshake stays open.
        listener = cluster.servers.enter_context(socket.create_server(("127.0.0.1", 0)))
        with dial(node) as link:
            link.sendall(packet(MEET, ports=(1, listener.getsockname()[1])))
            assert receive(link)
    assert sum("handshake" in it.flags for it in node.table().values()) == MOST_STRANGERS


def test_a_stranger_cannot_keep_its_link_by_talking(cluster):
    cluster.node_timeout_ms = 1000
    node = cluster.start_node()

    def is_closed():
        with suppress(ConnectionError):
            # The shortest message there is, which leaves the link's allowance all but whole.
            link.sendall(start_of(77, 16))
            return False
        return True

    with dial(node) as link:
        wait_until(is_closed, "the link to be closed")
