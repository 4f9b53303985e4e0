"""`maxmemory` counts what would be in use if every snapshot and every other reader had finished."""

import random
import socket

import pytest

from harness import OK, Error, Product, dataset_differences, dump_dataset, wait_until
from harness.waiting import DEADLINE

KB, MB = 2**10, 2**20
# Microseconds for each key: the snapshot lasts until something cancels it.
ENDLESS = ["--rdb-key-save-delay", 1_000_000_000]
# Only the keys that a test gives a deadline can go.
VOLATILE = ["--maxmemory-policy", "volatile-lru"]
FOR_REPLICAS = ["--repl-diskless-sync-delay", 0, "--repl-backlog-size", "16kb"]
# With its header, it takes a block of 128 KB.
MEMBER = 127 * KB

ADD = {
    "string": lambda key, n, member: ("APPEND", key, member),
    "list": lambda key, n, member: ("RPUSH", key, member),
    "hash": lambda key, n, member: ("HSET", key, n, member),
    "hash-fields": lambda key, n, member: ("HSET", key, member, n),
    "set": lambda key, n, member: ("SADD", key, member),
    "zset": lambda key, n, member: ("ZADD", key, n, member),
    "stream": lambda key, n, member: ("XADD", key, "*", "field", member),
}
COLLECTIONS = [kind for kind in ADD if kind != "string"]


def run(client, commands):
    """One at a time, since a client's own buffers count."""
    for command in commands:
        reply = client(*command)
        assert not isinstance(reply, Error), reply


def fill(client, kind, key, members=32):
    """Store 4 MB that do not compress."""
    if kind == "string":
        return run(client, [("SET", key, random.randbytes(members * MEMBER))])
    run(client, (ADD[kind](key, n, random.randbytes(MEMBER)) for n in range(members)))


def fill_with_small_fields(client, key, value="x" * 200):
    for first in range(0, 10_000, 100):
        run(client, [("HSET", key, *(it for n in range(first, first + 100) for it in (n, value)))])


def write(client, prefix, megabytes):
    run(client, (("SET", f"{prefix}:{n}", bytes(MEMBER)) for n in range(8 * megabytes)))


def used(client):
    return int(client.info("memory")["used_memory"])


def evicted(client):
    return int(client.info("stats")["evicted_keys"])


def leave_room(client, room):
    limit = used(client) + room
    assert client("CONFIG", "SET", "maxmemory", limit) == OK
    return limit


def deaf_client(server):
    """A connection on which large output stalls until the test reads it."""
    client = server.client()
    client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 * KB)
    return client


def ask_for_sync(server, *capabilities):
    replica = deaf_client(server)
    assert replica("REPLCONF", "capa", "psync2", *capabilities) == OK
    replica.send("PSYNC", "?", -1)
    return replica


def is_snapshotting(client):
    return client.info("persistence")["current_save_keys_total"] != "0"


SNAPSHOTS = {
    "save": (ENDLESS, lambda server: server.client()("BGSAVE")),
    "rewrite": (ENDLESS, lambda server: server.client()("BGREWRITEAOF")),
    "sync-by-disk": (ENDLESS, ask_for_sync),
    "sync-diskless": (ENDLESS, lambda server: ask_for_sync(server, "capa", "eof")),
    "stalled-replica": (
        ["--repl-spill-limit", 0],
        lambda server: ask_for_sync(server, "capa", "eof"),
    ),
}


@pytest.mark.parametrize("snapshot", SNAPSHOTS)
def test_evicting_a_value_that_a_snapshot_holds_makes_room_of_its_size(servers, snapshot):
    flags, start = SNAPSHOTS[snapshot]
    server = servers.ochre(*VOLATILE, *FOR_REPLICAS, *flags)
    client, kinds = server.client(), list(ADD)
    for kind in kinds:
        fill(client, kind, kind)
        client("EXPIRE", kind, 1000)
    leave_room(client, 2 * MB)
    start(server)
    wait_until(lambda: is_snapshotting(client), "the snapshot")

    for left in reversed(range(len(kinds))):
        write(client, left, 4)
        assert client("EXISTS", *kinds) == left
    assert is_snapshotting(client)


def test_small_writes_beside_a_snapshot_of_large_strings_leave_both_whole(servers):
    flags = ["--maxmemory-policy", "allkeys-lru", "--repl-spill-limit", 0]
    server = servers.ochre(*flags, *FOR_REPLICAS)
    client = server.client()
    for n in range(6):
        fill(client, "string", f"large:{n}")
    cut = dump_dataset(client)
    leave_room(client, MB)
    replica = ask_for_sync(server, "capa", "eof")
    wait_until(lambda: "send_bulk" in client.info("replication").get("slave0", ""), "the snapshot")

    for first in range(0, 3000, 50):
        writes = (("SET", n, bytes(1000)) for n in range(first, first + 50))
        assert set(client.pipeline(writes)) == {OK}
    assert is_snapshotting(client)
    # The first MB of small values fits, and the first large value to go makes room for the rest.
    assert client("DBSIZE") > 500
    assert client("EXISTS", *(f"large:{n}" for n in range(6))) >= 5

    with replica.socket.makefile("rb") as stream:
        mark = next(line for line in stream if line.startswith(b"$EOF:"))[5:-2]
        received = bytearray()
        while not received.endswith(mark):
            received += stream.read1() or pytest.fail("the link closed")
    loaded = servers.prepare(Product.OCHRE)
    (loaded.folder / "dump.rdb").write_bytes(received.removesuffix(mark))
    assert not dataset_differences(cut, dump_dataset(loaded.start().client()))


def test_a_write_during_a_snapshot_copies_no_large_member(servers):
    client = servers.ochre(*ENDLESS).client()
    for kind in COLLECTIONS:
        fill(client, kind, kind)
    client("BGSAVE")
    growth = {}
    for kind in COLLECTIONS:
        before = used(client)
        run(client, [ADD[kind](kind, 1, "small")])
        growth[kind] = used(client) - before
    assert max(growth.values()) < MEMBER, growth


def test_a_snapshot_copies_no_large_key(servers):
    client = servers.ochre(*ENDLESS).client()
    run(client, (("SET", bytes([n]) * MEMBER, "value") for n in range(32)))
    before = used(client)
    client("BGSAVE")
    run(client, (("SET", bytes([n]) * MEMBER, "other") for n in range(32)))
    assert used(client) - before < MB


def test_the_copies_that_writes_make_for_a_snapshot_evict_nothing(servers):
    client = servers.ochre(*VOLATILE, *ENDLESS).client()
    fill_with_small_fields(client, "small")
    fill(client, "hash", "large")
    fill(client, "string", "string")
    client("SET", "victim", "value", "EX", 1000)
    limit = leave_room(client, MB)
    client("BGSAVE")

    fill_with_small_fields(client, "small", "y" * 200)
    fill(client, "hash", "large")
    run(client, [("SETRANGE", "string", 0, "changed")])
    assert evicted(client) == 0
    assert used(client) > limit + 8 * MB
    # Nor do they make room.
    replies = [client("SET", n, bytes(MEMBER)) for n in range(16)]
    assert 4 <= replies.count(OK) <= 8


def test_a_database_that_is_flushed_under_a_snapshot_makes_room_of_its_size(servers):
    client = servers.ochre(*ENDLESS).client()
    # A sample of keys would miss the large one, or make too much of it. The cursor stops early on.
    client.pipeline(("SET", n, bytes(4000)) for n in range(1000))
    client("SELECT", 1)
    client.pipeline(("SET", n, n) for n in range(5000))
    fill(client, "hash", "large", 64)
    leave_room(client, 0)
    client("BGSAVE")
    wait_until(lambda: int(client.info("persistence")["current_cow_size"]) > 2 * MB, "the cursor")
    assert client("FLUSHDB", "ASYNC") == OK
    assert client("CONFIG", "SET", "maxmemory-eviction-tenacity", 100) == OK
    replies = [client("SET", n, bytes(MEMBER)) for n in range(80)]
    assert 60 <= replies.count(OK) <= 70


def test_evicting_a_value_that_a_slow_client_reads_makes_room(servers):
    server = servers.ochre(*VOLATILE)
    client, value = server.client(), random.randbytes(64 * MEMBER)
    readers = [deaf_client(server) for _ in range(3)]
    for n, reader in enumerate(readers):
        client("SET", n, value, "EX", 1000)
        reader.send("GET", n)
    wait_until(lambda: client.info("stats")["keyspace_hits"] == "3", "the replies")
    leave_room(client, MB)
    write(client, "new", 4)
    assert evicted(client) == 1
    assert readers[0].read() == value


@pytest.mark.parametrize(
    "removal", [("UNLINK", "hash"), ("FLUSHDB", "ASYNC")], ids=lambda it: it[0]
)
def test_no_key_is_evicted_in_place_of_one_that_is_being_freed(servers, removal):
    client = servers.ochre(*VOLATILE).client()
    client("SET", "victim", "value", "EX", 1000)
    client("SELECT", 1)
    fill_with_small_fields(client, "hash")
    leave_room(client, 256 * KB)
    client("MULTI")
    swap = [removal, ["SETRANGE", "new", 2 * MB - 1, "x"], ["EXEC"], ["SET", "next", "value"]]
    replies = client.pipeline(swap)
    assert (replies[-1], evicted(client)) == (OK, 0)


def test_logging_the_eviction_of_a_large_key_evicts_no_more(servers):
    flags = ["--maxmemory-policy", "allkeys-lru", "--maxmemory-eviction-tenacity", 100]
    client = servers.ochre(*flags, "--appendonly", "yes").client()
    run(client, (("SET", bytes([n]) * MEMBER, "value") for n in range(48)))
    leave_room(client, -2 * MB)
    assert 28 <= client("DBSIZE") <= 35


COPIES = {kind: (kind, lambda to: ("COPY", "source", to)) for kind in ADD} | {
    "sunionstore": ("set", lambda to: ("SUNIONSTORE", to, "source")),
    "zunionstore": ("zset", lambda to: ("ZUNIONSTORE", to, 1, "source")),
    "zrangestore": ("zset", lambda to: ("ZRANGESTORE", to, "source", 0, -1)),
    "sort": ("list", lambda to: ("SORT", "source", "BY", "nosort", "STORE", to)),
    "bitop": ("string", lambda to: ("BITOP", "OR", to, "source")),
}


@pytest.mark.parametrize("form", COPIES)
def test_a_copy_counts_when_it_is_accepted(client, form):
    kind, copy = COPIES[form]
    fill(client, kind, "source", 8)
    leave_room(client, 5 * MB // 2)
    replies = [client(*copy(n)) for n in range(6)]
    assert [isinstance(it, Error) and it.text[:3] for it in replies] == 3 * [False] + 3 * ["OOM"]


def test_deletions_from_copies_take_no_memory(client):
    fill_with_small_fields(client, "source")
    limit = leave_room(client, 5 * MB)
    copies = [n for n in range(20) if client("COPY", "source", n) == 1]
    run(client, (("HDEL", copy, *range(100)) for copy in copies))
    assert used(client) < limit + 3 * MB
    assert client("HLEN", "source") == 10_000


def test_migrate_copies_no_key_and_evicting_one_on_its_way_makes_room(servers):
    server = servers.ochre(*VOLATILE)
    client = server.client()
    for n in range(3):
        fill(client, "hash", n)
        client("EXPIRE", n, 1000)
    leave_room(client, 2 * MB)
    with socket.create_server(("127.0.0.1", 0)) as target:
        target.settimeout(DEADLINE)
        host, port = target.getsockname()
        server.client().send("MIGRATE", host, port, "", 0, 1_000_000, "KEYS", 0, 1, 2)
        with target.accept()[0] as link:
            link.settimeout(DEADLINE)
            assert link.recv(1) == b"*"
            assert client("DBSIZE") == 3
            write(client, "new", 4)
            assert evicted(client) == 1


def test_writes_that_are_spilled_for_a_syncing_replica_evict_nothing(servers):
    limit = ["--client-output-buffer-limit", "replica 16mb 0 0"]
    server = servers.ochre(*VOLATILE, *FOR_REPLICAS, *ENDLESS, *limit)
    client = server.client()
    client("SET", "victim", "value", "EX", 1000)
    leave_room(client, 2 * MB)
    ask_for_sync(server)
    wait_until(lambda: is_snapshotting(client), "the snapshot")
    run(client, (("SET", "key", bytes(MEMBER)) for _ in range(160)))
    assert int(client.info()["sync_spilled_bytes"]) > 0 and is_snapshotting(client)
    assert evicted(client) == 0


def test_a_large_write_that_a_replica_is_slow_to_read_evicts_nothing(servers):
    server = servers.ochre(*VOLATILE, *FOR_REPLICAS)
    client = server.client()
    client("SET", "victim", "value", "EX", 1000)
    ask_for_sync(server)
    wait_until(lambda: "online" in client.info("replication").get("slave0", ""), "the sync")
    limit = used(client) + 3 * MB
    run(client, [("SET", "key", bytes(12 * MB)), ("SET", "key", bytes(MEMBER))])
    client("CONFIG", "SET", "maxmemory", limit)
    assert (client("DBSIZE"), evicted(client)) == (2, 0)
    assert used(client) > limit


@pytest.mark.parametrize("link", ["online", "syncing"])
def test_a_write_that_several_replicas_wait_for_is_left_out_once(servers, link):
    limit = ["--client-output-buffer-limit", "replica 32mb 0 0"]
    flags = ENDLESS if link == "syncing" else []
    server = servers.ochre(*FOR_REPLICAS, *limit, *flags, "--appendonly", "yes")
    client = server.client()
    client("SET", "key", "value")
    for _ in range(3):
        ask_for_sync(server)
    state = "online" if link == "online" else "state="
    wait_until(lambda: str(client.info("replication")).count(state) >= 3, "the replicas")

    def counted():
        memory = client.info("memory")
        return int(memory["used_memory"]) - int(memory["mem_not_counted_for_evict"])

    before = counted()
    run(client, [("SET", "key", bytes(20 * MB - KB))])
    assert counted() - before > 19 * MB
    wait_until(lambda: 19 * MB < counted() - before < 22 * MB, "only the value to count")


def test_the_backlog_counts_up_to_its_size(servers):
    server = servers.ochre("--repl-diskless-sync-delay", 0, "--repl-backlog-size", "4mb")
    client = server.client()
    ask_for_sync(server)
    wait_until(lambda: "online" in client.info("replication").get("slave0", ""), "the sync")
    leave_room(client, 3 * MB)
    replies = [client("SET", "key", bytes(MEMBER)) for _ in range(32)]
    assert 16 <= replies.count(OK) <= 24
