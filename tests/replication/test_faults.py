"""Replication's promises at the awkward moment: a full disk, a change of role, an odd peer."""

import hashlib

import pytest

from harness import OK, Product, encode, wait_until
from persistence.append_only import FOLDER, ON, finish_rewriting
from persistence.conditions import on_small_filesystem, use_up_space
from replication.scripted import EMPTY_SNAPSHOT, FULL_SYNC, MockPrimary, sized
from replication.topology import (
    Cable,
    assert_same_data,
    catch_up,
    fill_megabytes,
    info,
    replica_of,
    start,
    syncs,
    wait_for_link,
    wait_for_replicas,
    write_some,
)

ONE_ACK = ("--min-replicas-to-ack", 1)


def test_a_replica_that_cannot_log_a_write_does_not_acknowledge_it(servers):
    primary = start(servers, *ONE_ACK, "--min-replicas-ack-timeout", 0)
    replica = servers.ochre(
        *ON, "--replicaof", "127.0.0.1", primary.port, wrapper=on_small_filesystem("1m")
    )
    writer = primary.client()
    assert writer.pipeline([("SET", "early", 1), ("WAITAOF", 0, 1, 0)]) == [OK, [0, 1]]
    ballast = use_up_space(replica)
    writer.send("SET", "big", "x" * 9000)
    wait_for_link(replica, "down")
    wait_for_replicas(primary, 0)
    with primary.client() as other:
        other("CONFIG", "SET", "min-replicas-ack-timeout", 1)
        assert writer.read().text.startswith("NOACK")
        other("SET", "later", 1)
    assert replica.client()("EXISTS", "later") == 0
    ballast.unlink()
    assert_same_data(primary, replica)
    assert syncs(primary) == (1, 1)


def test_the_first_write_after_a_promotion_waits_for_replicas_too(servers):
    flags = (*ONE_ACK, "--min-replicas-ack-timeout", 20, "--replicaof", "127.0.0.1", servers.port())
    _, write = start(servers, *flags).client().pipeline([("REPLICAOF", "NO", "ONE"), ("INCR", "n")])
    assert write.text.startswith("NOACK")


def test_a_reader_that_comes_across_an_expired_key_does_not_wait_for_replicas(servers):
    client = start(servers, "--enable-debug-command", "yes").client()
    client.pipeline([("DEBUG", "SET-ACTIVE-EXPIRE", 0), ("SET", "k", 1, "PX", 100)])
    client("CONFIG", "SET", "min-replicas-to-ack", 1, "min-replicas-ack-timeout", 0)
    wait_until(lambda: client("EXISTS", "k") == 0)


def attach(primary, *request):
    link = primary.client()
    link("REPLCONF", "listening-port", 7)
    return link, link("PSYNC", *request).text.split()


def test_a_replica_counts_once_and_only_when_it_has_spoken(servers):
    primary = start(servers, "--repl-ping-replica-period", 3600)
    client = primary.client()
    client("SET", "k", 1)
    first, (_, history, offset) = attach(primary, "?", -1)
    wait_for_replicas(primary, 1)
    assert client("WAIT", 1, 20) == 0
    first.send("REPLCONF", "ACK", offset)
    assert client("WAIT", 1, 0) == 1

    # The first link is dead, which the primary cannot know yet.
    second, _ = attach(primary, history, int(offset) + 1)
    second.send("REPLCONF", "ACK", offset)
    assert client.pipeline([("WAIT", 1, 0), ("WAIT", 2, 20)]) == [1, 1]
    # Or it is that of another replica behind the same NAT.
    first.send("REPLCONF", "ACK", offset)
    assert client("WAIT", 2, 0) == 2


def test_the_old_sync_command_gets_a_snapshot_and_the_stream(servers):
    primary = start(servers)
    link = primary.client()
    link.send("SYNC")
    wait_for_replicas(primary, 1)
    primary.client()("SET", "k", 1)
    primary.stop()
    header, rest = link.read_until_closed().lstrip(b"\n").split(b"\r\n", 1)
    assert rest.startswith(b"REDIS")
    assert encode("SELECT", 0) + encode("SET", "k", 1) in rest[int(header[1:]) :]


def test_a_failover_is_not_taken_back_once_the_target_is_a_primary(servers):
    old, new = start(servers), start(servers)
    down, up = Cable(servers, old), Cable(servers, new)
    fill_megabytes(old, 1)
    new.client()("CONFIG", "SET", "replica-announce-port", up.port)
    new.client()("REPLICAOF", "127.0.0.1", down.port)
    wait_for_replicas(old, 1)
    down.stall()
    up.stall(after=100_000)
    failover = ("FAILOVER", "TO", "127.0.0.1", up.port, "FORCE", "TIMEOUT", 10)
    assert old.client().pipeline([("SET", "lost", 1), failover]) == [OK, OK]
    up.wait_until_stalled()
    up.cut()
    old.wait_for_log("Cannot sync")
    assert (info(old)["role"], info(new)["role"]) == ("slave", "master")
    up.mend()
    assert_same_data(new, old)


def test_a_gap_in_the_history_means_a_full_sync(servers):
    primary = start(servers, *ON, "--repl-backlog-size", "16kb")
    cable, client = Cable(servers, primary), primary.client()
    replica = replica_of(servers, cable)
    cable.cut()
    fill_megabytes(primary, 1)
    for setting in ("no", "yes"):
        client.pipeline([("INCR", "n"), ("CONFIG", "SET", "appendonly", setting)])
    finish_rewriting(client)
    fill_megabytes(primary, 1)
    cable.mend()
    assert_same_data(primary, replica)
    assert syncs(primary) == (2, 0)


@pytest.mark.parametrize("interlude", [False, True])
def test_a_log_that_redis_has_added_to_has_no_place_in_the_stream(servers, interlude):
    primary = start(servers, "--repl-ping-replica-period", 3600)
    replica = replica_of(servers, primary, *ON)
    finish_rewriting(replica.client())
    write_some(primary, 1)
    catch_up(primary, replica)
    replica.stop()
    if interlude:
        redis = servers.prepare(Product.REDIS, *ON)
        (redis.folder / FOLDER).symlink_to(replica.folder / FOLDER)
        redis.start().client()("SET", "stray", 1)
        redis.stop()
    write_some(primary, 1)
    replica.start()
    assert_same_data(primary, replica)
    assert syncs(primary) == ((2, 0) if interlude else (1, 1))


BAD_SYNCS = [
    b"+CONTINUE\r\n",
    b"$99999999999\r\n",
    FULL_SYNC + b"$-1\r\n",
    FULL_SYNC + b"$9223372036854775807\r\n" + EMPTY_SNAPSHOT,
    FULL_SYNC + b"$EOF:" + b"m" * 40 + b"\r\n" + EMPTY_SNAPSHOT + b"x" * 40,
    sized(b""),
    sized(EMPTY_SNAPSHOT[:-1]),
    sized(b"REDIS0009\xfb\x81" + b"\x7f" * 8 + b"\x00\x00\x81" + b"\x7f" * 8),
]


def test_a_sync_that_makes_no_sense_leaves_the_data_alone(servers):
    primary, client = MockPrimary(servers), start(servers).client()
    client("SET", "kept", 1)
    for answer in BAD_SYNCS:
        client("REPLICAOF", *primary.address)
        link, _ = primary.answer_psync(answer)
        assert link.read_until_closed() == b"", answer
        # A second attempt shows that the first has been dealt with.
        link, _ = primary.answer_psync(b"")
        assert client.pipeline([("REPLICAOF", "NO", "ONE"), ("GET", "kept")]) == [OK, b"1"]


def test_a_replica_restarts_after_commands_that_failed_and_after_whole_scripts(servers):
    primary = MockPrimary(servers)
    ignore = "--propagation-error-behavior", "ignore"
    replica = start(servers, *ON, *ignore, "--replicaof", *primary.address)
    link, _ = primary.answer_psync(sized(EMPTY_SNAPSHOT))
    wait_for_link(replica)
    client, script = replica.client(), "redis.call('INCR', 'n')"
    assert finish_rewriting(client) == "ok"
    client("SCRIPT", "LOAD", script)
    stream = [["EXEC"], ["DISCARD"], ["NOSUCH"], ["SET", "k", 1, "NZ"], ["RESTORE", "k", 0, "x"]]
    stream += [["MULTI"], ["MULTI"], ["SWAPDB", 0, 99], ["EXEC", "x"], ["INCR", "n"], ["EXEC"]]
    stream += [["EVALSHA", hashlib.sha1(script.encode()).hexdigest(), 0], ["EVAL", script, 0]]
    stream += [["EVALSHA", "0" * 40, 0], ["EVAL", f"{script} error('halfway')", 0]]
    link.send_raw(sent := b"".join(encode(*command) for command in stream))
    wait_until(lambda: client("GET", "n") == b"4")
    replica.kill()
    assert replica.start().client()("GET", "n") == b"4"
    assert primary.answer_psync(b"")[1] == [b"a" * 40, b"%d" % (len(sent) + 1)]


def test_a_long_command_on_a_replica_does_not_make_its_primary_seem_silent(servers):
    primary = start(servers, "--repl-ping-replica-period", 1)
    replica = replica_of(servers, primary, "--enable-debug-command", "yes")
    catch_up(primary, replica)
    commands = [("CONFIG", "SET", "repl-timeout", 3), ("DEBUG", "SLEEP", 4.5)]
    assert replica.client().pipeline(commands) == [OK, OK]
    assert primary.client().pipeline([("SET", "k", 1), ("WAIT", 1, 0)]) == [OK, 1]
    assert syncs(primary) == (1, 0)
