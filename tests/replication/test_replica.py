"""What a replica does for its own clients, and how it comes by its data."""

import pytest

from harness import OK, Error, Null, wait_until
from harness.certificates import Authority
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

READONLY = Error("READONLY You can't write against a read only replica.")
QUIET = ("--repl-ping-replica-period", 3600)


def test_both_ends_describe_the_link(servers):
    primary = start(servers, *QUIET)
    announce = ("--replica-announce-ip", "replica.test", "--replica-announce-port", 7)
    replica = replica_of(servers, primary, *announce)
    above, below = primary.client(), replica.client()
    assert above.pipeline([("SET", "k", 1), ("WAIT", 1, 0)]) == [OK, 1]
    offset = int(info(primary)["master_repl_offset"])
    # WAIT may end before the replica has read the request for an acknowledgement that it sent.
    role = [b"master", offset, [[b"replica.test", b"7", b"%d" % offset]]]
    wait_until(lambda: above("ROLE") == role, "the last acknowledgement")
    assert below("ROLE") == [b"slave", b"127.0.0.1", primary.port, b"connected", offset]
    assert b" flags=S " in above("CLIENT", "LIST", "TYPE", "replica")
    assert b" flags=M " in below("CLIENT", "LIST", "TYPE", "master")
    assert below("SET", "k", 2) == READONLY
    assert below("EVAL", "return redis.pcall('SET', 'k', 2)", 0) == READONLY
    assert below("CLIENT", "KILL", "TYPE", "master") == 1
    wait_until(lambda: syncs(primary) == (1, 1))


@pytest.mark.parametrize("way", ["swapdb", "disabled", "on-empty-db", "flush-before-load"])
@pytest.mark.parametrize("diskless", ["yes", "no"])
def test_old_data_stays_until_the_transfer_is_whole(servers, way, diskless):
    primary = start(servers, "--repl-diskless-sync", diskless)
    fill_megabytes(primary, 1)
    replica, cable = start(servers, "--repl-diskless-load", way), Cable(servers, primary)
    client = replica.client()
    client("SET", "old", 1)
    cable.stall(after=500_000)
    client("REPLICAOF", "127.0.0.1", cable.port)
    cable.wait_until_stalled()
    wait_until(lambda: info(replica)["master_sync_in_progress"] == "1")
    if way == "flush-before-load":
        wait_until(lambda: info(replica)["loading"] == "1")
    else:
        assert client("GET", "old") == b"1"
    cable.cut()
    replica.wait_for_log("Cannot sync")
    wait_until(lambda: client("DBSIZE") == (0 if way == "flush-before-load" else 1))
    cable.mend()
    assert_same_data(primary, replica)


def test_half_a_transaction_counts_for_nothing(servers):
    primary = start(servers, *QUIET)
    cable = Cable(servers, primary)
    replica = replica_of(servers, cable)
    wait_for_replicas(primary, 1)
    offset = info(replica)["master_repl_offset"]
    cable.stall(after=100)
    primary.client().pipeline([("MULTI",), *[("INCR", "n")] * 10, ("EXEC",)])
    cable.wait_until_stalled()
    cable.cut()
    wait_for_link(replica, "down")
    assert (replica.client()("GET", "n"), info(replica)["master_repl_offset"]) == (
        Null.BULK,
        offset,
    )
    cable.mend()
    assert_same_data(primary, replica)
    assert syncs(primary) == (1, 1)


def test_a_replica_hides_expired_keys_and_waits_for_the_delete(servers):
    primary = start(servers, "--enable-debug-command", "yes")
    above, below = primary.client(), replica_of(servers, primary).client()
    above("DEBUG", "SET-ACTIVE-EXPIRE", 0)
    above.pipeline([("SET", "k", 1, "PX", 20), ("WAIT", 1, 0)])
    wait_until(lambda: below("EXISTS", "k") == 0)
    assert below("DBSIZE") == 1
    above("GET", "k")
    wait_until(lambda: below("DBSIZE") == 0)


def test_eviction_is_the_primarys_alone(servers):
    policy = ("--maxmemory-policy", "allkeys-random")
    primary = start(servers, *policy)
    replica = replica_of(servers, primary, *policy, "--maxmemory", 1)
    primary.client()("CONFIG", "SET", "maxmemory", int(info(primary)["used_memory"]) + (3 << 20))
    fill_megabytes(primary, 5)
    primary.client()("CONFIG", "SET", "maxmemory", 0)
    assert_same_data(primary, replica)
    assert info(primary)["evicted_keys"] != info(replica)["evicted_keys"] == "0"


def test_a_writable_replica_keeps_its_writes_to_itself_and_expires_them(servers):
    primary = start(servers)
    middle = replica_of(servers, primary, "--replica-read-only", "no")
    tail, client = replica_of(servers, middle), middle.client()
    write_some(primary, 2)
    client.pipeline([("SELECT", 7), ("SET", "mine", 1), ("SET", "brief", 1, "PX", 20)])
    write_some(primary, 2)
    wait_until(lambda: client("DBSIZE") == 1)
    assert_same_data(primary, tail)


def test_stale_data_can_be_withheld(servers):
    flags = ("--replicaof", "127.0.0.1", servers.port(), "--replica-serve-stale-data", "no")
    client = start(servers, *flags).client()
    assert client("GET", "k").text.startswith("MASTERDOWN")
    assert client("SYNC").text.startswith("MASTERDOWN")
    assert client.info()["master_link_down_since_seconds"] == "-1"
    assert client.pipeline([("REPLICAOF", "NO", "ONE"), ("SET", "k", 1)]) == [OK, OK]


def test_blocked_clients_are_sent_away_by_a_demotion(servers):
    server = start(servers)
    blocked = server.client()
    blocked.send("BLPOP", "list", 0)
    wait_until(lambda: info(server)["blocked_clients"] == "1")
    server.client()("REPLICAOF", "127.0.0.1", servers.port())
    assert blocked.read_until_closed().startswith(b"-UNBLOCKED")


def test_the_stream_goes_on_after_a_long_script(servers):
    primary = start(servers)
    replica = replica_of(servers, primary, "--busy-reply-threshold", 10)
    other = replica.client()
    replica.client().send("EVAL", "while true do end", 0)
    wait_until(lambda: isinstance(other("PING"), Error))
    write_some(primary)
    assert other("SCRIPT", "KILL") == OK
    wait_until(lambda: not isinstance(other("PING"), Error))
    assert_same_data(primary, replica)


def test_either_end_restarts_from_its_snapshot_without_a_full_sync(servers):
    primary = start(servers, "--save", "3600 1")
    replica = replica_of(servers, primary, "--save", "3600 1")
    writer = primary.client()
    writer.pipeline([("SELECT", 4), ("SET", "a", 1), ("WAIT", 1, 0)])
    replica.stop()
    writer("SET", "b", 2)
    replica.start()
    assert_same_data(primary, replica)
    assert syncs(primary) == (1, 1)
    writer("SET", "brief", 1, "PX", 100)
    primary.restart()
    wait_until(lambda: syncs(primary) == (0, 1))
    wait_until(lambda: info(replica)["db4"].startswith("keys=2,"))
    write_some(primary)
    assert_same_data(primary, replica)


def test_a_full_sync_rebuilds_the_append_only_file(servers):
    primary, replica = start(servers), start(servers, "--appendonly", "yes")
    replica.client()("SET", "old", 1)
    primary.client()("SET", "new", 1)
    replica.client()("REPLICAOF", "127.0.0.1", primary.port)
    wait_for_replicas(primary, 1)
    assert primary.client().pipeline([("SET", "newer", 1), ("WAITAOF", 0, 1, 0)]) == [OK, [0, 1]]
    replica.kill()
    assert sorted(replica.start().client()("KEYS", "*")) == [b"new", b"newer"]


def test_a_role_from_a_sentinel_survives_a_restart_and_a_plain_one_does_not(servers):
    replica = replica_of(servers, start(servers))
    replica.client()("REPLICAOF", "NO", "ONE")
    replica.restart()
    assert info(replica)["role"] == "slave"
    promotion = [("MULTI",), ("SLAVEOF", "NO", "ONE"), ("CONFIG", "REWRITE"), ("EXEC",)]
    replica.client().pipeline(promotion)
    replica.restart()
    assert info(replica)["role"] == "master"
    replica.restart("--replicaof", "127.0.0.1", servers.port())
    assert info(replica)["role"] == "slave"


def test_tls(servers, tmp_path):
    files, port = Authority(tmp_path).server_flags(), servers.port()
    primary = start(servers, "--tls-port", port, *files)
    fill_megabytes(primary, 1)
    replica = start(servers, "--tls-replication", "yes", *files, "--replicaof", "localhost", port)
    catch_up(primary, replica)
    write_some(primary)
    assert_same_data(primary, replica)


def test_a_write_after_replicaof_in_its_transaction_does_not_outlast_the_sync(servers):
    old = start(servers)
    new = replica_of(servers, old)
    assert old.client()("SET", "shared", 1) == OK
    catch_up(old, new)
    assert new.client()("REPLICAOF", "NO", "ONE") == OK
    demotion = [["MULTI"], ["REPLICAOF", "127.0.0.1", new.port], ["SET", "stray", 1], ["EXEC"]]
    assert old.client().pipeline(demotion)[-1] == [OK, OK]
    assert_same_data(new, old)
    assert syncs(new) == (1, 0)
