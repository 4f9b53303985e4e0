"""What Ochre adds to Redis's replication. Each test also shows the outcome with its feature off."""

import os
import random
import shutil
from contextlib import suppress
from threading import Thread

import pytest

from harness import OK, Product, dataset_differences, dump_dataset, wait_until
from persistence.append_only import finish_rewriting, rewrite
from persistence.conditions import on_small_filesystem, use_up_space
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

KILLS = int(os.environ.get("REPLICATION_KILLS", 4))

on_and_off = pytest.mark.parametrize("on", [True, False])


def logging(on=True):
    history = "256mb" if on else 0
    return ("--appendonly", "yes", "--repl-history-size", history, "--repl-backlog-size", "16kb")


@on_and_off
def test_a_killed_replica_comes_back_by_partial_resync(servers, on):
    primary = start(servers)
    replica = replica_of(servers, primary, *logging(on), "--replica-read-only", "no")
    finish_rewriting(replica.client())
    write_some(primary)
    writer = primary.client()
    writer.pipeline([("SELECT", 6), ("SET", "before", 1), ("WAIT", 1, 0)])
    replica.client().pipeline([("SET", "local", 1), ("DEL", "local")])
    replica.kill()
    writer("SET", "after", 1)
    replica.start()
    assert_same_data(primary, replica)
    assert syncs(primary) == ((1, 1) if on else (2, 0))


@on_and_off
@pytest.mark.parametrize("product", [Product.OCHRE, Product.VALKEY])
def test_a_killed_primary_goes_on_with_a_replica_that_is_behind(servers, on, product):
    primary = start(servers, *logging(on))
    cable = Cable(servers, primary)
    replica = replica_of(servers, cable, product=product)
    write_some(primary)
    catch_up(primary, replica)
    cable.cut()
    write_some(primary)
    primary.kill()
    primary.start()
    write_some(primary)
    cable.mend()
    assert_same_data(primary, replica)
    assert syncs(primary) == ((0, 1) if on else (1, 0))


@pytest.mark.parametrize(("history", "expected"), [("8mb", (1, 1)), ("1mb", (2, 0)), (0, (2, 0))])
def test_history_outlasts_rewrites_within_its_retention(servers, history, expected):
    primary = start(servers, *logging(), "--repl-history-size", history)
    cable = Cable(servers, primary)
    replica = replica_of(servers, cable)
    cable.cut()
    for _ in range(3):
        write_some(primary, 5)
        fill_megabytes(primary, 1)
        rewrite(primary.client())
    cable.mend()
    assert_same_data(primary, replica)
    assert syncs(primary) == expected


def test_a_chain_needs_no_full_sync_however_its_nodes_are_killed_under_load(servers):
    chain = [start(servers, *logging())]
    for _ in range(2):
        chain.append(replica_of(servers, chain[-1], *logging()))
        finish_rewriting(chain[-1].client())
    head = chain[0]

    def write():
        with suppress(ConnectionError, EOFError):
            write_some(head, 30)

    rng = random.Random(1)
    for number in range(KILLS):
        victim, writer = chain[number % 3], Thread(target=write)
        full_syncs = {server: syncs(server)[0] for server in chain} | {victim: 0}
        far_enough = int(info(head)["master_repl_offset"]) + rng.randrange(20_000)
        writer.start()
        wait_until(lambda at=far_enough: int(info(head)["master_repl_offset"]) > at)
        if rng.random() < 0.5:
            victim.client()("BGREWRITEAOF")
        victim.kill()
        victim.start()
        writer.join()
        assert_same_data(*chain)
        assert {server: syncs(server)[0] for server in chain} == full_syncs


def test_a_primary_that_lost_its_tail_does_not_let_a_replica_with_it_continue(servers):
    primary = start(servers, *logging())
    cable = Cable(servers, primary)
    replica, client = replica_of(servers, cable), primary.client()
    client("SET", "kept", 1)
    (log,) = primary.folder.glob("appendonlydir/*.incr.aof")
    shorter = log.read_bytes()
    client.pipeline([("SET", "lost", 1), ("WAIT", 1, 0)])
    cable.cut()
    primary.kill()
    log.write_bytes(shorter)
    primary.start()
    # Its offset passes the replica's again, with other writes.
    write_some(primary)
    cable.mend()
    assert_same_data(primary, replica)
    assert syncs(primary) == (1, 0)


@pytest.mark.parametrize("product", [Product.REDIS, Product.VALKEY])
def test_peers_load_a_log_that_holds_history(servers, product):
    primary = start(servers, *logging())
    replica = replica_of(servers, primary, *logging())
    finish_rewriting(replica.client())
    write_some(primary)
    rewrite(primary.client())
    write_some(primary)
    message = bytes(range(256)) * 20
    commands = [("MULTI",), ("PUBLISH", "c", message), ("SET", "k", 1), ("EXEC",), ("WAIT", 1, 0)]
    primary.client().pipeline(commands)
    for source in (primary, replica):
        peer = servers.prepare(product, "--appendonly", "yes")
        shutil.copytree(source.folder / "appendonlydir", peer.folder / "appendonlydir")
        loaded = dump_dataset(peer.start().client())
        assert dataset_differences(dump_dataset(source.client()), loaded) == []


@pytest.mark.parametrize(("spill", "attempts"), [("1gb", 1), ("2mb", 2), (0, 2)])
def test_a_full_sync_outlasts_more_writes_than_the_output_limit(servers, spill, attempts):
    limit = ("--client-output-buffer-limit", "replica 4mb 0 0")
    primary = start(servers, *limit, "--repl-spill-limit", spill)
    fill_megabytes(primary, 1)
    cable = Cable(servers, primary)
    cable.stall(after=100_000)
    replica = start(servers, "--replicaof", "127.0.0.1", cable.port)
    cable.wait_until_stalled()
    for _ in range(12):
        fill_megabytes(primary, 1)
    write_some(primary)
    assert int(info(primary)["repl_backlog_histlen"]) < 5 << 20
    cable.mend()
    assert_same_data(primary, replica)
    assert syncs(primary)[0] == attempts


def test_writers_do_not_wait_for_a_replica_that_takes_no_snapshot(servers):
    primary = start(servers)
    fill_megabytes(primary, 64)
    cable = Cable(servers, primary)
    cable.stall(after=100_000)
    replica = start(servers, "--replicaof", "127.0.0.1", cable.port)
    cable.wait_until_stalled()
    fill_megabytes(primary, 64)
    primary.wait_for_log("goes on in a file")
    cable.mend()
    catch_up(primary, replica)
    reads = [("GETRANGE", f"big:{number}", 0, 20) for number in range(1024)]
    assert replica.client().pipeline(reads) == primary.client().pipeline(reads)
    assert syncs(primary) == (1, 0)


@on_and_off
@pytest.mark.parametrize("product", [Product.OCHRE, Product.REDIS])
def test_a_replica_keeps_its_data_when_the_primary_comes_back_empty(servers, on, product):
    primary = start(servers, product=product)
    primary.client()("SET", "precious", 1)
    flags = ("--replica-protect-data", "yes" if on else "no", "--save", "3600 1")
    replica = replica_of(servers, primary, *flags)
    primary.kill()
    primary.start().client()("SET", "new", 1)
    if on:
        wait_until(lambda: info(replica)["replica_protecting_data"] == "1")
        assert "replica-protect-data keeps that data" in replica.log()
        replica.restart()
        wait_until(lambda: info(replica)["replica_protecting_data"] == "1")
        assert replica.client()("KEYS", "*") == [b"precious"]
        assert syncs(primary) == (0, 0)
        replica.client()("CONFIG", "SET", "replica-protect-data", "no")
    assert_same_data(primary, replica)


def test_a_protected_replica_follows_a_primary_that_has_its_data_or_that_it_is_told_to(servers):
    primary = start(servers, "--save", "3600 1", "--repl-backlog-size", "16kb")
    cable = Cable(servers, primary)
    replica = replica_of(servers, cable, "--replica-protect-data", "yes")
    write_some(primary)
    catch_up(primary, replica)
    cable.cut()
    write_some(primary)
    primary.restart()
    cable.mend()
    assert_same_data(primary, replica)
    assert syncs(primary) == (1, 0)
    other = start(servers)
    write_some(other)
    replica.client()("REPLICAOF", "127.0.0.1", other.port)
    assert_same_data(other, replica)


@on_and_off
def test_a_write_is_acknowledged_only_once_a_replica_has_it(servers, on):
    primary = start(servers, "--min-replicas-to-ack", int(on), "--min-replicas-ack-timeout", 0)
    cable = Cable(servers, primary)
    replica = replica_of(servers, cable)
    writer, other = primary.client(), primary.client()
    assert writer.pipeline([("INCR", "n")] * 100) == list(range(1, 101))
    catch_up(primary, replica)
    cable.stall()
    writer.send("SET", "k", 1)
    wait_until(lambda: other("GET", "k") == b"1")
    assert other("PUBLISH", "channel", "not held") == 0
    if not on:
        assert writer.read() == OK
    primary.kill()
    assert replica.client()("EXISTS", "k") == 0
    assert writer.read_until_closed() == b""


def test_a_write_that_no_replica_acknowledges_has_an_unknown_outcome(servers):
    primary = start(servers, "--min-replicas-to-ack", 1, "--min-replicas-ack-timeout", 50)
    client = primary.client()
    before, write, after = client.pipeline([("EXISTS", "k"), ("SET", "k", 1), ("GET", "k")])
    assert (before, write.text.split()[0], after) == (0, "NOACK", b"1")

    client("CONFIG", "SET", "min-replicas-ack-timeout", 0)
    client.send("SET", "k", 2)
    replica = replica_of(servers, primary)
    assert client.read() == OK
    replica.kill()
    wait_for_replicas(primary, 0)
    client.send("SET", "k", 3)
    wait_until(lambda: primary.client()("GET", "k") == b"3")
    primary.client()("REPLICAOF", "127.0.0.1", servers.port())
    assert client.read().text.startswith("NOACK")
    wait_for_link(primary, "down")


def test_a_replica_does_not_acknowledge_what_its_full_disk_cannot_take(servers):
    primary = start(servers)
    following = "--replicaof", "127.0.0.1", primary.port
    replica = servers.ochre(*following, *logging(), wrapper=on_small_filesystem("4m"))
    writer = primary.client()
    assert writer.pipeline([("SET", "k", "v"), ("WAIT", 1, 0)]) == [OK, 1]
    finish_rewriting(replica.client())
    ballast = use_up_space(replica)
    assert writer.pipeline([("SET", "k", bytes(10_000)), ("WAIT", 1, 300)]) == [OK, 0]
    wait_for_link(replica, "down")
    ballast.unlink()
    assert writer("WAIT", 1, 0) == 1


def test_a_replica_acknowledges_a_full_sync_only_once_its_log_has_it(servers):
    primary = start(servers)
    writer = primary.client()
    writer.pipeline(("SET", n, n) for n in range(10))
    replica = replica_of(servers, primary, *logging(), "--rdb-key-save-delay", 500_000)
    assert writer.pipeline([("SET", "last", 1), ("WAIT", 1, 0)]) == [OK, 1]
    primary.kill()
    replica.kill()
    replica.start()
    assert replica.client()("DBSIZE") == 11
