"""Certificates that expire: the check of a configuration, the log, INFO and handshakes."""

import ssl
import time

import pytest

from harness import OK, Client, Product, Status, wait_until
from harness.mint import AUTHORITY, DAY, EARLY, EXPIRED, LEAF, Mint

PONG = Status("PONG")


@pytest.fixture
def mint(tmp_path):
    return Mint(tmp_path)


def client_flags(leaf):
    return ["--tls-client-cert-file", leaf.file, "--tls-client-key-file", leaf.key]


def test_the_check_fails_if_handshakes_would_and_otherwise_warns(servers, mint):
    root = mint.issue(None, AUTHORITY)
    middle = mint.issue(root, AUTHORITY)
    leaf = mint.issue(middle, LEAF)
    old_root = mint.issue(None, AUTHORITY, renews=root, dates=EXPIRED)
    old_middle = mint.issue(root, AUTHORITY, renews=middle, dates=EXPIRED)
    old, early, brief = (mint.issue(root, LEAF, dates=it) for it in (EXPIRED, EARLY, (0, DAY)))
    sound = mint.flags([leaf], [middle, root])

    def check(flags):
        server = servers.prepare(Product.OCHRE, "--check-config", "--tls-port", 1, *flags)
        server.launch()
        return server.wait(), server.log()

    status, log = check(sound)
    assert status == 0 and "warning" not in log
    for flags, expected, setting, certificate, words in [
        (mint.flags([old], [root]), 1, "tls-cert-file", old, "expired on"),
        (mint.flags([early], [root]), 1, "tls-cert-file", early, "is not valid before"),
        (mint.flags([leaf, old_middle], [root]), 1, "tls-cert-file", middle, "expired on"),
        ([*sound, *client_flags(old)], 1, "tls-client-cert-file", old, "expired on"),
        (mint.flags([leaf], [middle, old_root]), 1, "tls-ca-cert-file", root, "expired on"),
        (mint.flags([leaf], [middle, old_root, root]), 0, "tls-ca-cert-file", root, "expired on"),
        (mint.flags([brief], [root]), 0, "tls-cert-file", brief, "expires soon"),
    ]:
        status, log = check(flags)
        assert status == expected, log
        assert f'{setting}: the certificate "{certificate.name}"' in log and words in log


def test_a_server_warns_of_what_it_loads_and_runs_all_the_same(servers, mint):
    root = mint.issue(None, AUTHORITY)
    old, brief = (mint.issue(root, LEAF, dates=it) for it in (EXPIRED, (0, 29 * DAY)))
    ochre = servers.ochre("--tls-port", servers.port(), *mint.flags([old], [root]))
    ochre.wait_for_log("expired on")
    client = ochre.client()
    assert client("CONFIG", "SET", "maxmemory", "1gb") == OK
    files = "tls-cert-file", str(brief.file), "tls-key-file", str(brief.key)
    assert client("CONFIG", "SET", *files) == OK
    ochre.wait_for_log("expires soon")
    assert ochre.log().count("the certificate") == 2


def test_an_authority_that_expires_while_the_server_runs(servers, mint):
    root, port = mint.issue(None, AUTHORITY), servers.port()
    leaf = mint.issue(root, LEAF)
    ochre = servers.ochre("--tls-port", port, *mint.flags([leaf], [root]))
    client, context = ochre.client(), mint.context([leaf])

    def ping(session=None):
        """The connection, if it was served."""
        try:
            secured = servers.enter_context(Client.tls(port, context, session))
            return secured if secured("PING") == PONG else None
        except (ssl.SSLError, ConnectionError):
            return None

    # A slow machine needs a longer life to connect in.
    for life in (1, 4, 16):
        seen = len(ochre.log())
        brief = mint.issue(None, AUTHORITY, renews=root, dates=(-DAY, life))
        assert client("CONFIG", "SET", "tls-ca-cert-file", str(brief.file)) == OK
        if (first := ping()) and (resumed := ping(first.socket.session)):
            break
    assert resumed.socket.session_reused

    wait_until(lambda: "expired on" in ochre.log()[seen:], "the warning")
    assert client.info("tls")["tls_ca_cert_expires_in_seconds"] == "0"
    assert not ping()
    assert not ping(resumed.socket.session)
    assert first("PING") == PONG


def test_info_has_the_fields_of_valkey(servers, mint):
    assert servers.ochre().client().info("tls") == servers.valkey().client().info("tls")

    began = time.time()
    roots = [mint.issue(None, AUTHORITY, dates=(0, days * DAY)) for days in (400, 300, 500)]
    own, other = (mint.issue(roots[0], LEAF, dates=(0, days * DAY)) for days in (100, 200))
    flags = *mint.flags([own], roots), *client_flags(other)
    ours, theirs = (
        start("--tls-port", servers.port(), *flags).client().info("tls")
        for start in (servers.ochre, servers.valkey)
    )
    assert list(ours) == list(theirs)
    for name, days in [("server", 100), ("client", 200), ("ca", 300)]:
        assert ours[f"tls_{name}_cert_serial"] == theirs[f"tls_{name}_cert_serial"]
        passed = days * DAY - int(ours[f"tls_{name}_cert_expires_in_seconds"])
        assert 0 <= passed <= time.time() - began + 2
