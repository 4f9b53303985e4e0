"""The limits and the umask that a process inherits."""

import os
import resource
import subprocess
from signal import SIGXCPU

import pytest

from harness import OK, Product, Status, encode, tool, wait_until
from harness.programs import built
from harness.waiting import DEADLINE

LIMIT = 100_000
# Random, so that no snapshot compresses it.
LARGE = os.urandom(2 * LIMIT)


def small_files(size=LIMIT):
    return [tool("prlimit"), f"--fsize={size}:"]


def lift_limit(server):
    _, most = resource.prlimit(server.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (most, most))


def wait_for_info(client, field, value):
    wait_until(lambda: client.info()[field] == value, f"{field}:{value}")


def test_a_save_past_the_size_limit_fails_and_keeps_the_old_file(servers):
    ochre = servers.ochre(wrapper=small_files())
    client = ochre.client()
    assert client.pipeline([("SET", "k", "old"), ("SAVE",), ("SET", "k", LARGE)]) == [OK] * 3
    assert client("BGSAVE") == Status("Background saving started")
    wait_for_info(client, "rdb_last_bgsave_status", "err")
    assert client("SAVE").text.startswith("ERR")
    ochre.wait_for_log("File too large")
    assert client("GET", "k") == LARGE
    assert [file.name for file in ochre.folder.iterdir()] == ["dump.rdb"]
    ochre.restart()
    assert ochre.client()("GET", "k") == b"old"


def test_the_append_only_file_waits_for_a_higher_size_limit(servers):
    ochre = servers.ochre("--appendonly", "yes", wrapper=small_files())
    client, writer = ochre.client(), ochre.client()
    writer.send("SET", "k", LARGE)
    wait_for_info(client, "aof_last_write_status", "err")
    assert client("SET", "refused", 1).text.startswith("MISCONF")
    lift_limit(ochre)
    wait_for_info(client, "aof_last_write_status", "ok")
    ochre.kill()
    ochre.start()
    assert ochre.client().pipeline([("GET", "k"), ("EXISTS", "refused")]) == [LARGE, 0]


def test_a_rewrite_past_the_size_limit_fails(servers):
    client = servers.ochre(wrapper=small_files()).client()
    assert client("SET", "k", LARGE) == OK
    client("BGREWRITEAOF")
    wait_for_info(client, "aof_last_bgrewrite_status", "err")


def test_a_replica_retries_a_download_past_the_size_limit(servers):
    primary = servers.ochre("--repl-diskless-sync-delay", 0)
    assert primary.client()("SET", "k", LARGE) == OK
    follow = "--replicaof", "127.0.0.1", primary.port, "--repl-diskless-load", "disabled"
    replica = servers.ochre(*follow, wrapper=small_files())
    replica.wait_for_log("File too large")
    lift_limit(replica)
    client = replica.client()
    wait_until(lambda: client("GET", "k") == LARGE, "the sync")


def test_a_server_runs_with_no_room_for_its_log_and_pidfile(servers):
    ochre = servers.ochre("--logfile", "log", "--pidfile", "pid", wrapper=small_files(0))
    assert ochre.client()("SET", "k", 1) == OK
    assert not (ochre.folder / "pid").exists()
    lift_limit(ochre)
    assert ochre.stop() == 0
    assert "has shut down" in (ochre.folder / "log").read_text()


def test_a_repair_past_the_size_limit_fails_and_keeps_the_file(tmp_path):
    file, contents = tmp_path / "log.aof", encode("SET", "k", LARGE) + b"*3\r\n"
    file.write_bytes(contents)
    command = [*small_files(), built("ochre-admin"), "check-aof", "--fix", file]
    run = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE)
    assert run.returncode == 1 and "File too large" in run.stderr
    assert file.read_bytes() == contents


@pytest.mark.parametrize("sink", ["closed pipe", "full file"])
def test_output_that_cannot_be_written_is_an_ordinary_failure(tmp_path, sink):
    reader, writer = os.pipe()
    os.close(reader)
    server = Product.OCHRE.binary()
    with open(writer, "wb") as pipe, (tmp_path / "output").open("wb") as file:
        output = pipe if sink == "closed pipe" else file
        for command in [
            *([server, flag] for flag in ("--help", "--version", "--check-config", "--nonsense")),
            [built("ochre-admin"), "check-rdb", tmp_path / "missing"],
        ]:
            run = subprocess.run([*small_files(0), *command], stdout=output, stderr=output)
            assert run.returncode == 1, command


def test_the_soft_limit_on_processor_time_ends_the_server_with_a_save(servers):
    ochre = servers.ochre("--save", "3600 1", wrapper=[tool("prlimit"), "--core=0"])
    assert ochre.client()("SET", "k", "v") == OK
    assert ochre.stop(SIGXCPU) == 0
    assert "SIGXCPU" in ochre.log()
    assert ochre.start().client()("GET", "k") == b"v"


@pytest.mark.parametrize(("umask", "mode"), [("0", 0o644), ("077", 0o600)])
def test_only_the_owner_may_write_the_log_and_the_pidfile(servers, umask, mode):
    wrapper = ["sh", "-c", f'umask {umask} && exec "$@"', "-"]
    ochre = servers.ochre("--logfile", "log", "--pidfile", "pid", wrapper=wrapper)
    log, pidfile = ochre.folder / "log", ochre.folder / "pid"
    assert [file.stat().st_mode & 0o777 for file in (log, pidfile)] == [mode, mode]
    log.unlink()
    assert ochre.stop() == 0
    assert log.stat().st_mode & 0o777 == mode
