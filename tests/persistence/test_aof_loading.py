"""What a server makes of the append-only files that it finds, and how they are repaired."""

import random
import subprocess
import time

import pytest

from harness import OK, Client, Error, Product, dump_dataset, encode, tool, wait_until
from harness.programs import built
from harness.server import ServerExitedError
from persistence.append_only import (
    FOLDER,
    MANIFEST,
    ON,
    check_aof,
    contents,
    last_increment,
    rewrite,
    start_on_copy,
)

FIRST = encode("SET", "a", 1)
SECOND = encode("SET", "b", 2)


def with_increments(servers, *logs, flags=()):
    server = servers.prepare(Product.OCHRE, *ON, *flags)
    folder = server.folder / FOLDER
    folder.mkdir()
    names = {n: f"appendonly.aof.{n}.incr.aof" for n in range(1, len(logs) + 1)}
    (folder / MANIFEST).write_text("".join(f"file {names[n]} seq {n} type i\n" for n in names))
    for name, log in zip(names.values(), logs, strict=True):
        (folder / name).write_bytes(log)
    return server


def refusal(server):
    """The log of a server that does not start, and that changes no file."""
    before = contents(server.folder)
    log = server.fail_to_start()
    assert contents(server.folder) == before
    return log


TORN_TAILS = {
    "command": SECOND[:-3],
    "transaction": encode("MULTI") + SECOND,
    "annotation": b"#TS:17",
    "zeros": SECOND[:9] + bytes(5000),
}


@pytest.mark.parametrize("tail", TORN_TAILS)
def test_a_torn_tail_is_cut_if_that_is_allowed(servers, tail):
    server = with_increments(
        servers, FIRST + TORN_TAILS[tail], flags=["--aof-load-truncated", "no"]
    )
    assert f"offset {len(FIRST)}" in refusal(server)
    server.restart(*ON)
    assert f"is cut at offset {len(FIRST)}" in server.log()
    assert server.client()("SET", "c", 3) == OK
    server.kill()
    assert sorted(server.start().client()("KEYS", "*")) == [b"a", b"c"]


DAMAGE = {
    "junk": b"junk\r\n",
    "length": b"*2\r\n$3\r\nDEL\r\n$99999999999\r\na\r\n",
    "unknown command": encode("NOSUCH", "a"),
    "arity": encode("SET", "a"),
    "stray exec": encode("EXEC"),
    "database": encode("SELECT", 16),
    "no write": encode("SUBSCRIBE", "news"),
    "syntax": encode("SET", "a", 1, "NZ"),
    "number": encode("INCRBY", "a", "1x"),
    "payload": encode("RESTORE", "c", 0, "not a payload"),
    "library": encode("FUNCTION", "LOAD", "#!lua name=x\n("),
    "script": encode("EVAL", "(", 0),
    "digest": encode("EVALSHA", "0" * 40, 0),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_stops_the_start_and_is_located(servers, damage):
    log = refusal(with_increments(servers, FIRST + DAMAGE[damage] + SECOND))
    assert "appendonly.aof.1.incr.aof" in log
    assert f"offset {len(FIRST)}" in log


def test_damage_inside_a_transaction_is_located(servers):
    log = refusal(with_increments(servers, encode("MULTI") + DAMAGE["syntax"] + encode("EXEC")))
    assert f"offset {len(encode('MULTI'))}: SET failed" in log


# The first of each pair is kept out of the log, which makes the second fail when it is replayed.
HIDDEN_CAUSES = [
    ("DEL text", "RPUSH text a"),
    ("SET text 1", "INCRBY text 2"),
    ("SET most 1", "INCR most"),
    ("SET gone 1", "RENAME gone other"),
    ("RPUSH list b", "LSET list 1 c"),
    ("HSET hash f 1", "HINCRBY hash f 1"),
    ("DEL zset", "ZINCRBY zset -inf m"),
    ("LSET list 0 1", "SORT list STORE sorted"),
    ("DEL text", "PFADD text a"),
    ("XADD gone 1 f v", "XGROUP CREATE gone g 0"),
    ("XGROUP CREATE stream h 0", "XGROUP CREATECONSUMER stream h c"),
    ("XGROUP DESTROY stream g", "XGROUP CREATE stream g 0"),
    ("DEL stream", "XADD stream 1 f v"),
]


def test_a_log_in_which_redis_itself_has_left_commands_that_fail_loads(servers):
    redis = servers.redis(*ON)
    client = redis.client()
    keys = [f"SET most {2**63 - 1}", "SET text a", "RPUSH list a", "HSET hash f a"]
    keys += ["ZADD zset inf m", "XADD stream 5 f v", "XGROUP CREATE stream g 0"]
    hide = "redis.set_repl(redis.REPL_NONE) redis.call(unpack(ARGV))"
    for hidden, logged in HIDDEN_CAUSES:
        commands = [["FLUSHALL"], *map(str.split, keys), ["EVAL", hide, 0, *hidden.split()]]
        replies = client.pipeline([*commands, logged.split()])
        assert not any(isinstance(reply, Error) for reply in replies), logged
    ochre = start_on_copy(servers, Product.OCHRE, redis)
    assert "A replayed" in ochre.log()
    assert ochre.client()("DBSIZE") == 6


@pytest.mark.parametrize("limit", ["rights", "replica", "replicas"])
def test_an_old_logs_scripts_run_past_every_refusal_and_may_fail_halfway(servers, limit):
    flags = {
        "rights": ["--user", "default", "on", "nopass", "~*", "+@all", "-set"],
        "replica": ["--replicaof", "127.0.0.1", servers.port(), "--replica-serve-stale-data", "no"],
        "replicas": ["--min-replicas-to-write", 1],
    }
    log = encode("EVAL", "redis.call('SET', 'a', 1) error('halfway')", 0)
    log += encode("MULTI") + encode("LLEN", "a") + SECOND + encode("EXEC")
    client = with_increments(servers, log, flags=flags[limit]).start().client()
    client("CONFIG", "SET", "replica-serve-stale-data", "yes")
    assert client("MGET", "a", "b") == [b"1", b"2"]


def test_only_the_last_file_may_be_torn(servers):
    server = with_increments(servers, FIRST + SECOND[:-1], SECOND)
    assert "not the last file" in refusal(server)
    assert "later files build on it" in check_aof("--fix", server.folder / FOLDER).stderr


@pytest.mark.parametrize("name", [MANIFEST, "appendonly.aof.1.incr.aof"])
def test_a_missing_file_stops_the_start(servers, name):
    server = with_increments(servers, FIRST, SECOND)
    (server.folder / FOLDER / name).unlink()
    assert name in refusal(server)


def test_mutated_files_load_or_are_refused(servers):
    source = servers.ochre(*ON)
    client = source.client()
    client.pipeline([["MULTI"], ["RPUSH", "l", 1, 2], ["XADD", "x", "*", "f", 1], ["EXEC"]])
    client.pipeline([["SELECT", 1], ["ZADD", "z", 1, "m"], ["SETEX", "s", 99, "v"], ["DEL", "z"]])
    log, rng, refused = last_increment(source.folder).read_bytes(), random.Random(1), 0
    for _ in range(25):
        at = rng.randrange(len(log))
        noise = bytes(rng.choices(b"0199*$#\r\n\0x", k=rng.randint(0, 3)))
        server = with_increments(servers, log[:at] + noise + log[at + rng.randint(1, 3) :])
        before = contents(server.folder)
        try:
            dump_dataset(server.start().client())
            assert server.stop() == 0
        except ServerExitedError as error:
            assert "status 1:" in str(error) and "offset" in str(error)
            assert contents(server.folder) == before
            refused += 1
    assert refused > 10


def test_fix_keeps_a_backup_and_leaves_a_running_server_alone(servers):
    server = with_increments(servers, damaged := FIRST + b"junk" + SECOND)
    folder, file = server.folder / FOLDER, last_increment(server.folder)
    report = check_aof(folder)
    assert (report.returncode, file.read_bytes()) == (1, damaged)
    assert f"offset {len(FIRST)}" in report.stderr
    assert check_aof("--fix", folder / MANIFEST).returncode == 0
    assert file.with_name(f"{file.name}.1.bak").read_bytes() == damaged
    assert server.start().client()("KEYS", "*") == [b"a"]
    file.write_bytes(damaged)
    assert "a server is using it" in check_aof("--fix", folder).stderr


def test_the_log_can_be_cut_back_to_a_time(servers):
    server = with_increments(servers, b"#TS:100\r\n" + FIRST + b"#TS:101\r\n" + SECOND)
    assert check_aof("--truncate-to-timestamp", "100", server.folder / FOLDER).returncode == 0
    assert server.start().client()("KEYS", "*") == [b"a"]


def refusal_to_cut(server, latest):
    before = contents(server.folder)
    report = check_aof("--truncate-to-timestamp", str(latest), server.folder / FOLDER)
    assert (report.returncode, report.stdout, contents(server.folder)) == (1, "", before)
    return report.stderr


def test_writes_of_unknown_age_are_not_taken_for_old_ones(servers):
    stamp = b"#TS:101\r\n"
    for logs in [FIRST], [FIRST + stamp + SECOND], [FIRST, stamp], [b"#TS:99\r\n" + FIRST, SECOND]:
        assert "without a timestamp" in refusal_to_cut(with_increments(servers, *logs), 100)
    # A timestamp that is early enough dates all that is before it.
    server = with_increments(servers, FIRST + b"#TS:100\r\n" + stamp + SECOND)
    assert check_aof("--truncate-to-timestamp", "100", server.folder / FOLDER).returncode == 0
    assert server.start().client()("KEYS", "*") == [b"a"]


@pytest.mark.parametrize("preamble", ["yes", "no"])
def test_a_log_cannot_be_cut_back_to_before_its_base(servers, preamble):
    before = int(time.time()) - 1
    flags = "--aof-timestamp-enabled", "yes", "--aof-use-rdb-preamble", preamble
    server = servers.ochre(*ON, *flags)
    assert server.client()("SET", "a", 1) == OK
    rewrite(server.client())
    assert server.client()("SET", "b", 1) == OK
    server.stop()
    assert "restore an older backup" in refusal_to_cut(server, before)
    now = str(int(time.time()) + 1)
    assert check_aof("--truncate-to-timestamp", now, server.folder / FOLDER).returncode == 0


def test_a_backup_that_fails_is_removed_and_nothing_is_cut(servers):
    folder = with_increments(servers, FIRST * 100 + SECOND[:-3]).folder / FOLDER
    before = contents(folder)
    fix = [tool("prlimit"), "--fsize=1000", built("ochre-admin"), "check-aof", "--fix", folder]
    report = subprocess.run(fix, capture_output=True, text=True)
    assert (report.returncode, contents(folder)) == (1, before)
    assert "File too large" in report.stderr


@pytest.mark.parametrize("preamble", [False, True])
def test_a_single_file_is_moved_into_the_folder(servers, preamble):
    start = FIRST
    if preamble:
        redis = servers.redis()
        redis.client().pipeline([["SET", "a", 1], ["SAVE"]])
        start = (redis.folder / "dump.rdb").read_bytes()
    server = servers.prepare(Product.OCHRE, *ON)
    script = encode("EVAL", "redis.call('SET', 'b', 2)", 0)
    (server.folder / "appendonly.aof").write_bytes(start + script + SECOND[:-1])
    assert server.start().client()("SET", "c", 3) == OK
    assert not (server.folder / "appendonly.aof").exists()
    server.kill()
    assert server.start().client()("MGET", "a", "b", "c") == [b"1", b"2", b"3"]


def test_the_log_is_obeyed_whatever_the_clock_and_the_limits_say(servers):
    log = [["SET", "k", 1, "PXAT", 1], ["INCR", "k"], ["PERSIST", "k"], ["BLPOP", "none", 0]]
    flags = ["--maxmemory", 1, "--maxmemory-policy", "noeviction", "--requirepass", "secret"]
    server = with_increments(servers, b"".join(encode(*c) for c in log), flags=flags)
    client = server.start().client()
    client("AUTH", "secret")
    wait_until(lambda: client.info("persistence")["loading"] == "0", "the load")
    assert client("GET", "k") == b"2"


def test_clients_see_loading_and_its_progress(servers):
    server = with_increments(servers, FIRST * 3000, flags=["--key-load-delay", 20_000])
    before = contents(server.folder)
    server.launch()
    server.wait_for_log("Loading the append-only file")
    with Client.tcp(server.port) as client:
        assert client("GET", "a") == Error("LOADING Redis is loading the dataset in memory")
        assert "loading" in client("CONFIG", "SET", "appendonly", "no").text
        assert client.info("persistence")["loading_total_bytes"] == str(len(FIRST) * 3000)
        wait_until(lambda: client.info("persistence")["loading_loaded_bytes"] != "0", "progress")
    assert server.stop() == 0
    assert contents(server.folder) == before


def test_two_servers_cannot_share_a_folder(servers):
    first = servers.ochre(*ON)
    assert "another process" in refusal(servers.prepare(Product.OCHRE, *ON, "--dir", first.folder))
    client = servers.ochre("--dir", first.folder).client()
    assert "another process" in client("CONFIG", "SET", "appendonly", "yes").text
    assert client.info("persistence")["aof_enabled"] == "0"
    assert first.client()("CONFIG", "SET", "appendonly", "no") == OK
    assert client("CONFIG", "SET", "appendonly", "yes") == OK
