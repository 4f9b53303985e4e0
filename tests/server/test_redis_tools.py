"""redis-cli and redis-benchmark work unchanged."""

import csv
import subprocess

import pytest

from harness import OK, encode, tool


@pytest.fixture
def run(ochre):
    def run(program, *arguments, stdin=b""):
        command = [tool(program), "-h", "127.0.0.1", "-p", str(ochre.port), *arguments]
        done = subprocess.run(command, input=stdin, capture_output=True, timeout=120)
        assert (done.returncode, done.stderr) == (0, b"")
        return done.stdout.decode()

    return run


@pytest.mark.parametrize(
    ("flag", "printed"), [("-2", '1) "field"\n2) "a b"\n'), ("-3", '1# "field" => "a b"\n')]
)
def test_cli_commands(run, flag, printed):
    assert run("redis-cli", flag, "-n", "3", "HSET", "hash", "field", "a b") == "1\n"
    assert run("redis-cli", flag, "-n", "3", "--no-raw", "HGETALL", "hash") == printed


def test_cli_pipe_then_scan(run):
    commands = b"".join(encode("SET", f"key:{number}", number) for number in range(5000))
    assert "errors: 0, replies: 5000" in run("redis-cli", "--pipe", stdin=commands)
    found = run("redis-cli", "--scan", "--pattern", "key:*7").split()
    assert set(found) == {f"key:{number}" for number in range(7, 5000, 10)}


@pytest.mark.parametrize("mode", ["--bigkeys", "--memkeys"])
def test_cli_finds_the_biggest_keys(run, client, mode):
    for name, size in (("small", 1), ("big", 200)):
        assert client("SET", f"{name}-string", "x" * size) == OK
        for number in range(1, size + 1):
            client("RPUSH", f"{name}-list", number)
            client("SADD", f"{name}-set", number)
            client("HSET", f"{name}-hash", number, number)
            client("ZADD", f"{name}-zset", number, number)
            client("XADD", f"{name}-stream", number, "field", number)
    summary = " ".join(run("redis-cli", mode).split("summary")[1].split())
    for kind in ("string", "list", "set", "hash", "zset", "stream"):
        assert f"""Biggest {kind} found '"big-{kind}"'""" in summary


@pytest.mark.parametrize("options", [["-P", "1"], ["-P", "10", "-3"]], ids=["resp2", "resp3"])
def test_benchmark_runs_its_whole_suite(run, client, options):
    report = run("redis-benchmark", "--csv", "-n", "200", "-c", "4", *options)
    tests = {row["test"].split()[0] for row in csv.DictReader(report.splitlines())}
    assert {"PING_INLINE", "SET", "GET", "LPOP", "SPOP", "ZPOPMIN", "LRANGE_600", "MSET"} <= tests
    assert int(client("GET", "counter:__rand_int__")) >= 200
