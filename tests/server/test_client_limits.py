"""Limits on how many clients there are, how long they idle and how much memory they hold."""

import resource
from contextlib import suppress

import pytest

from harness import OK, Error, Status, encode, tool, wait_until
from harness.usage import allow_many_descriptors, open_descriptors, peak_resident_bytes

PONG = Status("PONG")
MEGABYTE = b"x" * 2**20


def wait_for_clients(client, number):
    wait_until(lambda: client.info("clients")["connected_clients"] == str(number))


def test_maxclients(servers):
    ochre = servers.ochre()
    first, second = ochre.client(), ochre.client()
    assert second("CONFIG", "SET", "maxclients", 2) == OK
    wait_for_clients(first, 2)
    assert ochre.client().read_until_closed() == b"-ERR max number of clients reached\r\n"
    assert first.info("stats")["rejected_connections"] == "1"
    second.close()
    wait_for_clients(first, 1)
    assert ochre.client()("PING") == PONG


def test_maxclients_shrinks_to_the_limit_on_open_files(servers):
    ochre = servers.ochre(wrapper=[tool("prlimit"), "--nofile=100"])
    client = ochre.client()
    assert int(client("CONFIG", "GET", "maxclients")[1]) < 100
    last = [ochre.client() for _ in range(120)][-1]
    assert last.read() == Error("ERR max number of clients reached")
    assert client("PING") == PONG


def test_the_listener_outlasts_a_lack_of_descriptors(ochre, client):
    assert client("PING") == PONG
    _, most = resource.prlimit(ochre.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(ochre.pid, resource.RLIMIT_NOFILE, (open_descriptors(ochre.pid) + 5, most))
    crowd = [ochre.client() for _ in range(20)]
    ochre.wait_for_log("Too many open files")
    assert client("PING") == PONG
    for waiting in crowd:
        assert waiting("PING") == PONG
        waiting.close()


def test_ten_thousand_connections_at_once(servers):
    allow_many_descriptors()
    # The server has to raise its own limit from the usual one.
    ochre = servers.ochre("--maxclients", 10_010, wrapper=[tool("prlimit"), "--nofile=1024:"])
    clients = []
    for _ in range(100):
        clients += [ochre.client() for _ in range(100)]
        # Keeps the listener's backlog from overflowing.
        assert clients[-1]("PING") == PONG
    for client in clients:
        client.send("INCR", "served")
    assert sorted(client.read() for client in clients) == list(range(1, 10_001))
    wait_for_clients(clients[0], 10_000)


def test_idle_clients_are_closed_unless_they_wait_for_something(servers):
    ochre = servers.ochre()
    blocked, subscriber, idle = ochre.client(), ochre.client(), ochre.client()
    blocked.send("BLPOP", "queue", 0)
    assert subscriber("SUBSCRIBE", "news") == [b"subscribe", b"news", 1]
    wait_until(lambda: idle.info("clients")["blocked_clients"] == "1")
    assert idle("CONFIG", "SET", "timeout", 1) == OK
    assert idle.read_until_closed() == b""
    assert ochre.client().pipeline([("RPUSH", "queue", "job"), ("PUBLISH", "news", "hi")]) == [1, 1]
    assert blocked.read() == [b"queue", b"job"]
    assert subscriber.read() == [b"message", b"news", b"hi"]


@pytest.mark.parametrize("limits", ["2mb 0 0", "0 2mb 1"], ids=["hard", "soft"])
def test_a_subscriber_that_never_reads_is_closed(servers, limits):
    ochre = servers.ochre("--client-output-buffer-limit", f"pubsub {limits}")
    stalled, reading, publisher = ochre.client(), ochre.client(), ochre.client()
    for subscriber in (stalled, reading):
        assert subscriber("SUBSCRIBE", "news") == [b"subscribe", b"news", 1]

    def publish():
        receivers = publisher("PUBLISH", "news", MEGABYTE[:250_000])
        assert len(reading.read()[2]) == 250_000
        return receivers

    wait_until(lambda: publish() == 1, "the stalled subscriber to be closed")
    wait_for_clients(publisher, 2)
    assert publisher.info("stats")["client_output_buffer_limit_disconnections"] == "1"


@pytest.mark.parametrize(
    "requests",
    [
        encode("GET", "string") * 200,
        encode("LRANGE", "list", 0, -1) * 200,
        encode("MULTI") + encode("LRANGE", "list", 0, -1) * 200 + encode("EXEC"),
    ],
    ids=["large-values", "small-values", "one-transaction"],
)
def test_a_client_that_never_reads_is_closed_at_its_limit(servers, requests):
    ochre = servers.ochre("--client-output-buffer-limit", "normal 4mb 0 0")
    client, stalled = ochre.client(), ochre.client()
    assert client("SET", "string", MEGABYTE) == OK
    assert client("RPUSH", "list", *["e" * 1000] * 1000) == 1000
    assert stalled("PING") == PONG
    before = peak_resident_bytes(ochre.pid)
    stalled.send_raw(requests)
    wait_for_clients(client, 1)
    # The whole answer would be 200 MB.
    assert peak_resident_bytes(ochre.pid) - before < 64 << 20


def test_with_no_limit_a_client_that_does_not_read_is_held_back(ochre, client):
    assert client("SET", "large", MEGABYTE) == OK
    stalled = ochre.client()
    stalled.send_raw((encode("GET", "large") + encode("INCR", "done")) * 300)
    wait_until(lambda: client("EXISTS", "done"))
    assert int(client("GET", "done")) < 150
    for done in range(1, 301):
        assert (len(stalled.read()), stalled.read()) == (len(MEGABYTE), done)


@pytest.mark.parametrize(
    "requests",
    [
        encode("LRANGE", "list", 0, -1) * 50,
        b"*2\r\n$4\r\nECHO\r\n$50000000\r\n" + MEGABYTE * 20,
        encode("MULTI") + encode("ECHO", MEGABYTE) * 20,
    ],
    ids=["output", "input", "transaction"],
)
def test_maxmemory_clients_closes_the_largest_client(servers, requests):
    ochre = servers.ochre("--maxmemory-clients", "8mb")
    client, large = ochre.client(), ochre.client()
    assert client("RPUSH", "list", *["e" * 1000] * 1000) == 1000
    with suppress(ConnectionError):
        large.send_raw(requests)
    wait_until(lambda: client.info("stats")["evicted_clients"] == "1")
    wait_for_clients(client, 1)


def test_no_evict_exempts_a_client_from_maxmemory_clients(servers):
    ochre = servers.ochre("--maxmemory-clients", "8mb")
    with ochre.client() as exempt:
        assert exempt("CLIENT", "NO-EVICT", "ON") == OK
        queued = exempt.pipeline([("MULTI",), *[("SET", "k", MEGABYTE)] * 20, ("EXEC",)])
        assert queued[-1] == [OK] * 20
