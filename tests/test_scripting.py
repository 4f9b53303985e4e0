"""Scripts that run for too long or above maxmemory, and libraries on their way between servers."""

import signal

import pytest

from harness import OK, Error, Null, Product, wait_until
from harness.server import io_threads

SPIN = "while true do pcall(function() while true do end end) end"
WRITE_AND_SPIN = f"redis.call('SET', 'half', 'done') {SPIN}"


def library(name, function, body):
    return f"#!lua name={name}\nredis.register_function('{function}', function() {body} end)"


def code(reply):
    return reply.text.split()[0] if isinstance(reply, Error) else reply


def make_busy(server, *command):
    """The connection that waits for the script, once the server answers others with BUSY."""
    caller, other = server.client(), server.client()
    caller.send(*command)
    wait_until(lambda: code(other("PING")) == "BUSY", "the script to be busy")
    return caller


@pytest.fixture(params=[1, 2, 4], ids=lambda threads: f"{threads}-threads")
def impatient(servers, request):
    return servers.ochre("--busy-reply-threshold", 10, *io_threads(request.param))


def test_a_script_that_has_not_written_can_be_killed(impatient):
    caller = make_busy(impatient, "EVAL", SPIN, 0)
    caller.send("ECHO", "next")
    newcomer = impatient.client()
    assert "only call SCRIPT KILL or SHUTDOWN NOSAVE" in newcomer("GET", "key").text
    assert code(newcomer("FUNCTION", "KILL")) == code(newcomer("FUNCTION", "STATS")) == "BUSY"

    assert newcomer("SCRIPT", "KILL") == OK
    assert caller.read().text.startswith("ERR Script killed by user with SCRIPT KILL...")
    assert caller.read() == b"next"
    assert newcomer("EVAL", "return 1", 0) == 1
    assert code(newcomer("SCRIPT", "KILL")) == "NOTBUSY"


def test_a_function_can_be_seen_and_killed(impatient):
    client = impatient.client()
    client("FUNCTION", "LOAD", library("lib", "spin", "while true do redis.pcall('PING') end"))
    caller = make_busy(impatient, "FCALL", "spin", 0, "argument")
    *details, duration = client("FUNCTION", "STATS")[1]
    command = [b"FCALL", b"spin", b"0", b"argument"]
    assert details == [b"name", b"spin", b"command", command, b"duration_ms"]
    assert duration >= 10
    assert "only call FUNCTION KILL" in client("SCRIPT", "KILL").text

    assert client("FUNCTION", "KILL") == OK
    assert "killed by user" in caller.read().text
    assert client("FUNCTION", "STATS")[1] == Null.BULK


def test_only_a_shutdown_without_saving_stops_a_script_that_has_written(impatient):
    client = impatient.client()
    client("CONFIG", "SET", "save", "3600 1")
    make_busy(impatient, "EVAL", WRITE_AND_SPIN, 0)
    assert code(client("SCRIPT", "KILL")) == "UNKILLABLE"
    assert code(client("SHUTDOWN")) == "BUSY"

    client.send("SHUTDOWN", "NOSAVE")
    assert impatient.wait() == 0
    assert impatient.start().client()("EXISTS", "half") == 0


def test_a_signal_never_saves_half_a_script(servers):
    flags = ["--busy-reply-threshold", 10, "--save", "3600 1", "--enable-debug-command", "yes"]
    server = servers.ochre(*flags)
    wait_for_name = "repeat until redis.call('CLIENT', 'LIST'):find('name=finish')"
    script = f"redis.call('SET', 'a', 1) {wait_for_name} redis.call('SET', 'b', 2)"
    client = server.client()
    assert client("DEBUG", "SET-DISABLE-DENY-SCRIPTS", 1) == OK
    make_busy(server, "EVAL", script, 0)

    server.signal(signal.SIGTERM)
    assert [code(client("PING")) for _ in range(20)] == ["BUSY"] * 20
    client.send("HELLO", 2, "SETNAME", "finish")
    assert server.wait() == 0
    assert server.start().client()("MGET", "a", "b") == [b"1", b"2"]


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("return redis.call('SET', 'key', 2)", "OOM"),
        ("redis.call('DEL', 'key') return redis.call('SET', 'key', 2)", OK),
        ("#!lua\nreturn 1", "OOM"),
        ("#!lua flags=allow-oom\nreturn redis.call('SET', 'key', 2)", OK),
        ("#!lua flags=no-writes\nreturn redis.call('GET', 'key')", b"1"),
    ],
)
def test_above_maxmemory_a_script_is_stopped_before_its_first_write(client, script, expected):
    client("SET", "key", 1)
    client("CONFIG", "SET", "maxmemory", 1)
    assert code(client("EVAL", script, 0)) == expected


def test_an_error_that_a_script_passes_on_is_counted_once(client):
    assert code(client("EVAL", "return redis.call('SELECT', -1)", 0)) == "ERR"
    info = client.info("everything")
    assert info["errorstat_ERR"] == "count=1"
    assert "failed_calls=1" in info["cmdstat_eval"]


def test_libraries_survive_a_restart_under_a_lower_memory_limit(ochre, client):
    client("FUNCTION", "LOAD", library("lib", "one", "return 1"))
    assert client("SAVE") == OK
    ochre.restart("--lua-memory-limit", 1)
    client = ochre.client()
    client("CONFIG", "SET", "lua-memory-limit", 0)
    assert client("FCALL", "one", 0) == 1


@pytest.mark.parametrize("peer", [Product.REDIS, Product.VALKEY])
def test_libraries_travel_to_and_from_a_peer(servers, client, peer):
    theirs = servers.start(peer).client()
    client("FUNCTION", "LOAD", library("ours", "one", "return 1 --" + "padding " * 50 + "\n"))
    theirs("FUNCTION", "LOAD", library("theirs", "two", "return 2"))
    payloads = client("FUNCTION", "DUMP"), theirs("FUNCTION", "DUMP")

    assert theirs("FUNCTION", "RESTORE", payloads[0]) == OK
    assert client("FUNCTION", "RESTORE", payloads[1]) == OK
    for side in (client, theirs):
        assert [side("FCALL", name, 0) for name in ("one", "two")] == [1, 2]


def test_a_restore_takes_all_of_its_libraries_or_none(client):
    def results():
        return [code(client("FCALL", name, 0)) for name in "fgh"]

    client("FUNCTION", "LOAD", library("a", "f", "return 1"))
    client("FUNCTION", "LOAD", library("b", "g", "return 1"))
    payload = client("FUNCTION", "DUMP")
    client("FUNCTION", "FLUSH")
    client("FUNCTION", "LOAD", library("b", "h", "return 2"))
    client("FUNCTION", "LOAD", library("c", "g", "return 2"))

    assert client("FUNCTION", "RESTORE", payload) == Error("ERR Library b already exists")
    refusal = client("FUNCTION", "RESTORE", payload, "REPLACE")
    assert refusal == Error("ERR Function g already exists")
    assert results() == ["ERR", 2, 2]
    assert client("FUNCTION", "RESTORE", payload, "FLUSH") == OK
    assert results() == [1, 1, "ERR"]
    assert client("FUNCTION", "RESTORE", payload, "REPLACE") == OK
    assert results() == [1, 1, "ERR"]
