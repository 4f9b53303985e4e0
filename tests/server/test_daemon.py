"""`daemonize`, `pidfile` and `logfile`, as an init script and logrotate use them."""

import os
import select
import signal
import subprocess
from contextlib import suppress

import pytest

from harness import OK, Client, Product, tool
from harness.waiting import DEADLINE


class Launcher:
    """Runs the command that starts a daemon, and ends the daemons that it has started."""

    def __init__(self, folder, port):
        self.folder, self.port = folder, port
        self.pidfile = folder / "ochre.pid"
        self.daemons = []

    def run(self, *arguments, wrapper=(), binary=None, text=""):
        words = [*wrapper, binary or Product.OCHRE.binary(), *arguments, "--port", self.port]
        # This returns only when the daemon has let go of the pipes too.
        outcome = subprocess.run(
            list(map(str, words)),
            cwd=self.folder,
            input=text,
            text=True,
            capture_output=True,
            timeout=DEADLINE,
        )
        if outcome.returncode == 0:
            self.pid = int(self.pidfile.read_text())
            self.daemons.append(os.pidfd_open(self.pid))
        return outcome

    def stop(self):
        signal.pidfd_send_signal(self.daemons[-1], signal.SIGTERM)
        assert select.select(self.daemons[-1:], [], [], DEADLINE)[0]

    def close(self):
        for daemon in self.daemons:
            with suppress(ProcessLookupError):
                signal.pidfd_send_signal(daemon, signal.SIGKILL)
            os.close(daemon)


@pytest.fixture
def launcher(servers, tmp_path):
    launcher = Launcher(tmp_path, servers.port())
    servers.callback(launcher.close)
    return launcher


DAEMON = "--daemonize", "yes", "--pidfile", "ochre.pid"


def test_a_daemon_listens_in_its_own_session_when_the_command_returns(launcher, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "redis.conf").write_text(
        f"daemonize yes\nsupervised auto\ndir data\npidfile {launcher.pidfile}\nlogfile redis.log\n"
    )
    outcome = launcher.run("redis.conf")
    assert (outcome.returncode, outcome.stdout, outcome.stderr) == (0, "", "")
    with Client.tcp(launcher.port) as client:
        assert client.info("server")["process_id"] == str(launcher.pid)
        assert client("SET", "k", "v") == OK
    assert os.getsid(launcher.pid) == launcher.pid
    assert {os.readlink(f"/proc/{launcher.pid}/fd/{n}") for n in range(3)} == {"/dev/null"}

    launcher.stop()
    assert not launcher.pidfile.exists()
    assert (tmp_path / "data/dump.rdb").exists()
    assert "Ochre has shut down" in (tmp_path / "data/redis.log").read_text()


def test_a_daemon_keeps_the_configuration_from_standard_input(launcher):
    launcher.run("-", text="daemonize yes\npidfile ochre.pid\nrequirepass secret\n")
    with Client.tcp(launcher.port) as client:
        assert client("GET", "k").text.startswith("NOAUTH")
        assert client("AUTH", "secret") == OK


def test_a_daemon_refuses_a_file_that_can_be_read_only_once(launcher):
    outcome = launcher.run("/dev/stdin", *DAEMON, text="requirepass secret\n")
    assert outcome.returncode == 1
    assert "cannot be read twice" in outcome.stderr


def test_a_second_daemon_says_why_it_failed_and_leaves_the_pidfile(launcher):
    launcher.run(*DAEMON)
    outcome = launcher.run(*DAEMON)
    assert outcome.returncode == 1
    assert "Address already in use" in outcome.stderr
    assert int(launcher.pidfile.read_text()) == launcher.pid


def test_a_daemon_that_cannot_open_its_log_says_so(launcher):
    outcome = launcher.run(*DAEMON, "--logfile", "missing/ochre.log")
    assert outcome.returncode == 1
    assert "cannot open the log file missing/ochre.log" in outcome.stderr


def test_the_default_pidfile_is_that_of_redis(launcher, tmp_path):
    launcher.pidfile = tmp_path / "redis.pid"
    script = 'mount --bind . /var/run && exec "$@"'
    wrapper = tool("unshare"), "--map-root-user", "--mount", "sh", "-c", script, "sh"
    assert launcher.run("--daemonize", "yes", wrapper=wrapper).returncode == 0
    with Client.tcp(launcher.port) as client:
        assert client("CONFIG", "GET", "pidfile") == [b"pidfile", b"/var/run/redis.pid"]


def test_a_daemon_named_as_a_sentinel_is_one(launcher, tmp_path):
    link = tmp_path / "redis-sentinel"
    link.symlink_to(Product.OCHRE.binary())
    launcher.run(*DAEMON, binary=link)
    with Client.tcp(launcher.port) as client:
        assert client.info("server")["redis_mode"] == "sentinel"


@pytest.mark.parametrize("method", ["rename", "copytruncate"])
def test_the_log_is_rotated_without_a_signal(servers, method):
    ochre = servers.ochre("--logfile", "ochre.log")
    log, old = ochre.folder / "ochre.log", ochre.folder / "ochre.log.1"
    if method == "rename":
        log.rename(old)
    else:
        old.write_bytes(log.read_bytes())
        os.truncate(log, 0)
    assert ochre.stop() == 0
    assert "Ochre is starting" in old.read_text() and "shut down" not in old.read_text()
    assert "shut down" in log.read_text() and "\0" not in log.read_text()
