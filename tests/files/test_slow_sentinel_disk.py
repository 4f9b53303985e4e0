"""A sentinel serves its clients while its state is written, and tells nothing ahead of the disk."""

import select
import socket

import pytest

from harness import OK, Status, wait_until

A, B = "a" * 40, "b" * 40


@pytest.fixture
def sentinel(servers, odd_disk):
    port = servers.port()
    directives = f"monitor m 127.0.0.1 {port} 2\ndown-after-milliseconds m 600000"
    sentinel = servers.ochre("--sentinel", env={**odd_disk, "OCHRE_SENTINEL": directives})
    sentinel.primary = port
    sentinel.state = sentinel.folder / f"sentinel-{sentinel.port}.state"
    return sentinel


def stalled(sentinel, *command):
    """Sends a command whose write gets stuck. Returns its client, and what lets the write go on."""
    (switch := sentinel.folder / "sync-stalls").touch()
    (client := sentinel.client()).send(*command)
    wait_until((sentinel.folder / "sync-stalled").exists)
    return client, switch.unlink


def has_reply(client):
    return bool(select.select([client.socket], [], [], 0)[0])


def wait_for_blocked(client, count):
    wait_until(lambda: client.info("clients")["blocked_clients"] == str(count))


def test_only_the_client_that_made_a_change_waits_for_it(sentinel):
    other, late = sentinel.client(), sentinel.client()
    client, go_on = stalled(sentinel, "SENTINEL", "SET", "m", "parallel-syncs", 7)
    client.send("PING")
    client.socket.shutdown(socket.SHUT_WR)
    assert other("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "m")[0] == b"127.0.0.1"
    late.send("SENTINEL", "MONITOR", "late", "127.0.0.1", sentinel.primary, 1)
    wait_for_blocked(other, 2)
    assert not has_reply(client)
    go_on()
    assert [client.read(), client.read()] == [OK, Status("PONG")]
    assert "parallel-syncs m 7" in sentinel.state.read_text()
    assert late.read() == OK
    assert "monitor late" in sentinel.state.read_text()


def test_a_vote_and_its_events_wait_for_the_disk(sentinel):
    other, listener = sentinel.client(), sentinel.client()
    listener("SUBSCRIBE", "+new-epoch")
    ask = "SENTINEL", "IS-MASTER-DOWN-BY-ADDR", "127.0.0.1", sentinel.primary, 5
    client, go_on = stalled(sentinel, *ask, A)
    assert other(*ask, "*") == [0, b"*", 0]
    assert listener("PING") == [b"pong", b""]
    assert not has_reply(client)
    go_on()
    assert client.read() == [0, A.encode(), 5]
    assert "leader-epoch m 5" in sentinel.state.read_text()
    assert listener.read() == [b"message", b"+new-epoch", b"5"]


def test_a_new_primary_is_not_named_before_it_is_on_disk(sentinel, servers):
    other, asker, new = sentinel.client(), sentinel.client(), servers.port()
    hello = f"127.0.0.1,{servers.port()},{B},3,m,127.0.0.1,{new},3"
    _, go_on = stalled(sentinel, "PUBLISH", "__sentinel__:hello", hello)
    asker.send("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "m")
    wait_for_blocked(other, 1)
    go_on()
    assert asker.read() == [b"127.0.0.1", str(new).encode()]
    assert "sentinel config-epoch m 3" in sentinel.state.read_text()
