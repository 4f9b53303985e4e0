"""The server as a process: how it ends, and what it logs."""

import json
from signal import SIGHUP, SIGINT, SIGTERM

import pytest

from harness import OK, encode, wait_until
from harness.server import io_threads


@pytest.mark.parametrize("threads", [1, 2, 4])
@pytest.mark.parametrize("signal", [SIGTERM, SIGINT], ids=lambda signal: signal.name)
def test_a_signal_ends_the_server_whatever_its_clients_are_doing(servers, signal, threads):
    ochre = servers.ochre(*io_threads(threads), "--pidfile", "ochre.pid")
    idle, blocked, stalled, halfway = (ochre.client() for _ in range(4))
    assert idle("SET", "large", "x" * 2**20) == OK
    stalled.send_raw(encode("GET", "large") * 50)
    halfway.send_raw(b"*2\r\n$3\r\nGET")
    blocked.send("BLPOP", "queue", 0)
    wait_until(lambda: idle.info("clients")["blocked_clients"] == "1")
    assert int((ochre.folder / "ochre.pid").read_text()) == ochre.pid

    assert ochre.stop(signal) == 0
    assert idle.read_until_closed() == b""
    assert not (ochre.folder / "ochre.pid").exists()


def test_a_hangup_is_ignored(ochre, client):
    ochre.signal(SIGHUP)
    assert client("SET", "k", 1) == OK
    assert ochre.stop() == 0


def test_shutdown_closes_the_connection_without_a_reply(ochre, client):
    client.send("SHUTDOWN", "NOSAVE")
    assert client.read_until_closed() == b""
    assert ochre.wait() == 0


def test_a_restart_gets_the_same_port_at_once(ochre, client):
    assert client("SET", "k", "v") == OK
    ochre.restart()
    assert ochre.client()("DBSIZE") == 0


def test_the_text_log_says_when_the_server_is_ready(ochre):
    ochre.wait_for_log("Ready to accept connections")
    assert str(ochre.port) in ochre.log()
    assert "\x1b[" not in ochre.log()


def test_every_line_of_the_json_log_is_an_object(servers):
    ochre = servers.ochre("--log-format", "json", "--loglevel", "debug")
    client = ochre.client()
    client.send_raw(b'*1\r\n"\xff\r\n')
    client.read_until_closed()
    assert ochre.stop() == 0
    records = [json.loads(line) for line in ochre.log().splitlines()]
    assert all({"timestamp", "level"} <= record.keys() for record in records)
    assert any("Ready to accept connections" in str(record) for record in records)


def test_the_log_level_changes_at_run_time(ochre, client):
    def visit(level):
        """Connect at this level, and return the address that the log would show."""
        assert client("CONFIG", "SET", "loglevel", level) == OK
        visitor = ochre.client()
        assert visitor("ECHO", "hello") == b"hello"
        return f"127.0.0.1:{visitor.socket.getsockname()[1]}"

    unlogged = [visit("notice")]
    ochre.wait_for_log(visit("verbose"))
    unlogged.append(visit("warning"))
    assert ochre.stop() == 0
    assert [address for address in unlogged if address in ochre.log()] == []


def test_the_log_file_is_appended_to(servers):
    ochre = servers.ochre("--logfile", "ochre.log")
    ochre.restart()
    assert ochre.stop() == 0
    assert (ochre.folder / "ochre.log").read_text().count("Ready to accept connections") == 2
    assert ochre.log() == ""
