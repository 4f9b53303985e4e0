"""kill -9, a full disk and a failing one lose no acknowledged write.

AOF_KILLS  how many times each server is killed
"""

import os
import random
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from harness import OK, Error, Status, tool, wait_until
from harness.resp import FramingError
from persistence.append_only import (
    FOLDER,
    ON,
    check_aof,
    finish_rewriting,
    last_increment,
)
from persistence.conditions import on_small_filesystem, use_up_space, working_folder

KILLS = int(os.environ.get("AOF_KILLS", "8"))
SCRIPT = "redis.call('INCR', KEYS[1]) return redis.call('RPUSH', KEYS[2], 'x')"
MISCONF = "MISCONF Errors writing to the AOF file: No space left on device"

# Each adds one to a counter and to the length of a list, as one step.
UNITS = {
    "multi": [["MULTI"], ["INCR", "multi"], ["RPUSH", "multi:list", "x" * 300], ["EXEC"]],
    "script": [["EVAL", SCRIPT, 2, "script", "script:list"]],
}


def repeat_until_killed(client, commands):
    """Returns how many rounds were acknowledged."""
    for done in range(1_000_000):
        try:
            replies = client.pipeline(commands)
        except (OSError, FramingError):
            return done
        assert not any(isinstance(r, Error) and "in progress" not in r.text for r in replies)
    raise AssertionError("the server was never killed")


@pytest.mark.parametrize("policy", ["always", "everysec"])
def test_kills_lose_nothing_and_tear_nothing(servers, policy):
    rng, server = random.Random(policy), servers.ochre(*ON, "--appendfsync", policy)
    server.client().pipeline(["SET", f"filler:{n}", n] for n in range(2000))
    counts = dict.fromkeys(UNITS, 0)
    for _ in range(KILLS):
        server.client()("CONFIG", "SET", "aof-use-rdb-preamble", rng.choice(["yes", "no"]))
        with ThreadPoolExecutor(3) as pool:
            runs = {
                name: pool.submit(repeat_until_killed, server.client(), unit)
                for name, unit in UNITS.items()
            }
            rewriting = pool.submit(repeat_until_killed, server.client(), [["BGREWRITEAOF"]])
            time.sleep(rng.uniform(0.01, 0.25))
            server.kill()
            rewriting.result()
        client = server.start().client()
        for name, run in runs.items():
            found = client("LLEN", f"{name}:list")
            assert client("INCRBY", name, 0) == found
            assert found - (counts[name] + run.result()) in (0, 1)
            counts[name] = found
        assert client("GET", "filler:1999") == b"1999"
    assert min(counts.values()) > 0
    assert list((server.folder / FOLDER).glob("temp-*.base")) == []


@pytest.mark.parametrize("policy", ["always", "everysec", "no"])
def test_a_full_disk_refuses_writes_until_there_is_room(servers, policy):
    flags = ["--appendfsync", policy, "--enable-debug-command", "yes"]
    server = servers.ochre(*ON, *flags, wrapper=on_small_filesystem("1m"))
    client, folder = server.client(), working_folder(server)
    assert client("SET", "early", "kept") == OK
    before, ballast = last_increment(folder).read_bytes(), use_up_space(server)

    read, write, later = client.pipeline(
        [["GET", "early"], ["SET", "big", "x" * 9000], ["GET", "early"]]
    )
    assert (read, later) == (b"kept", b"kept")
    assert write.text.startswith(MISCONF) and "was applied" in write.text
    assert last_increment(folder).read_bytes() == before
    assert client("SET", "refused", 1).text.startswith(MISCONF)
    assert MISCONF in client("EVAL", "return redis.call('SET', 'refused', 1)", 0).text
    assert client("WAITAOF", 1, 0, 10) == [0, 0]
    assert client.info("persistence")["aof_last_write_status"] == "err"
    client("BGREWRITEAOF")
    assert finish_rewriting(client) == "err"
    assert "Errors trying to SHUTDOWN" in client("SHUTDOWN").text

    ballast.unlink()
    wait_until(lambda: client("SET", "late", "kept") == OK, "writes to be accepted")
    assert check_aof(folder / FOLDER).returncode == 0
    assert client("DEBUG", "LOADAOF") == OK
    assert sorted(client("KEYS", "*")) == [b"big", b"early", b"late"]


@pytest.mark.parametrize("policy", ["always", "everysec"])
def test_a_failed_sync_refuses_writes_until_the_log_is_rewritten(servers, policy, tmp_path):
    source, library = Path(__file__).with_name("failing_sync.c"), tmp_path / "failing_sync.so"
    subprocess.run([tool("cc"), "-shared", "-fPIC", "-o", library, source], check=True)
    server = servers.ochre(*ON, "--appendfsync", policy, env={"LD_PRELOAD": str(library)})
    client, doubtful = server.client(), last_increment(server.folder)
    (switch := server.folder / "sync-fails").touch()
    assert (client("INCR", "n") == 1) == (policy == "everysec")
    server.wait_for_log("Background AOF rewrite failed")
    assert client("INCR", "n").text.startswith("MISCONF Errors writing to the AOF file: ")
    assert client("GET", "n") == b"1"
    assert client("WAITAOF", 1, 0, 10) == [0, 0]

    switch.unlink()
    assert client("WAITAOF", 1, 0, 0) == [1, 0]
    assert client("INCR", "n") == 2
    assert not doubtful.exists()
    server.kill()
    assert server.start().client()("GET", "n") == b"2"


@pytest.mark.parametrize("then", ["CONFIG SET appendonly no", "DEBUG RELOAD NOSAVE"])
def test_letting_go_of_the_file_acknowledges_no_write_that_it_lacks(servers, then):
    server = servers.ochre(*ON, "--enable-debug-command", "yes", wrapper=on_small_filesystem("1m"))
    client = server.client()
    assert client("SAVE") == OK
    use_up_space(server)
    write, _ = client.pipeline([["SET", "k", 1], then.split()])
    assert write.text.startswith(MISCONF) and "was applied" in write.text


def test_a_shutdown_that_the_log_prevents_still_saves(servers):
    limit = ["sh", "-c", 'trap "" XFSZ && exec "$@"', "sh", tool("prlimit"), "--fsize=50000"]
    server = servers.ochre(*ON, "--save", "900 1", wrapper=limit)
    client = server.client()
    assert "was applied" in client("SET", "k", "x" * 60_000).text
    assert "Errors trying to SHUTDOWN" in client("SHUTDOWN").text
    server.kill()
    server.restart("--appendonly", "no")
    assert server.client()("STRLEN", "k") == 60_000


def test_turning_it_on_with_a_full_disk_is_tried_again(servers):
    server = servers.ochre("--enable-debug-command", "yes", wrapper=on_small_filesystem("1m"))
    client, ballast = server.client(), use_up_space(server)
    assert client("CONFIG", "SET", "appendonly", "yes") == OK
    server.wait_for_log("Background AOF rewrite failed")
    assert client("SET", "k", "v") == OK
    assert client("WAITAOF", 1, 0, 10) == [0, 0]
    ballast.unlink()
    assert client("WAITAOF", 1, 0, 0) == [1, 0]
    assert client("DEBUG", "LOADAOF") == OK
    assert client("GET", "k") == b"v"


def test_a_script_that_shutdown_cuts_short_is_not_logged(servers):
    server = servers.ochre(*ON, "--busy-reply-threshold", 10)
    client = server.client()
    client("SET", "before", 1)
    client.send("EVAL", "redis.call('SET', 'half', 1) while true do end", 0)
    other = server.client()
    wait_until(lambda: other("PING") != Status("PONG"), "the script to be busy")
    with suppress(OSError, FramingError):
        other("SHUTDOWN", "NOSAVE")
    assert server.wait() == 0
    assert server.start().client()("KEYS", "*") == [b"before"]
