"""When snapshots are written, what they hold, and what happens when they cannot be."""

from signal import Signals

import pytest

from harness import OK, Error, Status, dataset_differences, dump_dataset, encode, wait_until
from persistence import sample
from persistence.conditions import (
    finish_saving,
    on_small_filesystem,
    use_up_space,
    working_folder,
)

STARTED = Status("Background saving started")
# Microseconds for each key: the save lasts until something cancels it.
ENDLESS = ["--rdb-key-save-delay", 1_000_000_000]


def files(folder):
    return sorted(path.name for path in folder.iterdir())


def set_many(client, count, value):
    assert set(client.pipeline(("SET", f"key:{i}", value) for i in range(count))) == {OK}


def start_endless_save(server):
    client = server.client()
    client("SET", "key", "value")
    assert client("BGSAVE") == STARTED
    wait_until(lambda: any(server.folder.glob("temp-*.rdb")), "the temporary file")
    return client


def test_a_reload_loses_nothing(servers):
    client = servers.ochre("--enable-debug-command", "yes").client()
    sample.fill(client)

    def state():
        keys = sorted(client("KEYS", "*:*"))
        encodings = client.pipeline(("OBJECT", "ENCODING", key) for key in keys)
        return dump_dataset(client), encodings, client("XINFO", "STREAM", "stream", "FULL")

    before = state()
    assert client("DEBUG", "RELOAD") == OK
    assert state() == before
    assert client("FCALL", "answer", 0) == 42


def test_a_background_save_holds_the_moment_it_began(ochre, client):
    set_many(client, 5000, "old" * 300)
    sample.fill(client)
    cut = dump_dataset(client)
    changes = [("SET", f"key:{i}", "new") for i in range(0, 6000, 3)]
    changes += [("SADD", "set:many", "late"), ("DEL", "list:many"), ("SWAPDB", 0, 9)]
    changes += [("SELECT", 9), ("FLUSHDB",), ("FUNCTION", "FLUSH")]
    assert client.pipeline([("BGSAVE",), *changes])[0] == STARTED
    assert finish_saving(client) == "ok"
    assert int(client.info("persistence")["rdb_changes_since_last_save"]) >= 2000

    ochre.kill()
    client = ochre.start().client()
    assert dataset_differences(cut, dump_dataset(client)) == []
    assert client("FCALL", "answer", 0) == 42


def test_a_rule_saves_once_there_are_enough_changes(servers):
    server = servers.ochre("--save", "1 3")
    client = server.client()
    began = client("LASTSAVE")
    set_many(client, 2, "value")
    wait_until(lambda: int(client("TIME")[0]) > began + 2, "the rule's time to pass")
    assert files(server.folder) == []

    client("SET", "third", "value")
    wait_until(lambda: client("LASTSAVE") > began, "the save")
    info = client.info("persistence")
    assert (info["rdb_changes_since_last_save"], info["rdb_saves"]) == ("0", "1")
    server.kill()
    assert server.start().client()("DBSIZE") == 3


@pytest.mark.parametrize(
    ("flags", "how", "kept"),
    [
        (["--save", "900 1"], Signals.SIGTERM, 1),
        (["--save", "900 1"], Signals.SIGINT, 1),
        (["--save", "900 1"], [], 1),
        (["--save", "900 1"], ["NOSAVE", "NOW"], 0),
        (["--save", "900 1", "--shutdown-on-sigterm", "nosave"], Signals.SIGTERM, 0),
        ([], Signals.SIGTERM, 0),
        ([], [], 0),
        ([], ["SAVE"], 1),
        (["--shutdown-on-sigint", "save"], Signals.SIGINT, 1),
    ],
)
def test_shutdown_saves_as_asked(servers, flags, how, kept):
    server = servers.ochre(*flags)
    client = server.client()
    client("SET", "key", "value")
    if isinstance(how, Signals):
        server.signal(how)
    else:
        client.send("SHUTDOWN", *how)
    assert server.wait() == 0
    assert client.read_until_closed() == b""
    assert server.start().client()("DBSIZE") == kept


def test_a_signal_waits_for_the_end_of_a_script(servers):
    server = servers.ochre("--save", "900 1", "--busy-reply-threshold", 10)
    other = server.client()
    other("SET", "key", "value")
    server.client().send("EVAL", "while true do end", 0)
    wait_until(lambda: isinstance(other("PING"), Error), "the script to be busy")
    server.signal(Signals.SIGTERM)
    server.wait_for_log("when the running script ends")
    assert other("SCRIPT", "KILL") == OK
    assert server.wait() == 0
    assert files(server.folder) == ["dump.rdb"]


def test_a_server_that_cannot_save_stays_up_unless_forced(servers):
    server = servers.ochre("--save", "900 1")
    client = server.client()
    client("SET", "key", "value")
    (server.folder / "dump.rdb").mkdir()
    server.signal(Signals.SIGTERM)
    server.wait_for_log("can't exit")
    assert client("SHUTDOWN") == Error("ERR Errors trying to SHUTDOWN. Check logs.")
    assert client("GET", "key") == b"value"
    client.send("SHUTDOWN", "FORCE")
    assert server.wait() == 0
    assert files(server.folder) == ["dump.rdb"]


def test_only_one_save_runs_and_shutdown_removes_its_file(servers):
    server = servers.ochre(*ENDLESS)
    client = start_endless_save(server)
    for command in (["BGSAVE"], ["BGSAVE", "SCHEDULE"], ["SAVE"]):
        assert client(*command) == Error("ERR Background save already in progress")
    assert client.info("persistence")["current_save_keys_total"] == "1"
    assert server.stop() == 0
    assert files(server.folder) == []


def test_a_save_inside_a_transaction_waits_for_its_end(ochre, client):
    replies = client.pipeline([["MULTI"], ["SET", "a", 1], ["BGSAVE"], ["SET", "b", 2], ["EXEC"]])
    assert replies[-1] == [OK, Status("Background saving scheduled"), OK]
    wait_until((ochre.folder / "dump.rdb").exists, "the file")
    ochre.kill()
    assert ochre.start().client()("DBSIZE") == 2


@pytest.mark.parametrize(("rules", "left"), [("900 1", 0), ("", 1)])
def test_flushall_cancels_a_save_and_with_rules_empties_the_file(servers, rules, left):
    server = servers.ochre("--save", rules, *ENDLESS)
    assert server.client().pipeline([["SET", "saved", "value"], ["SAVE"]]) == [OK, OK]
    client = start_endless_save(server)
    assert client("FLUSHALL") == OK
    assert finish_saving(client) == "ok"
    assert files(server.folder) == ["dump.rdb"]
    server.kill()
    assert server.start().client()("DBSIZE") == left


def test_a_kill_during_a_save_leaves_the_previous_file(servers):
    server = servers.ochre(*ENDLESS)
    assert server.client().pipeline([["SET", "saved", "value"], ["SAVE"]]) == [OK, OK]
    start_endless_save(server)
    server.kill()
    assert server.start().client()("KEYS", "*") == [b"saved"]


def test_a_full_disk_stops_writes_until_a_save_succeeds(servers):
    server = servers.ochre("--save", "900 1", wrapper=on_small_filesystem("1m"))
    client, folder = server.client(), working_folder(server)
    client("SET", "key", "first")
    assert client("SAVE") == OK
    previous = (folder / "dump.rdb").read_bytes()
    ballast = use_up_space(server)

    client("SET", "key", "second")
    assert "No space left" in client("SAVE").text
    assert client("BGSAVE") == STARTED
    assert finish_saving(client) == "err"
    assert files(folder) == ["ballast", "dump.rdb"]
    assert (folder / "dump.rdb").read_bytes() == previous
    assert client("SET", "key", "third").text.startswith("MISCONF")
    assert client("PING").text.startswith("MISCONF")
    assert client("EVAL", "return redis.call('SET', 'a', 1)", 0).text.startswith("MISCONF")
    assert client("GET", "key") == b"second"

    client("CONFIG", "SET", "stop-writes-on-bgsave-error", "no")
    assert client("SET", "key", "third") == OK
    client("CONFIG", "SET", "stop-writes-on-bgsave-error", "yes", "save", "1 1")
    ballast.unlink()
    wait_until(lambda: client("SET", "other", "value") == OK, "the server to recover by itself")
    assert b"third" in (folder / "dump.rdb").read_bytes()


def test_writers_wait_when_the_disk_falls_far_behind_and_readers_do_not(servers):
    server = servers.ochre("--enable-debug-command", "yes", *ENDLESS)
    writer, reader = server.client(), server.client()
    set_many(writer, 8000, "x" * 10_000)
    assert writer("BGSAVE") == STARTED
    writer.send_raw(b"".join(encode("SET", f"key:{i}", "new") for i in range(8000)))

    def backlog():
        return int(reader.info("persistence")["current_cow_size"])

    wait_until(lambda: backlog() > 32 << 20, "the limit")
    assert all(reader("STRLEN", "key:7999") == 10_000 for _ in range(200))
    assert backlog() < 64 << 20
    # A save in the foreground ends the one that is stuck.
    assert reader("DEBUG", "RELOAD") == OK
    assert {writer.read() for _ in range(8000)} == {OK}


def test_a_save_does_not_make_eviction_take_more_keys(servers):
    client = servers.ochre("--maxmemory-policy", "allkeys-random", *ENDLESS).client()
    set_many(client, 2000, "x" * 10_000)
    limit = int(client.info("memory")["used_memory"]) - (2 << 20)
    assert client.pipeline([["BGSAVE"], ["CONFIG", "SET", "maxmemory", limit]]) == [STARTED, OK]
    wait_until(lambda: client("DBSIZE") < 1900, "eviction")
    wait_until(lambda: client("DBSIZE") == client("DBSIZE"), "eviction to end")
    # 200 keys pay for the lower limit. Paying for the save's buffers would take nearly all.
    assert client("DBSIZE") > 1400
