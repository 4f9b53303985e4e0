"""`bind-source-addr`: the address from which a server calls others."""

import socket

import pytest

from harness import OK, Client, Product, wait_until
from harness.cluster import Cluster
from harness.sentinel import Deployment
from harness.waiting import DEADLINE
from replication.topology import info, replica_of, start

SOURCE = ["--bind-source-addr", "127.0.0.2"]


@pytest.fixture
def listener(servers):
    listener = servers.enter_context(socket.create_server(("127.0.0.1", 0)))
    listener.settimeout(DEADLINE)
    return listener


def caller(listener):
    link, (host, _) = listener.accept()
    link.close()
    return host


def test_a_replica_is_listed_there_and_a_change_is_for_its_next_link(servers):
    primary = start(servers)
    replica = replica_of(servers, primary, *SOURCE).client()
    assert info(primary)["slave0"].startswith("ip=127.0.0.2,")
    assert replica("CONFIG", "SET", "bind-source-addr", "127.0.0.3") == OK
    assert info(primary)["slave0"].startswith("ip=127.0.0.2,")
    assert replica("CLIENT", "KILL", "TYPE", "master") == 1
    wait_until(lambda: info(primary).get("slave0", "").startswith("ip=127.0.0.3,"), "a new link")


def test_migrate_follows_each_change(servers, listener):
    client = servers.ochre().client()
    # As in Redis, an address of the other family leaves the choice to the system.
    cases = [("127.0.0.2", "127.0.0.2"), ("localhost", "127.0.0.1"), ("127.0.0.3", "127.0.0.3")]
    for setting, expected in [*cases, ("::", "127.0.0.1"), ("", "127.0.0.1")]:
        assert client("CONFIG", "SET", "bind-source-addr", setting) == OK
        client("SET", "k", 1)
        client.send("MIGRATE", *listener.getsockname(), "k", 0, 30_000)
        link, (host, _) = listener.accept()
        servers.enter_context(Client(link)).send_raw(b"+OK\r\n")
        assert (client.read(), host) == (OK, expected)


def test_the_bus_calls_from_there(servers, listener):
    host, port = listener.getsockname()
    Cluster(servers, *SOURCE).start_node().run("CLUSTER", "MEET", host, port, port)
    assert caller(listener) == "127.0.0.2"


def test_a_sentinel_calls_from_there(servers, listener):
    host, port = listener.getsockname()
    Deployment(servers).add_sentinel(Product.OCHRE, *SOURCE, monitor=f"{host} {port} 1")
    assert caller(listener) == "127.0.0.2"


def test_an_address_that_the_machine_lacks_is_refused(servers):
    # It is only ever bound, which fails: nothing is sent.
    foreign = "192.0.2.1"
    complaint = f'bind-source-addr "{foreign}" is not an address of this machine'
    assert complaint in servers.prepare(Product.OCHRE, SOURCE[0], foreign).fail_to_start()
    check = servers.prepare(Product.OCHRE, "--check-config", SOURCE[0], foreign)
    assert complaint in check.fail_to_start()
    client = servers.ochre(*SOURCE).client()
    refusal = client("CONFIG", "SET", "hz", 20, "bind-source-addr", foreign).text
    assert f"argument 'bind-source-addr') - {complaint}" in refusal
    assert client("CONFIG", "GET", "bind-source-addr") == [b"bind-source-addr", b"127.0.0.2"]
