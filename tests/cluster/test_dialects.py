"""Redis and Valkey give the bus's numbers different meanings, and each is sent only its own."""

import shutil
import socket

import pytest

from cluster.packets import PONG, extensions_in, packet, receive
from harness import Product, wait_until
from harness.programs import redis_8
from harness.waiting import DEADLINE

# It sorts before any secret of Redis's, which keeps the least that it has heard.
ADDRESS = "0.0.0.0"
ANNOUNCING = ["--cluster-announce-client-ipv4", ADDRESS, "--cluster-announce-client-ipv6", "::9"]
HOSTNAME, NODENAME, SHARD, CLIENT_IPV4, CLIENT_IPV6 = 0, 1, 3, 4, 5
REDIS_8, VALKEY_8 = 1 | 1 << 10, 1 | 1 << 10 | 1 << 11


def wait_for_heartbeats(node):
    """Enough to have brought every extension, on both links."""

    def count():
        fields = node.info()
        kinds = ("ping", "pong")
        return sum(int(fields.get(f"cluster_stats_messages_{it}_received", 0)) for it in kinds)

    before = count()
    wait_until(lambda: count() >= before + 4, "heartbeats")


def test_redis_8_keeps_its_secret(cluster):
    ochre = cluster.start_node(Product.OCHRE, *ANNOUNCING, "--cluster-ping-interval", 50)
    redis = cluster.start_node(Product.REDIS, "--enable-debug-command", "yes", binary=redis_8())
    digest = redis("DEBUG", "INTERNAL_SECRET")
    assert isinstance(digest, int)
    cluster.join(ochre, redis)
    wait_for_heartbeats(redis)
    assert redis("DEBUG", "INTERNAL_SECRET") == digest
    assert "unknown extension" not in redis.server.log()


def test_valkey_and_ochre_learn_the_addresses_for_clients(cluster):
    flags = ["--cluster-announce-client-ipv4"]
    products = [Product.OCHRE, Product.VALKEY, Product.OCHRE]
    nodes = [cluster.start_node(it, *flags, f"127.0.0.{n}") for n, it in enumerate(products, 5)]
    cluster.join(*nodes)

    def hosts(observer):
        members = [shard[3][0] for shard in observer("CLUSTER", "SHARDS")]
        return sorted(it[it.index(b"ip") + 1].decode() for it in members)

    expected = ["127.0.0.5", "127.0.0.6", "127.0.0.7"]
    wait_until(lambda: all(hosts(node) == expected for node in nodes), "the addresses")


def test_each_link_starts_with_what_all_share_since_a_node_may_have_been_replaced(cluster):
    names = ["--cluster-announce-hostname", "host", "--cluster-announce-human-nodename", "a:b"]
    node = cluster.start_node(Product.OCHRE, *ANNOUNCING, *names)
    listener = cluster.servers.enter_context(socket.create_server(("127.0.0.1", 0)))
    listener.settimeout(DEADLINE)
    port = listener.getsockname()[1]
    node.run("CLUSTER", "MEET", "127.0.0.1", port, port)
    shared = {HOSTNAME: b"host", SHARD: node("CLUSTER", "MYSHARDID")}
    valkeys = shared | {NODENAME: b"a:b", CLIENT_IPV4: ADDRESS.encode(), CLIENT_IPV6: b"::9"}
    for flags, expected in (VALKEY_8, valkeys), (REDIS_8, shared | {NODENAME: b"a_b"}):
        with listener.accept()[0] as link:
            link.settimeout(DEADLINE)
            assert extensions_in(receive(link)) == {HOSTNAME: b"host"}
            link.sendall(packet(PONG, flags=flags, ports=(port, port)))
            assert extensions_in(receive(link)) == expected


def test_redis_and_valkey_can_restart_after_they_have_been_told_a_nodename(cluster):
    flags = ["--cluster-announce-human-nodename", "a:b*c", "--cluster-ping-interval", 50]
    peers = [
        cluster.start_node(Product.REDIS, binary=redis_8()),
        cluster.start_node(Product.VALKEY),
    ]
    cluster.join(cluster.start_node(Product.OCHRE, *flags), *peers)
    for peer, name in zip(peers, ["a_b_c", "a:b_c"], strict=True):
        file = peer.server.folder / "nodes.conf"
        wait_until(lambda file=file: "nodename=a" in file.read_text(), "the name to be saved")
        assert f"nodename={name}," in file.read_text()
        peer.server.restart()


@pytest.mark.parametrize("product", [Product.REDIS, Product.VALKEY])
def test_either_starts_from_the_file_of_a_node_with_every_name(cluster, product):
    ochre = cluster.start_node(
        Product.OCHRE, *ANNOUNCING, "--cluster-announce-human-nodename", "a:b*c"
    )
    binary = redis_8() if product == Product.REDIS else product.binary()
    peer = cluster.prepare_node(product, binary=binary)
    shutil.copy(ochre.server.folder / "nodes.conf", peer.server.folder)
    peer.server.start()
    assert peer.id == ochre.id
