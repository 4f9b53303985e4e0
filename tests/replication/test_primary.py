"""What a primary does about replicas that are slow, silent or missing."""

from signal import Signals

from harness import OK, Error, wait_until
from persistence.append_only import finish_rewriting
from replication.topology import (
    Cable,
    assert_same_data,
    fill_megabytes,
    info,
    replica_of,
    start,
    syncs,
    wait_for_link,
    wait_for_replicas,
    write_some,
)


def stallable_pair(servers, *flags):
    primary = start(servers, *flags)
    cable = Cable(servers, primary)
    replica = replica_of(servers, cable, *flags)
    wait_for_replicas(primary, 1)
    return primary, cable, replica


def test_replicas_that_ask_together_share_a_snapshot(servers):
    delay = ("--repl-diskless-sync-delay", 1000, "--repl-diskless-sync-max-replicas", 2)
    primary = servers.ochre(*delay)
    write_some(primary)
    replicas = [start(servers, "--replicaof", "127.0.0.1", primary.port) for _ in range(2)]
    assert_same_data(primary, *replicas)
    assert primary.log().count("Starting a full sync") == 1


def test_wait_counts_only_replicas_that_have_the_write(servers):
    primary, cable, _ = stallable_pair(servers)
    client = primary.client()
    cable.stall()
    assert client.pipeline([("SET", "k", 1), ("WAIT", 1, 50)]) == [OK, 0]
    assert primary.client()("WAIT", 1, 0) == 1
    client.send("WAIT", 1, 0)
    cable.mend()
    assert client.read() == 1


def test_both_ends_drop_a_silent_link(servers):
    primary, cable, replica = stallable_pair(servers, "--repl-ping-replica-period", 1)
    cable.stall()
    replica.client()("CONFIG", "SET", "repl-timeout", 1)
    replica.wait_for_log("The primary has timed out")
    replica.client()("CONFIG", "SET", "repl-timeout", 60)
    cable.mend()
    wait_for_link(replica)
    replica.signal(Signals.SIGSTOP)
    primary.client()("CONFIG", "SET", "repl-timeout", 1)
    primary.wait_for_log("has timed out")
    wait_for_replicas(primary, 0)


def test_a_replica_that_stops_reading_is_closed_at_its_limit(servers):
    primary, cable, replica = stallable_pair(servers)
    primary.client()("CONFIG", "SET", "client-output-buffer-limit", "replica 4mb 0 0")
    cable.stall()
    fill_megabytes(primary, 24)
    primary.wait_for_log("over client-output-buffer-limit")
    line = next(it for it in primary.log().splitlines() if "over client-output-buffer" in it)
    assert all(field in line for field in ("peer=", "name=", 'user="default"', "command=")), line
    wait_until(lambda: int(info(primary)["repl_backlog_histlen"]) < 4 << 20)
    cable.cut()
    cable.mend()
    wait_until(lambda: info(replica).get("db0") == info(primary)["db0"])


def test_writes_are_refused_without_enough_replicas(servers):
    primary = start(servers, "--min-replicas-to-write", 1)
    client, refusal = primary.client(), Error("NOREPLICAS Not enough good replicas to write.")
    assert client("SET", "k", 1) == refusal
    assert client("EVAL", "return redis.pcall('SET', 'k', 1)", 0) == refusal
    assert client("EXISTS", "k") == 0
    replica_of(servers, primary)
    wait_until(lambda: client("SET", "k", 1) == OK)


def test_a_silent_replica_is_not_enough_for_writes(servers):
    primary = start(servers, "--min-replicas-to-write", 1, "--min-replicas-max-lag", 1)
    client, replica = primary.client(), replica_of(servers, primary)
    wait_until(lambda: client("SET", "k", 1) == OK)
    replica.signal(Signals.SIGSTOP)
    wait_until(lambda: client("SET", "k", 1) != OK)
    assert "state=online" in info(primary)["slave0"]


def test_waitaof_counts_only_replicas_that_have_synced_the_write(servers):
    primary = start(servers)
    replica_of(servers, primary)
    lazy = replica_of(servers, primary, "--appendonly", "yes", "--appendfsync", "no").client()
    finish_rewriting(lazy)
    commands = [("SET", "k", 1), ("WAIT", 2, 0), ("WAITAOF", 0, 1, 50)]
    client = primary.client()
    assert client.pipeline(commands) == [OK, 2, [0, 0]]
    client.send("WAITAOF", 0, 1, 0)
    lazy("CONFIG", "SET", "appendfsync", "always")
    assert client.read() == [0, 1]


def test_a_failover_that_times_out_lets_writes_go_on(servers):
    primary, cable, _ = stallable_pair(servers)
    cable.stall()
    commands = [("INCR", "n"), ("FAILOVER", "TIMEOUT", 50), ("INCR", "n")]
    assert primary.client().pipeline(commands) == [1, OK, 2]
    assert info(primary)["role"] == "master"


def test_shutdown_waits_for_a_replica_and_can_be_called_off(servers):
    primary, cable, replica = stallable_pair(servers, "--shutdown-timeout", 1000)
    client, other = primary.client(), primary.client()
    cable.stall()
    client("SET", "last", 1)
    client.send("SHUTDOWN")
    wait_until(lambda: other("SHUTDOWN", "ABORT") == OK)
    assert client.read() == Error("ERR Errors trying to SHUTDOWN. Check logs.")
    primary.signal(Signals.SIGTERM)
    wait_until(lambda: primary.log().count("Waiting for replicas") == 2)
    assert other("GET", "last") == b"1"
    cable.mend()
    assert primary.wait() == 0
    assert replica.client()("GET", "last") == b"1"


def test_a_replica_beyond_the_backlog_or_of_another_history_gets_a_full_sync(servers):
    primary, cable, replica = stallable_pair(servers, "--repl-backlog-size", "16kb")
    cable.cut()
    fill_megabytes(primary, 1)
    cable.mend()
    assert_same_data(primary, replica)
    client = replica.client()
    client.pipeline([("REPLICAOF", "NO", "ONE"), ("SET", "stray", 1)])
    write_some(primary, 1)
    client("REPLICAOF", "127.0.0.1", primary.port)
    assert_same_data(primary, replica)
    assert syncs(primary) == (3, 0)


def test_a_script_chooses_who_gets_its_writes(servers):
    primary = start(servers, "--appendonly", "yes")
    replica, client = replica_of(servers, primary), primary.client()
    script = """for _, to in ipairs{'ALL', 'AOF', 'REPLICA', 'NONE'} do
        redis.set_repl(redis['REPL_' .. to]) redis.call('SET', to, 1) end"""
    client.pipeline([("EVAL", script, 0), ("WAIT", 1, 0)])
    assert sorted(replica.client()("KEYS", "*")) == [b"ALL", b"REPLICA"]
    primary.restart()
    assert sorted(primary.client()("KEYS", "*")) == [b"ALL", b"AOF"]
