"""TLS: who gets in, with which ciphers, and changes while the server runs."""

import shutil
import socket
import ssl
import subprocess
from contextlib import ExitStack

import pytest

from harness import OK, Client, Product, tool, wait_until
from harness.certificates import Authority
from harness.resp import encode
from harness.waiting import DEADLINE


class Secured:
    def __init__(self, servers, authority, *flags):
        self.authority, self.port, self._servers = authority, servers.port(), servers
        self.identity = authority.issue("client")
        self.server = servers.ochre("--tls-port", self.port, *authority.server_flags(), *flags)
        self.admin = self.server.client()

    def context(self):
        return self.authority.client_context(self.identity)

    def connect(self, context=None, session=None):
        client = Client.tls(self.port, context or self.context(), session)
        return self._servers.enter_context(client)

    def serves(self, context=None):
        try:
            return self.connect(context)("SET", "k", 1) == OK
        except (ssl.SSLError, ConnectionError):
            return False

    def set(self, *pairs):
        assert self.admin("CONFIG", "SET", *pairs) == OK


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path / "ours")


@pytest.fixture
def tls(servers, authority):
    return Secured(servers, authority)


def test_redis_cli_connects(tls):
    certificate, key = tls.identity
    files = ["--cacert", tls.authority.certificate, "--cert", certificate, "--key", key]
    command = [tool("redis-cli"), "-p", str(tls.port), "--tls", *files, "ECHO", "hello"]
    assert subprocess.check_output(command, timeout=DEADLINE) == b"hello\n"


def test_large_values_and_pipelines_arrive_whole(tls):
    client, value = tls.connect(), bytes(range(256)) * 20_000
    assert client("SET", "k", value) == OK
    assert client.pipeline([("GET", "k")] * 3) == [value] * 3
    assert client.pipeline([("INCR", "n")] * 5000) == list(range(1, 5001))


def test_commands_sent_before_an_abrupt_end_still_run(tls):
    client = tls.connect()
    client.send_raw(encode("INCR", "n") * 5000)
    client.socket.shutdown(socket.SHUT_WR)
    wait_until(lambda: tls.admin("GET", "n") == b"5000", "every command")


@pytest.mark.parametrize(
    ("mode", "expected"),
    [("yes", [True, False, False]), ("optional", [True, True, False]), ("no", [True, True, True])],
)
def test_client_certificates(tls, tmp_path, mode, expected):
    tls.set("tls-auth-clients", mode)
    identities = [tls.identity, None, Authority(tmp_path / "theirs").issue("stranger")]
    assert [tls.serves(tls.authority.client_context(each)) for each in identities] == expected


def test_a_folder_of_authorities(tls, tmp_path):
    other, folder = Authority(tmp_path / "theirs"), tmp_path / "trusted"
    folder.mkdir()
    shutil.copy(other.certificate, folder)
    subprocess.run(["openssl", "rehash", folder], check=True)
    tls.set("tls-ca-cert-file", "", "tls-ca-cert-dir", str(folder))
    assert tls.serves(tls.authority.client_context(other.issue("client")))
    assert not tls.serves()


def test_plain_text_and_silence_do_not_hold_up_others(tls):
    with ExitStack() as stack:
        strays = [stack.enter_context(Client.tcp(tls.port)) for _ in range(20)]
        strays[0].send("SET", "plain", 1)
        assert b"OK" not in strays[0].read_until_closed()
        assert tls.serves()
    assert tls.admin("EXISTS", "plain") == 0


def test_a_silent_client_is_dropped(tls):
    with Client.tcp(tls.port) as silent:
        silent.socket.settimeout(DEADLINE + 10)
        assert silent.read_until_closed() == b""


def test_versions_and_ciphers(tls):
    old = tls.context()
    old.maximum_version = ssl.TLSVersion.TLSv1_2
    tls.set("tls-protocols", "TLSv1.3", "tls-ciphersuites", "TLS_AES_128_GCM_SHA256")
    assert tls.connect().socket.cipher()[0] == "TLS_AES_128_GCM_SHA256"
    assert not tls.serves(old)

    first, second = "ECDHE-ECDSA-AES128-GCM-SHA256", "ECDHE-ECDSA-CHACHA20-POLY1305"
    tls.set("tls-protocols", "TLSv1.2", "tls-ciphers", f"{first}:{second}")
    assert tls.connect().socket.version() == "TLSv1.2"
    old.set_ciphers(f"{second}:{first}")
    assert tls.connect(old).socket.cipher()[0] == second
    tls.set("tls-prefer-server-ciphers", "yes")
    assert tls.connect(old).socket.cipher()[0] == first


@pytest.mark.parametrize("caching", ["yes", "no"])
def test_sessions_resume_only_with_caching(tls, caching):
    tls.set("tls-session-caching", caching)
    context = tls.context()
    first = tls.connect(context)
    assert first("SET", "k", 1) == OK
    assert tls.connect(context, first.socket.session).socket.session_reused == (caching == "yes")


def test_new_files_under_the_old_names_are_loaded(tls):
    def serial():
        return tls.connect().socket.getpeercert()["serialNumber"]

    early, before = tls.connect(), serial()
    certificate, _ = tls.authority.issue("server")
    assert serial() == before
    tls.set("tls-cert-file", str(certificate))
    assert serial() != before
    assert early("SET", "k", 1) == OK

    certificate.write_text("half written")
    tls.set("maxmemory", "1gb")
    assert "no certificate" in tls.admin("CONFIG", "SET", "tls-cert-file", str(certificate)).text
    assert tls.serves()


def test_a_bad_change_changes_nothing(tls):
    before = tls.admin("CONFIG", "GET", "tls-*", "maxmemory")
    for name, value, reason in [
        ("tls-cert-file", "missing", "No such file"),
        ("tls-key-file", tls.identity[1], "not the key of tls-cert-file"),
        ("tls-ca-cert-file", "", "must be set"),
        ("tls-ciphers", "RC4-SHA", "selects none"),
        ("tls-port", tls.server.port, "Unable to listen"),
    ]:
        assert reason in tls.admin("CONFIG", "SET", "maxmemory", "1gb", name, str(value)).text
        assert tls.admin("CONFIG", "GET", "tls-*", "maxmemory") == before
        assert tls.serves()


def test_the_ports_can_trade_places(tls):
    tls.set("port", tls.port, "tls-port", tls.server.port)
    with Client.tcp(tls.port) as plain:
        assert plain("SET", "k", 1) == OK
    tls.port = tls.server.port
    assert tls.serves()


@pytest.mark.parametrize("mode", [[], ["--check-config"]])
def test_a_missing_file_stops_the_start(servers, authority, mode):
    flags = [*mode, "--tls-port", servers.port(), *authority.server_flags()]
    (authority.folder / "server.key").unlink()
    server = servers.prepare(Product.OCHRE, *flags)
    assert "tls-key-file" in server.fail_to_start()
