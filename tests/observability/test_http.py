"""The HTTP port: where it listens, whom it answers, its limits, and the health checks."""

import json
import socket
import ssl
import subprocess
import sys

import pytest

from harness import OK, Product, Status, tool, wait_until
from harness.certificates import Authority
from harness.server import own_network
from harness.waiting import DEADLINE
from harness.web import answer, fetch, http_port, scrape

READY = (200, "ready")
GUARDED = ["/", "/page/main.js", "/status.json", "/metrics"]
# An address that is not loopback's, which exists only inside the test's network namespace.
OUTSIDE = "198.51.100.1"


def wait_for_readiness(server, expected):
    wait_until(lambda: answer(http_port(server), "/ready") == expected, f"/ready to say {expected}")


def test_it_is_off_by_default_and_follows_its_setting(servers):
    ochre = servers.ochre()
    client, first, second = ochre.client(), servers.port(), servers.port()
    assert client("CONFIG", "GET", "http-port") == [b"http-port", b"0"]
    assert client("CONFIG", "SET", "http-port", first) == OK
    assert answer(first, "/health") == (200, "ok")
    assert client("CONFIG", "SET", "http-port", ochre.port).text.startswith("ERR CONFIG SET failed")
    assert answer(first, "/health") == (200, "ok")
    assert client("CONFIG", "SET", "http-port", second) == OK
    assert (answer(first, "/health"), answer(second, "/health")) == (None, (200, "ok"))
    assert client("CONFIG", "SET", "http-port", 0) == OK
    assert answer(second, "/health") is None
    assert client("PING") == Status("PONG")


def test_it_only_reads(ochre):
    port = http_port(ochre)
    refused = fetch(port, "/metrics", method="POST")
    assert (refused.status, refused.headers["Allow"]) == (405, "GET, HEAD")
    assert fetch(port, "/page/../dump.rdb").status == 404
    head = fetch(port, "/?query", method="HEAD")
    assert (head.status, head.text) == (200, "")
    assert head.headers["Content-Security-Policy"].startswith("default-src 'none';")
    assert "unsafe" not in head.headers["Content-Security-Policy"]


def test_bad_requests_and_idle_connections_are_bounded(servers, ochre):
    port = http_port(ochre)

    def connect():
        return servers.enter_context(socket.create_connection(("127.0.0.1", port), DEADLINE))

    long = b"GET / HTTP/1.1\r\nCookie: ".ljust(32 * 1024, b"x")
    for request, status in [(b"*1\r\n$4\r\nPING\r\n", b"400"), (long, b"431")]:
        connection = connect()
        connection.sendall(request)
        assert connection.recv(12) == b"HTTP/1.1 " + status

    idle = [connect() for _ in range(100)]
    assert answer(port, "/health") == (200, "ok")
    assert [connection.recv(1) for connection in idle[:37]] == [b""] * 37
    idle[37].sendall(b"GET /health HTTP/1.0\r\n\r\n")
    assert b" 200 " in idle[37].recv(100)
    # Nothing displaces this one, so only its time can run out.
    idle[-1].sendall(b"GET /health HTTP/1.1\r\n")
    assert idle[-1].recv(1) == b""


def test_a_password_guards_all_but_the_health_checks(start):
    ochre = start("--requirepass", "se:cret")
    port = http_port(ochre)
    assert answer(port, "/health") == (200, "ok")
    wait_for_readiness(ochre, READY)
    logins = [None, "default:wrong", "nobody:se:cret", "default:se:cret", ":se:cret"]
    for path in GUARDED:
        assert [fetch(port, path, login).status for login in logins] == [401, 401, 401, 200, 200]
    assert fetch(port, "/").headers["WWW-Authenticate"].startswith("Basic ")
    assert scrape(ochre, ":se:cret")("redis_acl_access_denied_auth_total") == 2 * len(GUARDED)


def test_a_user_sees_what_its_rights_allow(start):
    ochre = start("--slowlog-log-slower-than", 0)
    client, port = ochre.client(), http_port(ochre)
    client("SET", "private", "value")
    assert client("ACL", "SETUSER", "eye", "on", ">pw", "+get") == OK
    assert [fetch(port, path, "eye:pw").status for path in GUARDED] == [403] * len(GUARDED)
    assert b"eye" in client("ACL", "LOG")[0]

    assert client("ACL", "SETUSER", "eye", "+info") == OK
    assert client("ACL", "LOG", "RESET") == OK
    assert "private" not in fetch(port, "/status.json", "eye:pw").text
    metrics = scrape(ochre, "eye:pw")
    assert (metrics("redis_db_keys"), metrics("redis_slowlog_length")) == (1, None)
    assert client("ACL", "LOG") == []

    assert client("ACL", "SETUSER", "eye", "+slowlog|get") == OK
    slow = fetch(port, "/status.json", "eye:pw").text
    assert "private" in slow
    assert ">pw" not in slow
    assert client("ACL", "SETUSER", "eye", "off") == OK
    assert fetch(port, "/metrics", "eye:pw").status == 401


def test_a_renamed_command_stays_hidden(start):
    ochre = start("--rename-command", "slowlog", "hidden", "--slowlog-log-slower-than", 0)
    assert json.loads(fetch(http_port(ochre), "/status.json").text)["slowlog"] is None


def test_without_a_password_a_foreign_name_for_loopback_is_refused(ochre, client):
    def status(host):
        return fetch(http_port(ochre), "/status.json", headers={"Host": host}).status

    assert [status("localhost:1"), status("[::1]"), status("rebound.test")] == [200, 200, 403]
    assert client("CONFIG", "SET", "protected-mode", "no") == OK
    assert status("rebound.test") == 200


def test_outsiders_meet_bind_and_protected_mode(servers):
    wrapper = own_network(OUTSIDE)
    ochre = servers.prepare(Product.OCHRE, "--http-port", 8080, wrapper=wrapper)
    ochre.launch()
    ochre.wait_for_log("Ready to accept connections")

    def inside(*command):
        enter = [
            tool("nsenter"),
            "--target",
            ochre.pid,
            "--user",
            "--net",
            "--preserve-credentials",
        ]
        done = subprocess.run([*map(str, [*enter, *command])], capture_output=True, text=True)
        return done.stdout + done.stderr

    def get(path):
        opened = f"import http.client as h; c = h.HTTPConnection('{OUTSIDE}', 8080)"
        script = f"{opened}; c.request('GET', '{path}'); print(c.getresponse().status)"
        return inside(sys.executable, "-c", script)

    def configure(*pair):
        assert inside(tool("redis-cli"), "-p", ochre.port, "CONFIG", "SET", *pair) == "OK\n"

    assert "Connection refused" in get("/health")
    configure("bind", "*")
    assert list(map(get, ["/health", "/ready", "/", "/metrics"])) == ["200\n", *["403\n"] * 3]
    configure("protected-mode", "no")
    assert get("/metrics") == "200\n"


def test_https_uses_the_servers_certificates(start, tmp_path):
    authority = Authority(tmp_path)
    port = http_port(start("--tls-http", "yes", *authority.server_flags()))
    known = authority.client_context(authority.issue("client"))
    assert "redis_up 1" in fetch(port, "/metrics", tls=known).text
    with pytest.raises((ssl.SSLError, ConnectionError)):
        fetch(port, "/metrics", tls=authority.client_context(None))


def test_a_loading_server_is_healthy_and_not_ready(ochre, client):
    client.pipeline(["SET", f"key:{i}", "value"] for i in range(5000))
    assert client("SAVE") == OK
    assert ochre.stop() == 0
    ochre.flags += ["--key-load-delay", 20_000]
    ochre.launch()
    wait_for_readiness(ochre, (503, "loading"))
    assert answer(http_port(ochre), "/health") == (200, "ok")
    metrics = scrape(ochre)
    assert (metrics("redis_loading_dump_file"), metrics("ochre_ready")) == (1, 0)
    assert metrics("ochre_loading_size_bytes") == (ochre.folder / "dump.rdb").stat().st_size


def test_a_replica_is_ready_once_it_has_synced(start):
    primary = start("--repl-diskless-sync-delay", 1000)
    replica = start("--replicaof", "127.0.0.1", primary.port)
    primary.wait_for_log("asks for a full sync")
    wait_for_readiness(replica, (503, "syncing"))
    assert primary.client()("CONFIG", "SET", "repl-diskless-sync-delay", 0) == OK
    wait_for_readiness(replica, READY)
    primary.kill()
    wait_for_readiness(replica, (503, "syncing"))


def test_a_busy_script_hides_nothing(start):
    ochre = start("--busy-reply-threshold", 10, "--io-threads", 1)
    runner, other = ochre.client(), ochre.client()
    runner.send("EVAL", "while true do end", 0)
    ochre.wait_for_log("busy-reply-threshold")
    assert answer(http_port(ochre), "/ready") == (503, "busy")
    metrics = scrape(ochre)
    assert (metrics("ochre_ready"), metrics("redis_connected_clients") >= 2) == (0, True)
    assert other("SCRIPT", "KILL") == OK
    assert "killed" in runner.read().text
    wait_for_readiness(ochre, READY)


def test_the_health_checks_answer_while_the_executor_cannot(start):
    ochre = start("--busy-reply-threshold", 600_000, "--io-threads", 1)
    ochre.client().send("EVAL", "while true do end", 0)
    wait_for_readiness(ochre, (503, "busy"))
    assert answer(http_port(ochre), "/health") == (200, "ok")
