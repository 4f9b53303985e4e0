"""A replica that is sent a write which it cannot apply, and `propagation-error-behavior`."""

import re

import pytest

from differential.family import discover
from differential.sequence import generate
from harness import OK, Error, Null, Product, dump_dataset, encode, wait_until
from harness.admin import admin
from harness.cluster import Cluster, tag_for
from harness.programs import redis_8
from harness.sentinel import Deployment
from harness.web import answer, http_port, scrape
from persistence.append_only import ON, finish_rewriting, start_on_copy
from replication.scripted import EMPTY_SNAPSHOT, HISTORY, MockPrimary, sized
from replication.topology import (
    PROMPT,
    catch_up,
    info,
    replica_of,
    start,
    syncs,
    wait_for_link,
    wait_for_replicas,
)

BEHAVIOR = "propagation-error-behavior"


def stream(*commands):
    return b"".join(encode(*command.split()) for command in commands)


BEFORE = stream("SELECT 0", "SET a 1")
AFTER = stream("SET c 1")
HALF = stream("MULTI", "INCR a", "SET b 1 NEWOPTION", "EXEC")


def scripted(servers, *flags):
    primary = MockPrimary(servers)
    replica = start(servers, "--replicaof", *primary.address, *flags)
    link, _ = primary.answer_psync(sized(EMPTY_SNAPSHOT))
    wait_for_link(replica)
    finish_rewriting(replica.client())
    return primary, link, replica


def halted_at(replica):
    wait_until(lambda: info(replica).get("replica_halted") == "1", "the halt")
    return info(replica)["replica_halted_command"]


def expire_a_field(client, key="h"):
    commands = [("HSET", key, "f", 1), ("HEXPIRE", key, 1000, "FIELDS", 1, "f")]
    assert client.pipeline(commands) == [1, [1]]


UNAPPLIABLE = {
    "command": ("NOSUCH", stream("NOSUCH k", "SET b 1 NEWOPTION")),
    "option": ("SET", stream("SET b 1 NEWOPTION")),
    "subcommand": ("XGROUP", stream("XGROUP NOSUCH s")),
    "arity": ("INCR", stream("INCR a 2")),
    "payload": ("RESTORE", stream("RESTORE b 0 junk")),
    "other data": ("LPUSH", stream("LPUSH a x")),
    "database": ("SELECT", stream("SELECT 16")),
    "script": ("EVAL", stream("EVAL redis.call('nosuch') 0")),
    "field expiry": ("HSETEX", stream("HSETEX h PXAT 9999999999999 FIELDS 1 f v")),
    "late in a transaction": ("NOSUCH", stream("MULTI", "INCR a", "NOSUCH", "EXEC")),
    "first in a transaction": ("SET", stream("MULTI", "SET b 1 NEWOPTION", "INCR a", "EXEC")),
}


@pytest.mark.parametrize("case", UNAPPLIABLE)
def test_it_stops_before_the_write_and_acknowledges_nothing_past_it(servers, case):
    command, write = UNAPPLIABLE[case]
    _, link, replica = scripted(servers)
    link.send_raw(BEFORE + write + AFTER + stream("REPLCONF GETACK *"))
    assert halted_at(replica) == command
    acknowledged = re.findall(rb"\nACK\r\n\$\d+\r\n(\d+)", link.read_until_closed())
    assert all(int(offset) <= len(BEFORE) for offset in acknowledged)
    assert replica.client()("MGET", "a", "b", "c") == [b"1", Null.BULK, Null.BULK]
    fields = ("master_replid", "slave_repl_offset", "master_link_status", "slave_priority")
    assert [info(replica)[it] for it in fields] == [HISTORY.decode(), str(len(BEFORE)), "down", "0"]


def test_what_a_primary_sends_besides_writes_is_no_reason_to_stop(servers):
    _, link, replica = scripted(servers)
    harmless = stream("PING", "PUBLISH c m", "SCRIPT FLUSH", "CLUSTER FAILOVER FORCE REPLICAID x")
    harmless += stream("MULTI", "LLEN a", "EVAL redis.call('INCR','a')error() 0", "EXEC")
    link.send_raw(sent := BEFORE + harmless + AFTER)
    wait_until(lambda: info(replica)["slave_repl_offset"] == str(len(sent)))
    assert replica.client()("MGET", "a", "c") == [b"2", b"1"]


def test_all_that_redis_8_sends_for_ochres_commands_is_applied_and_logged(servers):
    primary = servers.redis_8(*PROMPT, *ON)
    replica, client = replica_of(servers, primary, *ON), primary.client()
    finish_rewriting(replica.client())
    families = {name: family for name, family in discover().items() if family.mixes}
    client.pipeline(s.arguments for s in generate(families, 1, 2000) if not s.command.connection)
    client = primary.client()
    # Redis 8 sends this as HSETEX, which Redis 7 does not have either.
    client.pipeline(
        [("FLUSHALL",), ("MULTI",), *[("HINCRBYFLOAT", "h", "f", "1.5")] * 2, ("EXEC",)]
    )
    catch_up(primary, replica)
    assert info(replica)["unexpected_error_replies"] == "0"
    copies = [(Product.REDIS, replica), (Product.OCHRE, primary)]
    for server in (replica, *(start_on_copy(servers, *copy) for copy in copies)):
        assert server.client()("HGET", "h", "f") == b"3"


@pytest.mark.parametrize("peer", ["redis_8", "valkey"])
def test_hexpire_halts_a_chain_in_plain_sight_until_it_is_ignored(servers, peer):
    primary = getattr(servers, peer)(*PROMPT)
    replica = replica_of(servers, primary, "--http-port", servers.port())
    tail, client = replica_of(servers, replica, product=Product.VALKEY), primary.client()
    assert scrape(replica)("ochre_replica_halted") == 0
    expire_a_field(client)
    assert client.pipeline([("SET", "later", 1), ("WAIT", 1, 100)]) == [OK, 0]
    command = halted_at(replica)
    assert command == "HPEXPIREAT"
    assert f"halted at {command}" in replica.log()
    assert scrape(replica)("ochre_replica_halted", command=command) == 1
    assert answer(http_port(replica), "/ready") == (503, f"halted at {command}")
    ping = admin("ping", f"127.0.0.1:{replica.port}", "--timeout", 30)
    assert ping.returncode == 1 and command in ping.stderr
    wait_for_link(tail, "down")
    wait_for_replicas(primary, 0)
    assert syncs(primary) == (1, 0)

    assert replica.client()("CONFIG", "SET", BEHAVIOR, "ignore") == OK
    catch_up(primary, replica, tail)
    assert (syncs(primary), replica.client()("GET", "later")) == ((1, 1), b"1")
    assert tail.client()("HTTL", "h", "FIELDS", 1, "f")[0] > 0
    fields = ("replica_halted", "slave_priority", "unexpected_error_replies")
    assert [info(replica)[it] for it in fields] == ["0", "100", "2"]
    assert answer(http_port(replica), "/ready") == (200, "ready")


def test_a_halt_outlasts_a_restart_and_the_log_resumes_before_the_write(servers):
    primary, link, replica = scripted(servers, *ON)
    link.send_raw(BEFORE + (rest := stream("MULTI", "INCR a", "NOSUCH", "EXEC") + AFTER))
    halted_at(replica)
    replica.restart()
    assert (halted_at(replica), info(replica)["slave_priority"]) == ("NOSUCH", "0")
    assert replica.client()("CONFIG", "SET", BEHAVIOR, "ignore") == OK
    _, request = primary.answer_psync(b"+CONTINUE\r\n" + rest)
    assert request == [HISTORY, b"%d" % (len(BEFORE) + 1)]
    wait_until(lambda: replica.client()("MGET", "a", "c") == [b"2", b"1"])
    replica.restart()
    assert info(replica)["replica_halted"] == "0"


@pytest.mark.parametrize("files", [ON, ("--save", "3600 1")], ids=["aof", "rdb"])
def test_half_a_transaction_is_neither_served_nor_taken_for_a_position(servers, files):
    primary, link, replica = scripted(servers, *files)
    link.send_raw(BEFORE + HALF + AFTER)
    assert halted_at(replica) == "SET"
    assert info(replica)["master_replid"] != HISTORY.decode()
    assert replica.client()("GET", "a").text.startswith("MASTERDOWN Replication has halted at SET")
    replica.restart()
    assert isinstance(replica.client()("GET", "a"), Error)
    _, (history, _) = primary.answer_psync(sized(EMPTY_SNAPSHOT))
    assert history != HISTORY
    wait_until(lambda: replica.client()("DBSIZE") == 0)


def test_a_restart_does_not_promote_one_that_a_command_made_a_replica(servers):
    primary, replica = MockPrimary(servers), start(servers, "--save", "3600 1")
    replica.client()("REPLICAOF", *primary.address)
    link, _ = primary.answer_psync(sized(EMPTY_SNAPSHOT))
    wait_for_link(replica)
    link.send_raw(BEFORE + HALF)
    halted_at(replica)
    replica.restart()
    assert (info(replica)["role"], halted_at(replica)) == ("slave", "SET")
    assert isinstance(replica.client()("GET", "a"), Error)


@pytest.mark.parametrize("primary_keeps_data", [True, False])
def test_half_a_transaction_is_protected_only_from_an_empty_primary(servers, primary_keeps_data):
    primary = servers.redis_8(*PROMPT)
    replica = replica_of(servers, primary, *ON, "--replica-protect-data", "yes")
    primary.client()("SET", "earlier", 1)
    catch_up(primary, replica)
    finish_rewriting(replica.client())
    primary.client().pipeline([("MULTI",), ("SET", "a", 1), ("SET", "a", 2, "IFEQ", 1), ("EXEC",)])
    assert halted_at(replica) == "SET"
    replica.stop()
    if primary_keeps_data:
        wait_for_link(replica.start())
        assert replica.client()("GET", "a") == b"2"
    else:
        primary.restart()
        replica.start().wait_for_log("it has come back without data")
        assert info(replica)["replica_halted"] == "1"


def test_only_an_operator_promotes_it_and_its_log_then_matches_its_data(servers):
    _, link, replica = scripted(servers, *ON)
    link.send_raw(BEFORE + HALF)
    halted_at(replica)
    client, history = replica.client(), info(replica)["master_replid"]
    *_, [as_sentinels_do] = client.pipeline([("MULTI",), ("SLAVEOF", "NO", "ONE"), ("EXEC",)])
    assert "lacks writes" in as_sentinels_do.text
    assert "halted" in client("PSYNC", history, 1, "FAILOVER").text
    assert client.pipeline([("REPLICAOF", "NO", "ONE"), ("INCR", "a")]) == [OK, 3]
    finish_rewriting(client)
    assert start_on_copy(servers, Product.OCHRE, replica).client()("GET", "a") == b"3"


def test_ignore_never_sends_writes_to_the_wrong_database(servers):
    _, link, replica = scripted(servers, f"--{BEHAVIOR}", "ignore")
    link.send_raw(BEFORE + stream("MULTI", "INCR a", "SELECT 16", "INCR a", "EXEC"))
    assert (halted_at(replica), replica.client()("GET", "a")) == ("SELECT", b"1")


@pytest.mark.parametrize("behavior", ["panic", "panic-on-replicas"])
def test_panic_exits_and_saves_nothing(servers, behavior):
    _, link, replica = scripted(servers, f"--{BEHAVIOR}", behavior, "--save", "3600 1")
    link.send_raw(BEFORE + HALF)
    assert replica.wait() == 1
    assert "cannot apply SET" in replica.log()
    assert not (replica.folder / "dump.rdb").exists()


def test_repeating_replicaof_brings_a_full_sync_once_the_cause_is_gone(servers):
    primary = servers.redis_8(*PROMPT)
    replica, client = replica_of(servers, primary), primary.client()
    expire_a_field(client)
    halted_at(replica)
    client.pipeline([("DEL", "h"), ("SET", "later", 1)])
    assert replica.client()("REPLICAOF", "127.0.0.1", primary.port) == OK
    catch_up(primary, replica)
    assert (syncs(primary), info(replica)["replica_halted"]) == ((2, 0), "0")
    assert replica.client()("KEYS", "*") == [b"later"]


def snapshot_with(record):
    return EMPTY_SNAPSHOT[:9] + record + EMPTY_SNAPSHOT[9:]


UNLOADABLE = {
    "type": snapshot_with(b"\x18\x01h" + bytes(20)),
    "database": snapshot_with(b"\xfe\x10\x00\x01k\x01v"),
    "library": snapshot_with(b"\xf5\x04junk"),
}


@pytest.mark.parametrize("way", ["swapdb", "disabled", "on-empty-db"])
def test_a_snapshot_that_cannot_be_loaded_leaves_the_old_data(servers, way):
    replica = start(servers, *ON, "--repl-diskless-load", way)
    client = replica.client()
    client.pipeline([("SET", "old", 1), ("RPUSH", "list", 1)])
    old = dump_dataset(client)
    for cause, snapshot in UNLOADABLE.items():
        primary = MockPrimary(servers)
        client("REPLICAOF", *primary.address)
        primary.answer_psync(sized(snapshot))
        wait_until(lambda it=cause: it in info(replica).get("replica_halted_reason", ""), cause)
        assert (halted_at(replica), dump_dataset(client)) == ("SYNC", old)
    replica.kill()
    assert dump_dataset(replica.start().client()) == old


@pytest.mark.parametrize("product", Product)
def test_no_sentinel_promotes_it(servers, product):
    deployment = Deployment(servers)
    primary = deployment.add_node(Product.REDIS, binary=redis_8())
    replica = deployment.add_node(Product.OCHRE)
    deployment.wait_for_replicas(primary, [replica])
    options = {"binary": redis_8()} if product == Product.REDIS else {}
    sentinel = deployment.add_sentinel(product, monitor=f"127.0.0.1 {primary.port} 1", **options)
    deployment.settle()
    expire_a_field(primary.client())
    halted_at(replica)
    primary.kill()
    sentinel.wait_for_log("-failover-abort-no-good-slave")
    assert info(replica)["role"] == "slave"


def test_a_failover_does_not_wait_for_it(servers):
    deployment = Deployment(servers)
    deployment.failover_timeout_ms = 600_000
    primary, healthy = (deployment.add_node(Product.REDIS, binary=redis_8()) for _ in range(2))
    replica = deployment.add_node(Product.OCHRE)
    deployment.wait_for_replicas(primary, [healthy, replica])
    sentinel = deployment.add_sentinel(Product.OCHRE, monitor=f"127.0.0.1 {primary.port} 1")
    deployment.settle()
    expire_a_field(primary.client())
    halted_at(replica)
    catch_up(primary, healthy)
    primary.kill()
    sentinel.wait_for_log("+switch-master")
    assert (info(replica)["master_port"], halted_at(replica)) == (str(healthy.port), "HPEXPIREAT")


def test_a_cluster_elects_it_only_by_force(servers):
    cluster = Cluster(servers, "--cluster-replica-validity-factor", 0)
    primary, _, _, replica = cluster.build([Product.VALKEY, *[Product.OCHRE] * 2], [Product.OCHRE])
    expire_a_field(primary.server.client(), tag_for(0))
    halted_at(replica.server)
    assert "lacks writes" in replica("CLUSTER", "FAILOVER").text
    cluster.kill(primary)
    for node in cluster.nodes:
        node.run("CONFIG", "SET", "cluster-node-timeout", 1000)
    replica.server.wait_for_log("no recent and whole copy")
    assert replica.myself().primary
    replica.run("CLUSTER", "FAILOVER", "TAKEOVER")
    assert replica("PING").text == "PONG"
    assert not replica.myself().primary
