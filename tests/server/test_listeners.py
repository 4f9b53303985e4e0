"""Where the server listens, and whom it serves there."""

import os
import socket
import stat
import subprocess

import pytest

from harness import OK, Client, Product, Status, tool, wait_until
from harness.server import own_network

PONG = Status("PONG")
# An address that is not loopback's, which exists only inside the test's network namespace.
OUTSIDE = "198.51.100.1"


def test_ipv4_and_ipv6(servers):
    ochre = servers.ochre("--bind", "127.0.0.1", "::1")
    assert ochre.client()("SET", "k", "v") == OK
    with Client.tcp(ochre.port, host="::1") as client:
        assert client("GET", "k") == b"v"
        assert f"laddr=[::1]:{ochre.port} ".encode() in client("CLIENT", "INFO")


def test_a_unix_socket_is_made_replaced_after_a_crash_and_removed(servers):
    ochre = servers.ochre("--unixsocket", "ochre.sock", "--unixsocketperm", "660")
    path = ochre.folder / "ochre.sock"
    ochre.kill()
    ochre.start()
    assert stat.S_IMODE(path.stat().st_mode) == 0o660
    with Client.unix(path) as client:
        assert client("PING") == PONG
        assert b" flags=U " in client("CLIENT", "INFO")
    assert ochre.stop() == 0
    assert not path.exists()


def test_a_port_in_use_stops_the_start(servers, ochre):
    second = servers.prepare(Product.OCHRE, "--port", ochre.port)
    assert str(ochre.port) in second.fail_to_start()
    assert "in use" in second.log()


def test_the_port_changes_at_run_time(servers, ochre, client):
    port = servers.port()
    assert client("CONFIG", "SET", "port", port) == OK
    with Client.tcp(port) as newcomer:
        assert newcomer("PING") == PONG
    assert client("PING") == PONG

    def old_port_is_closed():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", ochre.port)) != 0

    wait_until(old_port_is_closed)


def test_a_port_that_cannot_be_had_leaves_the_old_one(servers, ochre, client):
    taken = servers.ochre().port
    assert client("CONFIG", "SET", "port", taken).text.startswith("ERR CONFIG SET failed")
    assert ochre.client()("CONFIG", "GET", "port") == [b"port", str(ochre.port).encode()]


@pytest.fixture
def isolated(servers):
    """Starts a server in a network namespace of its own, and gives a redis-cli that runs there."""

    def start(*flags):
        wrapper = own_network(OUTSIDE)
        flags = [*flags, "--unixsocket", "ochre.sock"]
        ochre = servers.prepare(Product.OCHRE, *flags, wrapper=wrapper, plain=True)
        ochre.launch()
        wait_until((ochre.folder / "ochre.sock").exists, "the server to start in its namespace")
        assert os.readlink(f"/proc/{ochre.pid}/ns/net") != os.readlink("/proc/self/ns/net")

        def cli(host, *arguments):
            enter = f"--target {ochre.pid} --user --net --preserve-credentials".split()
            command = [tool("nsenter"), *enter, tool("redis-cli"), "-h", host, "-p", ochre.port]
            done = subprocess.run([*map(str, command), *arguments], capture_output=True, text=True)
            return (done.stdout + done.stderr).strip()

        wait_until(lambda: cli("127.0.0.1", "PING") == "PONG")
        return cli

    return start


def test_by_default_only_loopback_is_listened_on(isolated):
    cli = isolated()
    assert cli("::1", "PING") == "PONG"
    assert "Connection refused" in cli(OUTSIDE, "PING")


def test_protected_mode_refuses_outsiders_until_it_is_turned_off(isolated):
    cli = isolated("--bind", "*", "::*")
    assert cli(OUTSIDE, "SET", "k", "v").startswith("DENIED")
    assert cli("::1", "EXISTS", "k") == "0"
    assert cli("127.0.0.1", "CONFIG", "SET", "protected-mode", "no") == "OK"
    assert cli(OUTSIDE, "PING") == "PONG"


def test_a_password_lifts_protected_mode(isolated):
    cli = isolated("--bind", "*")
    assert cli("127.0.0.1", "CONFIG", "SET", "requirepass", "secret") == "OK"
    assert cli(OUTSIDE, "PING").startswith("NOAUTH")
    assert cli(OUTSIDE, "--no-auth-warning", "-a", "secret", "PING") == "PONG"
