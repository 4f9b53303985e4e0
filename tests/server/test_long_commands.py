"""A long command times out nobody who has answered meanwhile, even with one thread."""

import socket
from contextlib import suppress

import pytest

from cluster.packets import PONG, STRANGER, packet, receive
from harness import OK, Client, Error, Status, wait_until
from harness.certificates import Authority
from harness.cluster import Cluster
from harness.waiting import DEADLINE
from replication.topology import catch_up, replica_of, start, syncs

ONE_THREAD = ["--io-threads", 1, "--enable-debug-command", "yes"]
# In seconds. The command lasts longer than any timeout here.
TIMEOUT, LONG = 2, 2.5


@pytest.fixture
def listener(servers):
    listener = servers.enter_context(socket.create_server(("127.0.0.1", 0)))
    listener.settimeout(DEADLINE)
    return listener


def accept(servers, listener):
    link = servers.enter_context(listener.accept()[0])
    link.settimeout(DEADLINE)
    return link


def hold_up(server, seconds=LONG):
    """Returns a client whose long command is beginning."""
    client = server.client()
    client.send_raw(f"DEBUG LOG long\r\nDEBUG SLEEP {seconds}\r\n".encode())
    server.wait_for_log("DEBUG LOG: long")
    return client


def test_migrate_hears_its_target(servers, listener):
    server = servers.ochre(*ONE_THREAD, "--busy-reply-threshold", 600_000)
    mover = server.client()
    mover("SET", "k", 1)
    mover.send("MIGRATE", *listener.getsockname(), "k", 0, TIMEOUT * 1000)
    target = servers.enter_context(Client(accept(servers, listener)))
    assert target.read()[0] == b"RESTORE"
    # DEBUG would wait for MIGRATE, and a script that only reads does not.
    script = "redis.log(redis.LOG_WARNING, 'long') local t = os.clock()"
    server.client().send("EVAL_RO", f"{script} while os.clock() < t + {LONG} do end", 0)
    server.wait_for_log("long")
    target.send_raw(b"+OK\r\n")
    assert mover.read() == OK
    assert mover("EXISTS", "k") == 0


def test_a_replica_hears_its_primary_in_the_handshake(servers, listener):
    flags = ["--replicaof", *listener.getsockname(), "--repl-timeout", TIMEOUT]
    replica = servers.ochre(*ONE_THREAD, *flags)
    primary = servers.enter_context(Client(accept(servers, listener)))
    assert primary.read() == [b"PING"]
    hold_up(replica)
    primary.send_raw(b"+PONG\r\n")
    assert primary.read()[0] == b"REPLCONF"


def test_links_that_are_up_stay_up(servers):
    often = ["--repl-ping-replica-period", 1]
    primary = start(servers, *often)
    middle = replica_of(servers, primary, *ONE_THREAD, "--repl-timeout", TIMEOUT)
    last = replica_of(servers, middle)
    before = syncs(primary), syncs(middle)
    client = hold_up(middle)
    assert [client.read(), client.read()] == [OK, OK]
    primary.client()("SET", "k", 1)
    catch_up(primary, middle, last)
    assert (syncs(primary), syncs(middle)) == before


def test_a_node_goes_on_with_a_handshake(servers, listener):
    cluster = Cluster(servers, *ONE_THREAD)
    cluster.node_timeout_ms = TIMEOUT * 1000
    node, ports = cluster.start_node(), (listener.getsockname()[1],) * 2
    # The node cannot even dial until the command is over.
    replies = node.server.client().pipeline(
        [("CLUSTER", "MEET", "127.0.0.1", *ports), ("DEBUG", "SLEEP", LONG)]
    )
    assert replies == [OK, OK]
    link = accept(servers, listener)
    assert receive(link)
    link.sendall(packet(PONG, flags=1, ports=ports))
    wait_until(lambda: STRANGER in node.table(), "the node to join")


def test_a_tls_handshake_goes_on(servers, tmp_path):
    authority, port = Authority(tmp_path), servers.port()
    server = servers.ochre(*ONE_THREAD, "--tls-port", port, *authority.server_flags())
    context = authority.client_context(authority.issue("client"))
    early = servers.enter_context(socket.create_connection(("127.0.0.1", port), DEADLINE))
    # Connections are accepted in order, so the first one's ten seconds have begun by now.
    assert servers.enter_context(Client.tls(port, context))("PING") == Status("PONG")
    hold_up(server, 10.2)
    with Client(context.wrap_socket(early, server_hostname="localhost")) as client:
        assert client("PING") == Status("PONG")


def test_a_target_cannot_stretch_the_timeout_of_migrate_byte_by_byte(servers, listener):
    server = servers.ochre()
    mover, observer = server.client(), server.client()
    mover("SET", "k", 1)
    mover.send("MIGRATE", *listener.getsockname(), "k", 0, 500)
    target = accept(servers, listener)

    def has_given_up():
        with suppress(ConnectionError):
            target.sendall(b"+")
        return observer.info()["blocked_clients"] == "0"

    wait_until(has_given_up, "MIGRATE to give up")
    assert mover.read() == Error("IOERR error or timeout reading to target instance")
    assert mover("TYPE", "k") == Status("string")
