"""MIGRATE: to and from the peers, to targets that fail, and beside other clients."""

import random
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from harness import (
    OK,
    Client,
    Error,
    Null,
    Product,
    Status,
    dataset_differences,
    dump_dataset,
    encode,
    wait_until,
)
from harness.server import io_threads
from harness.waiting import DEADLINE
from replication.topology import catch_up, replica_of, start

HOST = "127.0.0.1"
PATIENT = int(DEADLINE * 1000)
NOKEY = Status("NOKEY")
CANNOT_READ = Error("IOERR error or timeout reading to target instance")


def migrate(target, *keys, db=0, timeout=PATIENT, options=()):
    return ("MIGRATE", HOST, target.port, "", db, timeout, *options, "KEYS", *keys)


class FakeTarget:
    """A target that answers only when the test tells it to."""

    def __init__(self, servers):
        self._servers = servers
        self._listener = servers.enter_context(socket.create_server((HOST, 0)))
        self._listener.settimeout(DEADLINE)
        self.port = self._listener.getsockname()[1]

    def receive(self, count=1):
        """Accepts a connection, and returns the keys of its first commands."""
        connection, _ = self._listener.accept()
        connection.settimeout(DEADLINE)
        self.link = self._servers.enter_context(Client(connection))
        return [self.link.read()[1] for _ in range(count)]

    def confirm(self, count=1):
        self.link.send_raw(b"+OK\r\n" * count)


@pytest.fixture
def fake(servers):
    return FakeTarget(servers)


def take_off(source, fake):
    """Leaves the list `k` in flight. Returns the client that waits for it."""
    mover = source.client()
    assert mover("RPUSH", "k", "old") == 1
    mover.send(*migrate(fake, "k"))
    assert fake.receive() == [b"k"]
    return mover


def is_transferring(server):
    for name in Path(f"/proc/{server.pid}/task").glob("*/comm"):
        with suppress(OSError):
            if name.read_text().strip() == "ochre-migrate":
                return True
    return False


def is_silent(server):
    with server.client() as client:
        client.socket.settimeout(0.2)
        try:
            client("PING")
        except TimeoutError:
            return True
    return False


def wait_for_blocked(client, count):
    wait_until(lambda: client.info()["blocked_clients"] == str(count), f"{count} blocked clients")


@pytest.mark.parametrize("product", list(Product))
def test_every_type_arrives_whole(servers, client, product):
    target, many = servers.start(product), [f"member{n}" for n in range(600)]
    client.pipeline(
        [
            ("SET", "string", random.randbytes(300_000), "EX", 1000),
            ("RPUSH", "list", *many),
            ("SADD", "set", *many),
            ("SADD", "small set", "a", "b"),
            ("SADD", "integers", 1, 2),
            ("HSET", "hash", *many),
            ("ZADD", "zset", "1.5", "a", "-inf", "b"),
            ("XADD", "stream", "1-1", "f", "v"),
            ("XGROUP", "CREATE", "stream", "group", 0),
            ("XREADGROUP", "GROUP", "group", "consumer", "STREAMS", "stream", ">"),
        ]
    )
    before = dump_dataset(client)
    assert client(*migrate(target, "missing", *client("KEYS", "*"))) == OK
    assert client("DBSIZE") == 0
    assert dataset_differences(before, dump_dataset(target.client()), PATIENT) == []


def test_keys_arrive_from_redis(servers, ochre, client):
    redis = servers.redis().client()
    assert redis("HSET", "k", "f", "v") == 1
    assert redis(*migrate(ochre, "k")) == OK
    assert client("HGET", "k", "f") == b"v"


def test_options_act_as_in_redis(servers):
    def story(source, target):
        here, there = source.client(), target.client()
        assert there("ACL", "SETUSER", "u", "on", ">p", "+@all", "~a") == OK
        steps = [
            ("MSET", "a", 1, "b", 2, "c", 3, "", 4),
            ("MIGRATE", HOST, target.port, "a", 0, PATIENT, "COPY"),
            migrate(target, "a", "b"),
            migrate(target, "a", options=["REPLACE", "COPY"]),
            migrate(target, "c", db=3),
            migrate(target, "c"),
            ("MIGRATE", HOST, target.port, "", 0, PATIENT),
            ("SET", "d", 5),
            migrate(target, "d", "a", options=["REPLACE", "AUTH2", "u", "p"]),
            migrate(target, "d", options=["AUTH2", "u", "wrong"]),
            ("MIGRATE", HOST, servers.port(), "d", 0, PATIENT, "AUTH"),
        ]
        replies = here.pipeline(steps)
        return replies, sorted(here("KEYS", "*")), dump_dataset(there)

    ours, theirs = (story(source, servers.redis()) for source in (servers.ochre(), servers.redis()))
    assert ours == theirs
    assert NOKEY in ours[0]


def test_a_refused_database_or_password_sends_nothing(servers, client):
    target = servers.ochre()
    client("SET", "k", 1)
    assert "DB index is out of range" in client(*migrate(target, "k", db=99)).text
    assert "WRONGPASS" in client(*migrate(target, "k", options=["AUTH2", "u", "p"])).text
    assert (client("EXISTS", "k"), target.client()("DBSIZE")) == (1, 0)


def test_a_connection_is_reused_but_its_password_is_not(servers, client):
    target = servers.ochre("--requirepass", "secret")
    there = target.client()
    there("AUTH", "secret")
    client("MSET", "a", 1, "b", 2, "c", 3)
    before = int(there.info()["total_connections_received"])
    for key in "ab":
        assert client(*migrate(target, key, options=["AUTH", "secret"])) == OK
    assert int(there.info()["total_connections_received"]) == before + 1
    assert client.info()["migrate_cached_sockets"] == "1"
    assert "NOAUTH" in client(*migrate(target, "c")).text


def test_a_connection_that_the_target_has_closed_is_replaced(servers, client):
    target = servers.ochre()
    client("MSET", "a", 1, "b", 2)
    assert client(*migrate(target, "a")) == OK
    target.restart()
    assert client(*migrate(target, "b")) == OK


def test_the_count_of_memory_stays_true_over_many_flights(servers, client):
    copy = migrate(servers.ochre(), "k", options=["COPY", "REPLACE"])
    # The count stops at zero, so it needs room to fall.
    client("MSET", "k", 1, "ballast", bytes(4 << 20))

    def used_after(flights):
        assert {client(*copy) for _ in range(flights)} == {OK}
        return int(client.info()["used_memory"])

    assert abs(used_after(1) - used_after(200)) < 400_000


def test_passwords_stay_out_of_the_slow_log(servers, fake):
    client = servers.ochre("--slowlog-log-slower-than", 0).client()
    for options in (["AUTH", "secret"], ["COPY", "AUTH2", "secret", "secret"]):
        assert client(*migrate(fake, "k", options=options)) == NOKEY
    log = repr(client("SLOWLOG", "GET"))
    assert (log.count("secret"), log.count("(redacted)")) == (0, 3)


def test_an_unreachable_or_silent_target_gets_no_key(servers, client, fake):
    client("SET", "k", 1)
    refused = client("MIGRATE", HOST, servers.port(), "k", 0, PATIENT)
    assert refused == Error("IOERR error or timeout connecting to the client")
    assert client(*migrate(fake, "k", timeout=50)).text.startswith("IOERR")
    assert client("GET", "k") == b"1"
    assert client.info()["migrate_cached_sockets"] == "0"


@pytest.mark.parametrize("ending", [b"", b"+O", b"HTTP/1.1 400 Bad Request\r\n", b"+QUEUED\r\n"])
def test_only_confirmed_keys_are_deleted(client, fake, ending):
    client("MSET", "a", 1, "b", 2, "c", 3)
    client.send(*migrate(fake, "a", "b", "c"))
    assert fake.receive(3) == [b"a", b"b", b"c"]
    fake.link.send_raw(b"+OK\r\n" + ending)
    fake.link.close()
    assert client.read() == CANNOT_READ
    assert client("MGET", "a", "b", "c") == [Null.BULK, b"2", b"3"]


def test_other_commands_go_on_during_a_flight(ochre, client, fake):
    mover = take_off(ochre, fake)
    assert client("LRANGE", "k", 0, -1) == [b"old"]
    assert client("SET", "other", 1) == OK
    assert client("PUBLISH", "k", 1) == 0
    assert client("EVAL_RO", "return redis.call('LLEN', 'k')", 0) == 1
    fake.confirm()
    assert mover.read() == OK


WRITES = {
    "command": [("RPUSH", "k", "new")],
    "destination": [("RENAME", "other", "k")],
    "other database": [
        ("SELECT", 1),
        ("RPUSH", "x", "new"),
        ("COPY", "x", "k", "DB", 0, "REPLACE"),
    ],
    "undeclared key": [("EVAL", "return redis.call('RPUSH', 'k', 'new')", 0)],
    "flush": [("FLUSHALL",), ("RPUSH", "k", "new")],
    "swap": [
        ("SELECT", 1),
        ("RPUSH", "x", "new"),
        ("SWAPDB", 0, 1),
        ("SELECT", 0),
        ("RENAME", "x", "k"),
    ],
    "transaction": [("MULTI",), ("RPUSH", "k", "new"), ("EXEC",)],
}


@pytest.mark.parametrize("commands", WRITES.values(), ids=WRITES)
def test_a_write_to_a_key_in_flight_waits_and_is_not_lost(ochre, client, fake, commands):
    client("RPUSH", "other", "new")
    mover, writer = take_off(ochre, fake), ochre.client()
    for command in commands:
        writer.send(*command)
    wait_for_blocked(client, 2)
    fake.confirm()
    assert mover.read() == OK
    assert not [reply for _ in commands if isinstance(reply := writer.read(), Error)]
    assert client("LRANGE", "k", 0, -1) == [b"new"]


def test_what_was_queued_or_blocked_before_the_flight_waits_too(ochre, client, fake):
    queued, blocked = ochre.client(), ochre.client()
    queued.pipeline([("MULTI",), ("RPUSH", "k", "queued")])
    blocked.send("BLMOVE", "source", "k", "LEFT", "RIGHT", 0)
    wait_for_blocked(client, 1)
    mover = take_off(ochre, fake)
    queued.send("EXEC")
    assert client("RPUSH", "source", "moved") == 1
    wait_for_blocked(client, 3)
    fake.confirm()
    assert (mover.read(), blocked.read(), queued.read()) == (OK, b"moved", [2])
    assert client("LRANGE", "k", 0, -1) == [b"moved", b"queued"]


def test_a_flight_ends_without_its_client(ochre, client, fake):
    take_off(ochre, fake).close()
    wait_for_blocked(client, 0)
    fake.confirm()
    assert client("RPUSH", "k", "new") == 1


def test_a_key_that_expires_in_flight_is_not_written_meanwhile(ochre, client, fake):
    mover, writer = ochre.client(), ochre.client()
    mover.send_raw(encode("SET", "k", "old", "PX", 500) + encode(*migrate(fake, "k")))
    assert fake.receive() == [b"k"]
    wait_until(lambda: client("EXISTS", "k") == 0, "the key to expire")
    writer.send("SET", "k", "new")
    wait_for_blocked(client, 2)
    fake.confirm()
    assert [mover.read(), mover.read(), writer.read()] == [OK] * 3
    assert client("GET", "k") == b"new"


def test_a_pause_delays_the_deletion(ochre, client, fake):
    mover = take_off(ochre, fake)
    assert client("CLIENT", "PAUSE", PATIENT, "WRITE") == OK
    fake.confirm()
    wait_until(lambda: not is_transferring(ochre), "the transfer to end")
    assert [client("EXISTS", "k") for _ in range(2)] == [1, 1]
    assert client("CLIENT", "UNPAUSE") == OK
    assert (mover.read(), client("EXISTS", "k")) == (OK, 0)


def test_a_server_that_was_a_replica_meanwhile_deletes_nothing(servers, ochre, client, fake):
    primary = start(servers)
    primary.client()("RPUSH", "k", "the primary's")
    take_off(ochre, fake)
    assert client("REPLICAOF", HOST, primary.port) == OK
    catch_up(primary, ochre)
    assert client("REPLICAOF", "NO", "ONE") == OK
    fake.confirm()
    assert client("RPUSH", "k", "new") == 2


@pytest.mark.parametrize("threads", [1, 4])
def test_a_transaction_or_a_script_waits_for_its_migrate(servers, threads):
    client, target = servers.ochre(*io_threads(threads)).client(), servers.ochre()
    client("MSET", "a", 1, "b", 2)
    replies = client.pipeline([("MULTI",), migrate(target, "a"), ("EXISTS", "a"), ("EXEC",)])
    assert replies[-1] == [OK, 0]
    assert client("EVAL", "return redis.call(unpack(ARGV))", 0, *migrate(target, "b")) == OK
    assert (client("DBSIZE"), target.client()("MGET", "a", "b")) == (0, [b"1", b"2"])


def test_replicas_and_the_log_see_a_deletion(servers):
    source, target = start(servers, "--appendonly", "yes"), servers.ochre()
    replica, client = replica_of(servers, source), source.client()
    client("MSET", "moved", 1, "busy", 2, "copied", 3)
    target.client()("SET", "busy", 0)
    assert "BUSYKEY" in client(*migrate(target, "busy", "moved")).text
    assert client("WAIT", 1, 0) == 1
    assert replica.client()("EXISTS", "moved") == 0
    assert client(*migrate(target, "copied", options=["COPY"])) == OK
    source.kill()
    assert sorted(source.start().client()("KEYS", "*")) == [b"busy", b"copied"]


def test_no_increment_is_lost_while_a_counter_is_moved_again_and_again(servers, ochre, client):
    target, writers, each = servers.ochre(), 3, 300
    there, script = target.client(), "return redis.call('INCR', 'n')"

    def write(writer):
        for turn in range(each):
            assert writer(*(("INCR", "n") if turn % 2 else ("EVAL", script, 0))) > 0

    def collect():
        return int(there("GETDEL", "n")) if client(*migrate(target, "n")) == OK else 0

    total = 0
    with ThreadPoolExecutor(writers) as pool:
        running = [pool.submit(write, ochre.client()) for _ in range(writers)]
        while not all(future.done() for future in running):
            total += collect()
    assert [future.exception() for future in running] == [None] * writers
    assert total + collect() == writers * each


def test_an_answer_that_arrives_during_a_long_command_is_in_time(servers, fake):
    source = servers.ochre("--busy-reply-threshold", 4000, "--io-threads", 2)
    mover, spinner = source.client(), source.client()
    assert mover("SET", "k", 1) == OK
    mover.send(*migrate(fake, "k", timeout=3000))
    assert fake.receive() == [b"k"]
    spinner.send("EVAL_RO", "while true do end", 0)
    wait_until(lambda: is_silent(source), "the script to start")
    fake.confirm()
    wait_until(lambda: source.client()("SCRIPT", "KILL") == OK)
    assert mover.read() == OK
