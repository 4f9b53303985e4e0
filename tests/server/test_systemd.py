"""`supervised`, with the test's own socket in the place of systemd's, and the unit file."""

import re
import socket
import subprocess
import uuid
from signal import SIGTERM

import pytest

from harness import OK, Error, Product, tool
from harness.programs import ROOT
from harness.waiting import DEADLINE

LOADING = {"STATUS": "Loading the dataset"}
READY = {"READY": "1", "STATUS": "Ready to accept connections"}
SAVING = {"STATUS": "Saving before the exit"}
STOPPING = {"STOPPING": "1", "STATUS": "Shutting down"}


class Manager(socket.socket):
    def __init__(self, name):
        super().__init__(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.bind(re.sub("^@", "\0", name))
        self.settimeout(DEADLINE)
        self.env = {"NOTIFY_SOCKET": name}

    def next(self):
        return dict(line.split("=", 1) for line in self.recv(4096).decode().splitlines())

    def rest(self):
        """The messages that have already been sent."""
        self.setblocking(False)
        messages = []
        try:
            while True:
                messages.append(self.next())
        except BlockingIOError:
            return messages
        finally:
            self.settimeout(DEADLINE)


@pytest.fixture
def manager():
    with Manager(f"@ochre-{uuid.uuid4()}") as manager:
        yield manager


@pytest.mark.parametrize("mode", ["systemd", "auto"])
def test_each_stage_is_reported_and_the_server_stays_in_the_foreground(servers, tmp_path, mode):
    with Manager(str(tmp_path / "notify")) as manager:
        flags = "--supervised", mode, "--daemonize", "yes", "--save", "3600 1"
        ochre = servers.ochre(*flags, env=manager.env)
        info = ochre.client().info("server")
        assert (info["process_supervised"], info["process_id"]) == ("systemd", str(ochre.pid))
        assert ochre.stop() == 0
        assert manager.rest() == [LOADING, READY, SAVING, STOPPING]


@pytest.mark.parametrize("appendonly", ["no", "yes"])
def test_ready_comes_only_when_the_data_is_loaded(servers, manager, appendonly):
    flags = "--appendonly", appendonly, "--save", "3600 1"
    ochre = servers.ochre(*flags)
    ochre.client().pipeline(("SET", n, n) for n in range(3000))
    assert ochre.stop() == 0

    def launch(delay):
        more = "--supervised", "systemd", "--dir", ochre.folder, "--key-load-delay", delay
        server = servers.prepare(Product.OCHRE, *flags, *more, env=manager.env)
        server.launch()
        assert manager.next() == LOADING
        return server

    endless = launch(delay=100_000)
    assert endless.client()("GET", 1).text.startswith("LOADING")
    assert endless.stop() == 0
    assert manager.rest() == [STOPPING]
    assert "Ready to accept connections" not in endless.log()

    slow = launch(delay=100)
    assert manager.next() == READY
    assert slow.client()("DBSIZE") == 3000


def test_a_refused_shutdown_is_not_reported_as_stopping(servers, manager):
    ochre = servers.ochre("--supervised", "auto", "--save", "3600 1", env=manager.env)
    (ochre.folder / "dump.rdb").mkdir()
    assert isinstance(ochre.client()("SHUTDOWN"), Error)
    refused = {"STATUS": "Still running, since the data could not be saved"}
    assert manager.rest() == [LOADING, READY, SAVING, refused]
    (ochre.folder / "dump.rdb").rmdir()
    assert ochre.stop(SIGTERM) == 0
    assert manager.rest() == [SAVING, STOPPING]


def test_a_replica_is_ready_without_its_primary(servers, manager):
    flags = "--supervised", "auto", "--replicaof", "127.0.0.1", servers.port()
    servers.ochre(*flags, env=manager.env)
    assert manager.rest() == [LOADING, READY]


def test_nothing_is_sent_by_default(servers, manager):
    ochre = servers.ochre(env=manager.env)
    assert ochre.client().info("server")["process_supervised"] == "no"
    assert ochre.stop() == 0
    assert manager.rest() == []


@pytest.mark.parametrize(
    ("mode", "env", "warning"),
    [
        ("systemd", {}, "no effect without NOTIFY_SOCKET"),
        ("upstart", {}, "'supervised upstart' has no effect"),
        ("systemd", {"NOTIFY_SOCKET": "gone"}, "Cannot notify systemd"),
        ("auto", {"NOTIFY_SOCKET": "x" * 200}, "cannot reach systemd"),
    ],
)
def test_a_missing_supervisor_is_only_a_warning(servers, mode, env, warning):
    ochre = servers.ochre("--supervised", mode, env=env)
    assert ochre.client()("SET", "k", "v") == OK
    assert warning in ochre.log()


def unit_for_this_checkout():
    text = (ROOT / "config/ochre@.service").read_text()
    text = text.replace("/usr/local/bin/ochre-server", str(Product.OCHRE.binary()))
    return text.replace("/etc/ochre", str(ROOT / "config"))


def test_systemd_accepts_the_unit(tmp_path):
    (tmp_path / "ochre@.service").write_text(unit_for_this_checkout())
    command = [tool("systemd-analyze"), "verify", tmp_path / "ochre@standalone.service"]
    outcome = subprocess.run(command, capture_output=True, text=True)
    # It also reports on the machine's own units.
    assert (outcome.returncode, "ochre@" in outcome.stderr) == (0, False), outcome.stderr


@pytest.mark.parametrize("example", ["standalone", "sentinel"])
def test_the_command_of_the_unit_reports_ready(servers, manager, example):
    command = re.search("^ExecStart=(.*)", unit_for_this_checkout(), re.MULTILINE)[1]
    binary, config, *flags = command.replace("%i", example).split()
    if example == "sentinel":
        flags += ["--sentinel", "monitor", "mymaster", "127.0.0.1", servers.port(), 2]
    servers.ochre(*flags, binary=binary, config=config, env=manager.env)
    assert manager.rest()[-1] == READY
