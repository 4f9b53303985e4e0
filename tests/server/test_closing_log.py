"""What the log says when the server closes a client or a listener."""

import json
from contextlib import suppress

import pytest

from harness import OK, encode, wait_until
from harness.certificates import Authority
from harness.server import io_threads

MEGABYTE = b"x" * 2**20
TRANSACTION = encode("MULTI") + encode("ECHO", MEGABYTE[:100_000]) * 40


@pytest.mark.parametrize(
    ("setting", "value", "requests", "command"),
    [
        ("client-output-buffer-limit", "normal 1mb 0 0", encode("GET", "large") * 40, "get"),
        ("client-query-buffer-limit", "1mb", encode("ECHO", MEGABYTE * 4), "ping"),
        ("client-query-buffer-limit", "1mb", TRANSACTION, "echo"),
        ("maxmemory-clients", "2mb", TRANSACTION, "echo"),
        ("timeout", "1", b"", "ping"),
        ("CLIENT KILL", None, b"", "ping"),
    ],
    ids=["output", "input", "transaction", "memory", "idle", "killed"],
)
def test_a_closed_client_is_named(servers, setting, value, requests, command):
    ochre = servers.ochre("--log-format", "json", "--loglevel", "verbose")
    operator, client = ochre.client(), ochre.client()
    assert operator("SET", "large", MEGABYTE) == OK
    assert operator("ACL", "SETUSER", "shop", "on", ">secret", "~*", "+@all") == OK
    number = client("CLIENT", "ID")
    client.pipeline([("AUTH", "shop", "secret"), ("CLIENT", "SETNAME", "till"), ("PING",)])
    if value:
        assert operator("CONFIG", "SET", setting, value) == OK
    else:
        assert operator("CLIENT", "KILL", "ID", number) == 1
    expected = {"name": "till", "user": "shop", "command": command}
    expected["peer"] = f"127.0.0.1:{client.socket.getsockname()[1]}"
    with suppress(ConnectionError):
        client.send_raw(requests)

    def closings():
        records = [json.loads(line) for line in ochre.log().split("\n")[:-1]]
        return [it for it in records if it.get("client") == number and "Closing" in it["message"]]

    [record] = wait_until(closings, "the line")
    assert setting in record["message"]
    assert {name: record.get(name) for name in expected} == expected


def test_closing_a_listener_is_no_cause_for_a_warning(servers, tmp_path):
    # These listeners have threads of their own, which notice the close at once. A stop closes
    # them as a change of port does.
    flags = Authority(tmp_path).server_flags()
    ochre = servers.ochre(*io_threads(2), *flags, "--tls-auth-clients", "no")
    client, ports = ochre.client(), [servers.port(), servers.port()]
    for _ in range(100):
        assert client("CONFIG", "SET", "tls-port", ports[0], "http-port", ports[1]) == OK
        ports.reverse()
    assert ochre.stop() == 0
    assert "Cannot accept" not in ochre.log()
