"""Turning the append-only file on and off, rewriting it, and waiting for it."""

import re

import pytest

from harness import OK, Null, Status, encode, wait_until
from persistence.append_only import (
    FOLDER,
    MANIFEST,
    ON,
    finish_rewriting,
    last_increment,
    rewrite,
)
from persistence.conditions import finish_saving

SLOW_SNAPSHOTS = ("--rdb-key-save-delay", 60_000_000)


def after_a_kill(server, *flags):
    server.kill()
    server.restart(*flags)
    return server.client()


@pytest.mark.parametrize("policy", ["always", "everysec", "no"])
def test_a_write_is_in_the_file_before_its_reply(servers, policy):
    server = servers.ochre(*ON, "--appendfsync", policy)
    client, file = server.client(), last_increment(server.folder)
    for number in range(200):
        client("SET", "k", number)
        assert file.read_bytes().endswith(encode("SET", "k", number))
    assert int(client.info("persistence")["aof_current_size"]) > file.stat().st_size


def test_an_existing_snapshot_is_kept_and_then_the_log_wins(servers):
    server = servers.ochre()
    server.client().pipeline([["SET", "saved", 1], ["SET", "later", "old"], ["SAVE"]])
    client = after_a_kill(server, *ON, "--rdb-key-save-delay", 100_000)
    assert client("SET", "later", "new") == OK
    assert after_a_kill(server, *ON)("MGET", "saved", "later") == [b"1", b"new"]


def test_it_can_be_turned_on_and_off_at_run_time(ochre, client):
    client("INCR", "n")
    for _ in range(2):
        on = ["CONFIG", "SET", "appendonly", "yes"]
        client.pipeline([["MULTI"], ["INCR", "n"], on, ["INCR", "n"], ["EXEC"], ["INCR", "n"]])
        assert finish_rewriting(client) == "ok"
        client("INCR", "n")
        assert client("CONFIG", "SET", "appendonly", "no") == OK
        client("INCR", "n")
    assert after_a_kill(ochre, *ON)("GET", "n") == b"10"


def test_turning_it_off_ends_its_first_rewrite(servers):
    server = servers.ochre(*SLOW_SNAPSHOTS)
    client = server.client()
    client.pipeline([["SET", "k", 1], ["CONFIG", "SET", "appendonly", "yes"]])
    wait_until(lambda: client.info("persistence")["aof_rewrite_in_progress"] == "1", "a rewrite")
    assert client("CONFIG", "SET", "appendonly", "no") == OK
    assert list((server.folder / FOLDER).iterdir()) == []


def test_shutdown_finishes_the_first_rewrite(servers):
    server = servers.ochre("--rdb-key-save-delay", 200_000)
    server.client().pipeline([["SET", "k", 1], ["CONFIG", "SET", "appendonly", "yes"]])
    server.restart(*ON)
    assert server.client()("GET", "k") == b"1"


def test_a_forced_shutdown_does_not(servers):
    server = servers.ochre(*SLOW_SNAPSHOTS)
    client = server.client()
    client.pipeline([["SET", "k", 1], ["CONFIG", "SET", "appendonly", "yes"]])
    client.send("SHUTDOWN", "FORCE")
    assert server.wait() == 0


def test_shutdown_drops_a_later_rewrite(servers):
    server = servers.ochre(*ON, *SLOW_SNAPSHOTS)
    client = server.client()
    client.pipeline([["INCR", "n"], ["BGREWRITEAOF"], ["INCR", "n"]])
    assert "already in progress" in client("BGREWRITEAOF").text
    assert "Another child process" in client("BGSAVE").text
    assert server.stop() == 0
    assert list((server.folder / FOLDER).glob("temp-*")) == []
    assert server.start().client()("GET", "n") == b"2"


def test_a_rewrite_waits_for_a_transaction_and_for_a_save(servers):
    server = servers.ochre(*ON, "--rdb-key-save-delay", 100_000)
    client, scheduled = server.client(), Status("Background append only file rewriting scheduled")
    transaction = [["MULTI"], ["INCR", "n"], ["BGREWRITEAOF"], ["INCR", "n"], ["EXEC"]]
    assert client.pipeline(transaction)[-1] == [1, scheduled, 2]
    assert finish_rewriting(client) == "ok"
    assert client.pipeline([["BGSAVE"], ["BGREWRITEAOF"]])[-1] == scheduled
    assert (finish_saving(client), finish_rewriting(client)) == ("ok", "ok")
    names = sorted(path.name for path in (server.folder / FOLDER).iterdir())
    assert names == ["appendonly.aof.3.base.rdb", "appendonly.aof.3.incr.aof", MANIFEST]
    assert after_a_kill(server)("GET", "n") == b"2"


def test_a_rewrite_works_while_the_file_is_off(ochre, client):
    client("SET", "k", "then")
    rewrite(client)
    client("SET", "k", "now")
    assert after_a_kill(ochre, *ON)("GET", "k") == b"then"


def test_growth_starts_a_rewrite(servers):
    client = servers.ochre(*ON, "--auto-aof-rewrite-min-size", "20kb").client()
    client.pipeline([["SET", "k", "x" * 1000]] * 30)
    wait_until(lambda: int(client.info("persistence")["aof_current_size"]) < 20_000, "a rewrite")


def test_timestamps_are_noted_on_request(servers):
    server = servers.ochre(*ON)
    client = server.client()
    client("SET", "k", 1)
    client("CONFIG", "SET", "aof-timestamp-enabled", "yes")
    client("SET", "k", 2)
    _, rest = last_increment(server.folder).read_bytes().split(encode("SET", "k", 1))
    assert re.fullmatch(rb"#TS:\d{10}\r\n" + re.escape(encode("SET", "k", 2)), rest)


def test_the_log_has_the_real_names_of_renamed_commands(servers):
    server = servers.ochre(*ON, "--rename-command", "RPUSH", "ADD")
    server.client()("ADD", "list", "a")
    assert after_a_kill(server, *ON, "--rename-command", "RPUSH", "")("LLEN", "list") == 1


@pytest.mark.parametrize(
    ("policy", "timeout", "synced"), [("always", 1, 1), ("everysec", 0, 1), ("no", 50, 0)]
)
def test_waitaof_follows_the_policy(servers, policy, timeout, synced):
    client = servers.ochre(*ON, "--appendfsync", policy).client()
    for _ in range(2):
        client("INCR", "n")
        assert client("WAITAOF", 1, 0, timeout) == [synced, 0]


def test_waitaof_ends_when_the_settings_change(servers):
    server = servers.ochre(*ON, "--appendfsync", "no")
    waiter, other = server.client(), server.client()

    def outcome(*setting):
        waiter("INCR", "n")
        waiter.send("WAITAOF", 1, 0, 0)
        wait_until(lambda: other.info("clients")["blocked_clients"] == "1", "WAITAOF to block")
        other("CONFIG", "SET", *setting)
        return waiter.read()

    assert outcome("appendfsync", "always") == [1, 0]
    other("CONFIG", "SET", "appendfsync", "no")
    assert "appendonly is disabled" in outcome("appendonly", "no").text


def test_syncs_can_be_suspended_during_a_rewrite(servers):
    flags = ["--appendfsync", "always", "--no-appendfsync-on-rewrite", "yes"]
    client = servers.ochre(*ON, *flags, *SLOW_SNAPSHOTS).client()
    client("SET", "k", 1)
    client("BGREWRITEAOF")
    assert client("SET", "k", 2) == OK
    assert client("WAITAOF", 1, 0, 50) == [0, 0]


def test_debug_reloads_keep_the_log_and_the_data_in_step(servers):
    server = servers.ochre(*ON, "--enable-debug-command", "yes")
    client = server.client()
    client.pipeline([["INCR", "n"], ["SAVE"], ["SET", "unsaved", 1]])
    assert client("DEBUG", "RELOAD", "NOSAVE") == OK
    client.pipeline([["SELECT", 2], ["INCR", "n"]])
    assert client("DEBUG", "LOADAOF") == OK
    assert client("INCR", "n") == 2
    n, unsaved = after_a_kill(server)("MGET", "n", "unsaved")
    assert (n, isinstance(unsaved, Null)) == (b"1", True)
