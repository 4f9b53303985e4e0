"""Input that is malformed or too large closes its own connection, and costs little."""

from contextlib import suppress

import pytest

from harness import OK, Error, Null, Status, encode, wait_until
from harness.usage import resident_bytes

PONG = Status("PONG")
LONG_LINE = b"1" * 70_000

MALFORMED = {
    "count-text": (b"*x\r\n", "invalid multibulk length"),
    "count-huge": (b"*3000000000\r\n", "invalid multibulk length"),
    "count-endless": (b"*" + LONG_LINE, "too big mbulk count string"),
    "not-a-bulk": (b"*1\r\n:1\r\n", "expected '$', got ':'"),
    "length-text": (b"*1\r\n$x\r\n", "invalid bulk length"),
    "length-negative": (b"*1\r\n$-1\r\n", "invalid bulk length"),
    "length-huge": (b"*1\r\n$536870913\r\n", "invalid bulk length"),
    "length-overflow": (b"*1\r\n$18446744073709551617\r\n", "invalid bulk length"),
    "length-endless": (b"*1\r\n$" + LONG_LINE, "too big bulk count string"),
    "length-wrong": (b"*1\r\n$2\r\nPING\r\n", "invalid CRLF in request"),
    "open-quote": (b'ECHO "a\r\n', "unbalanced quotes in request"),
    "inline-endless": (LONG_LINE, "too big inline request"),
}


def protocol_error(text):
    return f"-ERR Protocol error: {text}\r\n".encode()


@pytest.mark.parametrize(("request_bytes", "error"), MALFORMED.values(), ids=MALFORMED)
def test_a_protocol_error_closes_only_its_connection(ochre, client, request_bytes, error):
    sender = ochre.client()
    sender.send_raw(encode("SET", "before", 1) + request_bytes)
    assert sender.read_until_closed() == b"+OK\r\n" + protocol_error(error)
    assert client("GET", "before") == b"1"


def test_nothing_runs_after_a_protocol_error(ochre, client):
    client.send_raw(b"*x\r\n" + encode("SET", "after", 1))
    assert client.read_until_closed() == protocol_error("invalid multibulk length")
    assert ochre.client()("GET", "after") == Null.BULK


def test_text_echoed_in_an_error_cannot_forge_a_reply(client):
    forged = "x\r\n+OK\r\n"
    for command in ([forged], ["nothing", forged], ["CLIENT", forged], ["EXPIRE", "k", 1, forged]):
        error, pong = client.pipeline([command, ["PING"]])
        assert isinstance(error, Error)
        assert pong == PONG


@pytest.mark.parametrize("opening", [b"POST / HTTP/1.1", b"GET / HTTP/1.1\r\nHost: localhost"])
def test_an_http_request_is_dropped_before_its_body(ochre, client, opening):
    client.send_raw(opening + b"\r\n\r\nSET smuggled 1\r\n")
    assert b"+OK" not in client.read_until_closed()
    assert ochre.client()("GET", "smuggled") == Null.BULK


@pytest.mark.parametrize(
    ("request_bytes", "error"),
    [
        (b"*11\r\n", "unauthenticated multibulk length"),
        (b"*1\r\n$16385\r\n", "unauthenticated bulk length"),
    ],
)
def test_requests_are_small_until_authentication(servers, request_bytes, error):
    client = servers.ochre("--requirepass", "secret").client()
    assert client("GET", "k") == Error("NOAUTH Authentication required.")
    client.send_raw(request_bytes)
    assert client.read_until_closed() == protocol_error(error)


def test_auth_lifts_the_limits_within_its_pipeline_and_reset_restores_them(servers):
    client = servers.ochre("--requirepass", "secret").client()
    commands = [("AUTH", "secret"), ("SET", "k", "v" * 20_000), ("EXISTS", *["k"] * 20)]
    assert client.pipeline(commands) == [OK, OK, 20]
    assert client("RESET") == Status("RESET")
    client.send_raw(b"*11\r\n")
    assert client.read_until_closed() == protocol_error("unauthenticated multibulk length")


def test_an_unauthenticated_client_cannot_pile_up_replies(servers):
    ochre = servers.ochre("--requirepass", "secret")
    stranger, before = ochre.client(), resident_bytes(ochre.pid)
    stranger.socket.settimeout(1)
    # Each 2 bytes of this earn an error of over 50. The server may close or stop reading.
    with suppress(ConnectionError, TimeoutError):
        for _ in range(100):
            stranger.send_raw(b"x\n" * 50_000)
    assert ochre.client()("AUTH", "secret") == OK
    assert resident_bytes(ochre.pid) - before < 64 << 20


@pytest.mark.parametrize(
    "header", [b"*2147483647\r\n$1\r\n", b"*2\r\n$4\r\nECHO\r\n$536870912\r\n"]
)
def test_a_declared_length_alone_allocates_little(ochre, client, header):
    def used():
        return int(client.info("memory")["used_memory"]), resident_bytes(ochre.pid)

    before = used()
    for _ in range(20):
        sender = ochre.client()
        sender.send_raw(encode("PING") + header + b"x")
        assert sender.read() == PONG
    growth = [now - then for now, then in zip(used(), before, strict=True)]
    assert max(growth) < 64 << 20


def test_the_longest_argument_is_a_setting(client):
    assert client("CONFIG", "SET", "proto-max-bulk-len", "1mb") == OK
    assert client("SET", "k", b"v" * 2**20) == OK
    client.send_raw(b"*2\r\n$4\r\nECHO\r\n$1048577\r\n")
    assert client.read_until_closed() == protocol_error("invalid bulk length")


@pytest.mark.parametrize(
    "flood",
    [
        b"*2\r\n$4\r\nECHO\r\n$9000000\r\n" + b"x" * 4_000_000,
        b"*1000000\r\n" + b"$100\r\n%b\r\n" % (b"x" * 100) * 40_000,
        encode("BLPOP", "queue", 0) + encode("ECHO", "x" * 100) * 40_000,
        encode("MULTI") + encode("ECHO", "x" * 1000) * 4000,
    ],
    ids=["one-argument", "many-arguments", "while-blocked", "queued-in-multi"],
)
def test_waiting_input_is_bounded(servers, flood):
    ochre = servers.ochre("--client-query-buffer-limit", "1mb")
    sender, client = ochre.client(), ochre.client()
    with suppress(ConnectionError):
        sender.send_raw(flood)
    sender.read_until_closed()
    wait_until(lambda: client.info("clients")["connected_clients"] == "1")
    assert client.info("stats")["client_query_buffer_limit_disconnections"] == "1"
