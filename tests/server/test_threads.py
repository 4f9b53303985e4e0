"""Connections and the executor move between threads, and no client notices."""

import os
import resource
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from harness import OK, Client, wait_until
from harness.certificates import Authority
from harness.usage import open_descriptors


@pytest.fixture(params=[3, 4], ids=lambda count: f"io-threads-{count}")
def threads(request):
    """From four on, the executor keeps a thread of its own on any machine."""
    return ["--io-threads", request.param]


@pytest.fixture
def ochre(servers, threads):
    return servers.ochre(*threads)


def use_pool(admin, wanted):
    assert admin("CONFIG", "SET", "io-threads-always-active", "yes" if wanted else "no") == OK
    # Without the setting, the load decides.
    wait_until(lambda: admin.info("server")["io_threads_active"] == str(int(wanted)))


def descriptor(client):
    return int(dict(field.split(b"=") for field in client("CLIENT", "INFO").split())[b"fd"])


@pytest.fixture(params=["tcp", "unix", "tls"])
def reachable(request, servers, threads, tmp_path):
    """A server, and a way to connect to it."""
    authority, port = Authority(tmp_path / "tls"), servers.port()
    flags = ["--unixsocket", "ochre.sock", "--tls-port", port, *authority.server_flags()]
    ochre = servers.ochre(*threads, *flags)
    context = authority.client_context(authority.issue("client"))
    ways = {
        "tcp": lambda: Client.tcp(ochre.port),
        "unix": lambda: Client.unix(ochre.folder / "ochre.sock"),
        "tls": lambda: Client.tls(port, context),
    }
    return ochre, lambda: servers.enter_context(ways[request.param]())


def test_a_connection_moves_in_every_state(reachable):
    ochre, connect = reachable
    admin, value = ochre.client(), Random(1).randbytes(8 << 20)
    halfway, stalled, blocked, subscriber = (connect() for _ in range(4))
    assert admin("SET", "large", value) == OK
    subscriber("SUBSCRIBE", "news")
    for wanted in (True, False, True):
        halfway.send_raw(b"*2\r\n$4\r\nECHO\r\n$100000\r\n" + b"a" * 50_000)
        stalled.send("GET", "large")
        blocked.send("BLPOP", "queue", 0)
        wait_until(lambda: admin.info("clients")["blocked_clients"] == "1")

        use_pool(admin, wanted)

        halfway.send_raw(b"b" * 50_000 + b"\r\n")
        assert admin.pipeline([("RPUSH", "queue", "job"), ("PUBLISH", "news", "hi")]) == [1, 1]
        assert halfway.read() == b"a" * 50_000 + b"b" * 50_000
        assert stalled.read() == value
        assert blocked.read() == [b"queue", b"job"]
        assert subscriber.read() == [b"message", b"news", b"hi"]


def test_replies_keep_their_order_while_everything_moves(reachable):
    ochre, connect = reachable
    admin = ochre.client()

    def count(client, key):
        return [n for _ in range(150) for n in client.pipeline([("INCR", key)] * 20)]

    with ThreadPoolExecutor() as pool:
        counting = [pool.submit(count, connect(), key) for key in "abcd"]
        for turn in range(2000):
            admin("CONFIG", "SET", "io-threads-always-active", "no" if turn % 2 else "yes")
            if all(it.done() for it in counting):
                break
        assert [it.result() for it in counting] == [list(range(1, 3001))] * 4


def test_a_move_leaks_no_descriptor_and_the_new_one_is_listed(ochre, client):
    def socket_of(number):
        return os.readlink(f"/proc/{ochre.pid}/fd/{number}")

    first, count = descriptor(client), open_descriptors(ochre.pid)
    same_socket = socket_of(first)
    use_pool(client, True)
    assert descriptor(client) != first
    assert socket_of(descriptor(client)) == same_socket
    wait_until(lambda: open_descriptors(ochre.pid) <= count)


def test_a_connection_outlives_a_move_with_no_descriptor_to_spare(ochre, client):
    first = descriptor(client)
    # CONFIG SET is refused unless there is room for maxclients, and there always is for one.
    assert client("CONFIG", "SET", "maxclients", 1) == OK
    resource.prlimit(ochre.pid, resource.RLIMIT_NOFILE, (3, 3))
    use_pool(client, True)
    assert descriptor(client) == first


def test_a_replica_follows_while_both_ends_move(servers, ochre, client):
    replica = servers.ochre("--io-threads", 2, "--replicaof", "127.0.0.1", ochre.port).client()
    wait_until(lambda: replica.info("replication")["master_link_status"] == "up")
    for count, wanted in enumerate((True, False, True), 1):
        use_pool(client, wanted)
        use_pool(replica, wanted)
        assert client.pipeline([("INCR", "n"), ("WAIT", 1, 0)]) == [count, 1]
    assert replica("GET", "n") == b"3"
    assert client.info("stats")["sync_partial_ok"] == "0"


def test_one_thread_has_no_pool_to_use(servers):
    client = servers.ochre("--io-threads", 1, "--io-threads-always-active", "yes").client()
    assert client.info("server")["io_threads_active"] == "0"
