"""FAILOVER when PSYNC FAILOVER, or its reply, does not arrive: there are never two primaries."""

from contextlib import suppress
from signal import Signals
from threading import Event

import pytest

from harness import OK, Product, wait_until
from harness.waiting import DEADLINE
from persistence.append_only import ON
from replication.topology import (
    Cable,
    assert_same_data,
    catch_up,
    info,
    replica_of,
    start,
    wait_for_replicas,
)


class Trap(Cable):
    """Stalls the reply to the first PSYNC FAILOVER, or swallows the request itself."""

    def __init__(self, servers, server, delivers):
        self.sprung, self._delivers = Event(), delivers
        super().__init__(servers, server)

    def _carry(self, source, sink, can_stall):
        if can_stall:
            return super()._carry(source, sink, can_stall)
        with suppress(OSError):
            while data := source.recv(1 << 16):
                springs = b"FAILOVER" in data and not self.sprung.is_set()
                if springs:
                    self.stall()
                if self._delivers or not springs:
                    sink.sendall(data)
                if springs:
                    self.sprung.set()
        return None


def role(server):
    return info(server)["role"]


def hand_over(servers, *, delivers=True, force=False, product=Product.OCHRE, flags=()):
    """Returns the old primary, its target, and the trap between them once that has sprung."""
    old, new = start(servers, *flags), start(servers, product=product)
    down, trap = Cable(servers, old), Trap(servers, new, delivers)
    old.client()("SET", "k", 1)
    new.client()("CONFIG", "SET", "replica-announce-port", trap.port)
    new.client()("REPLICAOF", "127.0.0.1", down.port)
    wait_for_replicas(old, 1)
    catch_up(old, new)
    if force:
        down.stall()
    order = "FAILOVER", "TO", "127.0.0.1", trap.port, *(["FORCE", "TIMEOUT", 10] * force)
    assert old.client().pipeline([("SET", "last", 1), order]) == [OK, OK]
    assert trap.sprung.wait(DEADLINE)
    if delivers:
        wait_until(lambda: role(new) == "master")
    return old, new, trap


def assert_settles(old, new):
    wait_until(lambda: role(new) == "master")
    assert new.client()("SET", "next", 1) == OK
    assert_same_data(new, old)
    assert info(old)["master_failover_state"] == "no-failover"


@pytest.mark.parametrize(
    ("product", "force"), [*((product, False) for product in Product), (Product.OCHRE, True)]
)
def test_a_lost_reply_leaves_one_primary(servers, product, force):
    old, new, trap = hand_over(servers, product=product, force=force)
    trap.cut()
    old.wait_for_log("Cannot sync")
    assert old.client()("SET", "k", 2).text.startswith("READONLY")
    assert info(old)["master_failover_state"] == "failover-in-progress"
    trap.mend()
    assert_settles(old, new)


def test_a_reply_that_is_too_late_leaves_one_primary(servers):
    old, new, trap = hand_over(servers, flags=("--repl-timeout", 3))
    old.wait_for_log("Cannot sync")
    assert old.client()("SET", "k", 2).text.startswith("READONLY")
    trap.mend()
    assert_settles(old, new)


def test_a_lost_request_is_sent_again(servers):
    old, new, trap = hand_over(servers, delivers=False)
    trap.cut()
    old.wait_for_log("Cannot sync")
    assert (role(old), role(new)) == ("slave", "slave")
    trap.mend()
    assert_settles(old, new)


def test_abort_cannot_take_the_request_back_but_replicaof_can(servers):
    old, _, _ = hand_over(servers, delivers=False)
    client = old.client()
    assert "may have taken over" in client("FAILOVER", "ABORT").text
    assert role(old) == "slave"
    assert client.pipeline([("REPLICAOF", "NO", "ONE"), ("INCR", "k")]) == [OK, 2]
    old.restart()
    assert role(old) == "master"


@pytest.mark.parametrize("signal", [Signals.SIGKILL, Signals.SIGTERM])
def test_a_restart_before_the_reply_leaves_one_primary(servers, signal):
    old, new, trap = hand_over(servers, flags=ON)
    old.stop(signal)
    trap.cut()
    assert role(old.start()) == "slave"
    trap.mend()
    assert_settles(old, new)


def test_a_target_that_comes_back_empty_does_not_wipe_the_old_primary(servers):
    old, new, trap = hand_over(servers)
    new.kill()
    trap.cut()
    new.start()
    trap.mend()
    old.wait_for_log("does not show that it has this server's data")
    assert (role(old), old.client()("DBSIZE")) == ("slave", 2)


def test_a_restart_in_doubt_still_keeps_the_data_until_an_operator_gives_it_up(servers):
    old, new, trap = hand_over(servers, flags=ON)
    old.stop()
    new.kill()
    trap.cut()
    new.start()
    trap.mend()
    old.start().wait_for_log("does not show that it has this server's data")
    assert (role(old), old.client()("DBSIZE")) == ("slave", 2)
    old.client()("REPLICAOF", "127.0.0.1", trap.port)
    assert_settles(old, new)
    old.restart()
    assert info(old)["master_failover_state"] == "no-failover"


@pytest.mark.parametrize("delivers", [False, True], ids=["request lost", "reply lost"])
def test_a_target_that_comes_back_with_older_data_does_not_replace_the_newer(servers, delivers):
    old, new = start(servers), start(servers)
    trap, client = Trap(servers, new, delivers), old.client()
    follow = "--replicaof", "127.0.0.1", old.port
    new.restart(*new.flags, "--replica-announce-port", trap.port, *follow)
    wait_for_replicas(old, 1)
    client("SET", "saved", 1)
    catch_up(old, new)
    assert new.client()("SAVE") == OK
    client("SET", "confirmed", 1)
    catch_up(old, new)
    assert client("FAILOVER", "TO", "127.0.0.1", trap.port) == OK
    assert trap.sprung.wait(DEADLINE)
    wait_until(lambda: role(new) == ("master" if delivers else "slave"))
    new.kill()
    trap.cut()
    new.start()
    trap.mend()
    old.wait_for_log("does not show that it has this server's data")
    assert (client("DBSIZE"), role(new)) == (2, "master" if delivers else "slave")


def test_a_target_that_declines_or_is_never_asked_lets_writes_go_on(servers):
    old = start(servers)
    new, client = replica_of(servers, old), old.client()
    order = "FAILOVER", "TO", "127.0.0.1", new.port
    new.client()("ACL", "SETUSER", "default", "-psync")
    for password, refusal in [("", "NOPERM"), ("wrong", "answered AUTH")]:
        wait_for_replicas(old, 1)
        client("CONFIG", "SET", "masterauth", password)
        assert client.pipeline([order, ("SET", "k", 1)]) == [OK, OK]
        assert refusal in old.log()
        assert role(new) == "slave"
    old.restart()
    assert role(old) == "master"


def test_both_ends_keep_their_roles_through_restarts_and_a_failover_back(servers, tmp_path):
    first = start(servers, *ON)
    config = tmp_path / "redis.conf"
    config.write_text(f"replicaof 127.0.0.1 {first.port}\n")
    second = servers.ochre(*ON, config=config)
    first.client()("SET", "k", 1)
    for old, new in [(first, second), (second, first)]:
        wait_for_replicas(old, 1)
        assert old.client()("FAILOVER") == OK
        assert_settles(old, new)
        for server in (new, old):
            server.restart()
        assert (role(old), role(new)) == ("slave", "master")
        if new is second:
            assert second.client()("CONFIG", "REWRITE") == OK
