"""What operators do: redis-cli's modes, CONFIG on a live server, INFO, and finding slow work."""

import os
import re
import socket
import subprocess
from pathlib import Path

import pytest
import redis

from harness import OK, Client, Error, encode, tool, wait_until


def cli(server, *arguments, stdin=b""):
    command = [tool("redis-cli"), "-p", str(server.port), *arguments]
    done = subprocess.run(command, input=stdin, capture_output=True, check=True, timeout=60)
    return done.stdout.decode()


def fill(client):
    replies = client.pipeline(
        [
            ("SET", "small", "x"),
            ("SET", "text", "x" * 5000),
            ("RPUSH", "list", *range(300)),
            ("HSET", "hash", *range(2000)),
            ("SADD", "set", *(f"m{n}" for n in range(200))),
            ("SADD", "numbers", 1, 2, 3),
            ("ZADD", "zset", 1.5, "a", "inf", "b", 3, "c"),
            ("XADD", "stream", "1-1", "field", "value"),
            ("SET", "volatile", 12, "EX", 1000),
        ]
    )
    assert [reply for reply in replies if isinstance(reply, Error)] == []


def test_cli_pipe_and_scan(ochre):
    keys = [f"key:{n}" for n in range(5000)]
    commands = b"".join(encode("SET", key, 1) for key in keys)
    assert "errors: 0, replies: 5000" in cli(ochre, "--pipe", stdin=commands)
    assert sorted(cli(ochre, "--scan").split()) == sorted(keys)
    assert len(cli(ochre, "--scan", "--pattern", "key:1?").split()) == 10


def test_cli_bigkeys_and_memkeys(ochre, client):
    fill(client)
    report = cli(ochre, "--bigkeys")
    biggest = dict(re.findall(r"Biggest +\w+ found '\"(\w+)\"' has (\d+)", report))
    assert biggest == {
        "text": "5000",
        "list": "300",
        "hash": "1000",
        "set": "200",
        "zset": "3",
        "stream": "1",
    }

    size = client("MEMORY", "USAGE", "text")
    assert 5000 < size < 6000
    assert f"found '\"text\"' has {size} bytes" in cli(ochre, "--memkeys")


def test_cli_builds_its_help_from_the_server(ochre):
    assert "HSET key field value [field value ...]" in re.sub(
        r"\x1b\[\d*m", "", cli(ochre, "help", "hset")
    )


def test_digest_equals_valkeys(servers):
    digests = []
    for start in (servers.ochre, servers.valkey):
        client = start("--enable-debug-command", "yes").client()
        for database in (0, 3):
            client("SELECT", database)
            fill(client)
        digests.append((client("DEBUG", "DIGEST"), client("DEBUG", "DIGEST-VALUE", "zset", "no")))
    assert digests[0] == digests[1]
    assert digests[0][0].text != "0" * 40


def test_debug_protocol_equals_valkeys(servers, protocol):
    ours, theirs = (
        start("--enable-debug-command", "yes").client(protocol)
        for start in (servers.ochre, servers.valkey)
    )
    for kind in [
        "string",
        "integer",
        "double",
        "bignum",
        "null",
        "array",
        "set",
        "map",
        "attrib",
        "verbatim",
        "true",
        "x",
    ]:
        assert ours("DEBUG", "PROTOCOL", kind) == theirs("DEBUG", "PROTOCOL", kind)


def test_debug_is_off_by_default(client):
    for arguments in (["HELP"], ["SLEEP", 0], ["POPULATE", 1]):
        assert "DEBUG command not allowed" in client("DEBUG", *arguments).text


def test_slow_commands_are_recorded(servers):
    flags = ["--enable-debug-command", "yes", "--latency-monitor-threshold", 50]
    client = servers.ochre(*flags).client()
    assert client("DEBUG", "SLEEP", 0.06) == OK

    [micros] = [entry[2] for entry in client("SLOWLOG", "GET") if entry[3][0] == b"DEBUG"]
    assert micros >= 60_000
    assert max(millis for _, millis in client("LATENCY", "HISTORY", "command")) >= 60
    assert b"command" in [event[0] for event in client("LATENCY", "LATEST")]
    assert client("LATENCY", "GRAPH", "command").startswith(b"command - high ")
    assert b"SLOWLOG" in client("LATENCY", "DOCTOR")
    assert client("LATENCY", "RESET", "command", "nothing") == 1
    assert client("LATENCY", "HISTORY", "command") == []


@pytest.mark.parametrize(
    ("name", "text"), [("ochre.toml", "# mine\nhz = 20\n"), ("redis.conf", "# mine\nhz 20\n")]
)
def test_rewritten_settings_survive_a_restart(servers, tmp_path, name, text):
    path = tmp_path / name
    path.write_text(text)
    server = servers.ochre(config=path)
    client = server.client()
    assert client("CONFIG", "SET", "maxmemory", "1gb", "notify-keyspace-events", "Ex") == OK
    before = client("CONFIG", "GET", "*")
    assert client("CONFIG", "REWRITE") == OK
    server.restart()
    assert server.client()("CONFIG", "GET", "*") == before
    assert path.read_text().startswith(text)


def test_a_port_in_use_undoes_the_whole_change(servers, ochre, client):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        reply = client("CONFIG", "SET", "timeout", 99, "port", taken.getsockname()[1])
    assert reply.text.startswith("ERR CONFIG SET failed (possibly related to argument 'port')")
    assert ochre.client()("CONFIG", "GET", "timeout") == [b"timeout", b"0"]

    port = servers.port()
    assert client("CONFIG", "SET", "port", port) == OK
    with Client.tcp(port) as moved:
        assert moved.info("server")["tcp_port"] == str(port)


def test_dir_moves_the_process(servers, tmp_path):
    server = servers.ochre("--enable-protected-configs", "local")
    assert server.client()("CONFIG", "SET", "dir", str(tmp_path)) == OK
    assert Path(f"/proc/{server.pid}/cwd").samefile(tmp_path)


def test_a_directive_with_no_effect_says_so(ochre, client):
    assert client("CONFIG", "SET", "active-defrag-cycle-us", 100) == OK
    ochre.wait_for_log("active-defrag-cycle-us: this directive has no effect")


def test_info_describes_the_real_process(ochre, client):
    before = client.info()
    client("SET", "large", b"x" * (32 << 20))
    wait_until(lambda: float(client.info("cpu")["used_cpu_user"]) > 0, "CPU time to be counted")
    after = client.info()
    assert (after["redis_version"], after["server_name"]) == ("7.2.4", "ochre")
    assert after["process_id"] == str(ochre.pid)
    assert int(after["used_memory"]) - int(before["used_memory"]) >= 31 << 20
    assert int(after["total_net_input_bytes"]) > 32 << 20
    pages = int(Path(f"/proc/{ochre.pid}/statm").read_text().split()[1])
    resident = pages * os.sysconf("SC_PAGE_SIZE")
    assert int(after["used_memory_rss"]) == pytest.approx(resident, rel=0.5)


def test_redis_py_parses_the_reports(ochre, protocol):
    with redis.Redis("127.0.0.1", ochre.port, protocol=protocol, client_name="py") as client:
        client.config_set("slowlog-log-slower-than", 0)
        client.set("key", "value")
        assert client.slowlog_get(1)[0]["command"] == b"SET key value"
        assert client.info("everything")["cmdstat_set"]["calls"] == 1
        assert client.info("keyspace") == {"db0": {"keys": 1, "expires": 0, "avg_ttl": 0}}
        assert client.client_info()["name"] == "py"
        assert "py" in [entry["name"] for entry in client.client_list()]
        assert client.memory_stats()["keys.count"] == 1
        assert client.command()["get"]["arity"] == 2
        assert client.module_list() == []
        assert client.role()[0] == b"master"
        assert b"Ochre ver." in client.lolwut()
