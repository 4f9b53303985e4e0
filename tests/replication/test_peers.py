"""Ochre at either end of a link, with Redis, Valkey or itself at the other."""

import subprocess

import pytest

from harness import OK, Product, dataset_differences, dump_dataset, tool, wait_until
from harness.waiting import DEADLINE
from persistence import sample
from replication.topology import (
    Cable,
    assert_same_data,
    info,
    replica_of,
    start,
    syncs,
    under_load,
    wait_for_link,
    wait_for_replicas,
    write_some,
)

OCHRE, REDIS, VALKEY = Product.OCHRE, Product.REDIS, Product.VALKEY
PAIRS = [(OCHRE, OCHRE), (OCHRE, REDIS), (OCHRE, VALKEY), (REDIS, OCHRE), (VALKEY, OCHRE)]
BACKLOG = ("--repl-backlog-size", "64mb")


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_full_sync_cut_link_and_promotion_under_load(servers, first, second):
    primary = start(servers, *BACKLOG, product=first)
    sample.fill(primary.client())
    cable = Cable(servers, primary)
    with under_load(primary):
        replica = replica_of(servers, cable, *BACKLOG, product=second)
        write_some(primary)
        cable.cut()
        wait_for_link(replica, "down")
        write_some(primary)
        cable.mend()
        wait_for_link(replica)
    assert_same_data(primary, replica)
    assert syncs(primary) == (1, 1)
    assert sample.LIBRARY.encode() in replica.client()("FUNCTION", "LIST", "WITHCODE")[0]

    primary.client()("CONFIG", "SET", "repl-ping-replica-period", 3600)
    assert_same_data(primary, replica)
    assert replica.client()("REPLICAOF", "NO", "ONE") == OK
    with under_load(replica):
        assert primary.client()("REPLICAOF", "localhost", replica.port) == OK
        wait_for_link(primary)
    assert_same_data(replica, primary)
    assert syncs(replica) == (0, 1)


@pytest.mark.parametrize(("first", "second"), [(OCHRE, REDIS), (VALKEY, OCHRE)])
def test_a_sync_through_a_file_with_a_password(servers, first, second):
    primary = start(servers, "--repl-diskless-sync", "no", product=first)
    write_some(primary)
    admin = primary.client()
    admin("ACL", "SETUSER", "copier", "on", ">secret", "+psync", "+replconf", "+ping")
    admin("CONFIG", "SET", "requirepass", "other")
    login = ("--masteruser", "copier", "--masterauth", "secret")
    replica = replica_of(servers, primary, *login, product=second)
    admin("CONFIG", "SET", "requirepass", "")
    write_some(primary)
    assert_same_data(primary, replica)


def test_a_chain_passes_the_stream_on_unchanged(servers):
    head = start(servers, "--repl-ping-replica-period", 1, product=VALKEY)
    middle = replica_of(servers, head)
    writer = head.client()
    writer.pipeline([("SELECT", 5), ("SET", "before", 1)])
    assert_same_data(head, middle)
    # The stream will not name its database again for those that join now.
    tails = [replica_of(servers, middle, product=product) for product in (REDIS, OCHRE)]
    listener = tails[1].client()
    listener("SUBSCRIBE", "news")
    writer.pipeline([("SET", "after", 2), ("PUBLISH", "news", "hello")])
    assert listener.read() == [b"message", b"news", b"hello"]
    write_some(head)
    assert_same_data(head, middle, *tails)

    middle.client()("REPLICAOF", "NO", "ONE")
    write_some(middle)
    assert_same_data(middle, *tails)
    assert syncs(middle) == (2, 2)


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_failover_loses_no_write_and_needs_no_full_sync(servers, first, second):
    primary = start(servers, product=first)
    replica = replica_of(servers, primary, product=second)
    wait_for_replicas(primary, 1)
    client = primary.client()
    commands = [("INCR", "n")] * 500 + [("FAILOVER", "TO", "127.0.0.1", replica.port)]
    *_, last, accepted, refused = client.pipeline([*commands, ("INCR", "n")])
    assert (last, accepted) == (500, OK)
    assert refused.text.startswith("READONLY")
    wait_until(lambda: info(primary)["master_failover_state"] == "no-failover")
    assert replica.client()("INCR", "n") == 501
    assert_same_data(replica, primary)
    assert syncs(replica) == (0, 1)


@pytest.mark.parametrize("diskless", ["yes", "no"])
def test_redis_cli_fetches_a_snapshot(servers, diskless):
    ochre = start(servers, "--repl-diskless-sync", diskless)
    sample.fill(ochre.client())
    for option, expected in (("--rdb", dump_dataset(ochre.client())), ("--functions-rdb", {})):
        redis = servers.prepare(REDIS)
        command = [tool("redis-cli"), "-p", str(ochre.port), option, redis.folder / "dump.rdb"]
        subprocess.run(command, check=True, capture_output=True, timeout=DEADLINE)
        client = redis.start().client()
        assert dataset_differences(expected, dump_dataset(client)) == []
        assert client("FCALL", "answer", 0) == 42
