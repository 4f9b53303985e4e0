"""`ochre-admin ping`, the health check."""

import socket
from signal import SIGCONT, SIGSTOP

import pytest

from harness import OK, Error, Product, wait_until
from harness.admin import admin
from harness.certificates import Authority
from harness.sentinel import Deployment


def address(server):
    return f"127.0.0.1:{server.port}"


def complaint(*arguments, **options):
    result = admin("ping", *arguments, **options)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1), result
    return result.stderr


def is_healthy(*arguments, **options):
    result = admin("ping", "--timeout", 30, *arguments, **options)
    return (result.returncode, result.stdout, result.stderr) == (0, "PONG\n", "")


@pytest.mark.parametrize("product", Product)
def test_it_finds_a_server_by_address_name_socket_or_environment(servers, product):
    server = servers.start(product, "--unixsocket", "socket")
    path = server.folder / "socket"
    assert is_healthy(address(server))
    assert is_healthy(f"localhost:{server.port}")
    assert is_healthy(path)
    assert is_healthy(env={"OCHRE_ADMIN_ADDRESS": address(server)})
    assert is_healthy(env={"OCHRE_PORT": server.port})
    assert is_healthy(env={"OCHRE_PORT": 0, "OCHRE_UNIXSOCKET": path})
    assert is_healthy(address(server), "--password", "not needed")


def test_it_works_on_a_sentinel(servers):
    deployment = Deployment(servers)
    deployment.add_node(Product.OCHRE)
    assert is_healthy(address(deployment.add_sentinel(Product.OCHRE)))


def test_it_logs_in(servers, tmp_path):
    server = servers.ochre("--requirepass", "secret")
    assert "needs a password" in complaint(address(server))
    refusal = complaint(address(server), "--password", "mistaken")
    assert "WRONGPASS" in refusal and "mistaken" not in refusal
    for variable in ["OCHRE_ADMIN_PASSWORD", "REDISCLI_AUTH", "OCHRE_REQUIREPASS"]:
        assert is_healthy(address(server), env={variable: "secret"})
    for text in ["secret\n", "\ufeffsecret\r\n"]:
        (tmp_path / "password").write_bytes(text.encode())
        assert is_healthy(address(server), "--password-file", tmp_path / "password")

    client = server.client()
    client("AUTH", "secret")
    assert client("ACL", "SETUSER", "probe", "on", ">own", "+ping") == OK
    own = {"OCHRE_ADMIN_USER": "probe", "OCHRE_ADMIN_PASSWORD": "own"}
    assert is_healthy(address(server), env={**own, "OCHRE_REQUIREPASS": "secret"})


def test_it_says_why_a_server_does_not_answer(servers, ochre):
    assert "refused" in complaint(f"127.0.0.1:{servers.port()}")
    ochre.signal(SIGSTOP)
    assert "no answer in time" in complaint(address(ochre), "--timeout", 0.2)
    ochre.signal(SIGCONT)


def test_it_fails_while_the_server_loads(servers):
    server = servers.ochre()
    client = server.client()
    client.pipeline(("SET", n, "x" * 2000) for n in range(1000))
    assert client("SAVE") == OK
    server.kill()
    server.flags += ["--key-load-delay", 100_000]
    server.launch()

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", server.port)) == 0

    wait_until(listens, "the server to listen")
    assert "LOADING" in complaint(address(server), "--timeout", 30)


def test_a_replica_without_its_primary_is_healthy(servers):
    flags = "--replicaof", "127.0.0.1", servers.port(), "--replica-serve-stale-data", "no"
    replica = servers.ochre(*flags)
    assert isinstance(replica.client()("PING"), Error)
    result = admin("ping", address(replica), "--timeout", 30)
    assert result.returncode == 0 and result.stdout.startswith("MASTERDOWN")


def test_it_checks_the_certificate_and_presents_its_own(servers, tmp_path):
    authority, stranger = Authority(tmp_path / "ours"), Authority(tmp_path / "theirs")
    port = servers.port()
    servers.ochre("--tls-port", port, *authority.server_flags())
    certificate, key = authority.issue("admin")
    target, identity = (f"127.0.0.1:{port}", "--tls"), ("--cert", certificate, "--key", key)
    trust = "--cacert", authority.certificate
    assert is_healthy(*target, *trust, *identity)
    assert is_healthy(*target, *trust, *identity, "--sni", "localhost")
    assert "not valid for name" in complaint(*target, *trust, *identity, "--sni", "other")
    assert "certificate" in complaint(*target, *identity, "--cacert", stranger.certificate)
    assert complaint(*target, *trust)
    assert "need --tls" in complaint(f"127.0.0.1:{port}", *trust)
    assert is_healthy(
        env={
            "OCHRE_PORT": 0,
            "OCHRE_TLS_PORT": port,
            "OCHRE_TLS_CA_CERT_FILE": authority.certificate,
            "OCHRE_TLS_CERT_FILE": certificate,
            "OCHRE_TLS_KEY_FILE": key,
        }
    )
