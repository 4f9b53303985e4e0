"""However requests arrive, each gets its reply, in order."""

import socket
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from harness import OK, Null, Status, encode, wait_until
from harness.server import io_threads

PONG = Status("PONG")


@pytest.fixture(params=[1, 2, 4], ids=lambda threads: f"io-threads-{threads}")
def ochre(request, servers):
    return servers.ochre(*io_threads(request.param))


def test_inline_commands(client):
    client.send_raw(b"PING\r\n\r\n  set  k \"a b\\x21\\n\"\nGET k\r\nECHO 'it\\'s'\r\n")
    assert [client.read() for _ in range(4)] == [PONG, OK, b"a b!\n", b"it's"]


def test_empty_arrays_get_no_reply(client):
    client.send_raw(b"*0\r\n*-1\r\n")
    assert client("ECHO", "next") == b"next"


def test_a_byte_at_a_time(ochre, client):
    other = ochre.client()
    for byte in encode("SET", "key", "a\r\nb") + b"GET key\r\n" + encode("ECHO", ""):
        client.send_raw(bytes([byte]))
        # Gives the server a turn to read this byte alone, and shows that it is not held up.
        assert other("PING") == PONG
    assert [client.read() for _ in range(3)] == [OK, b"a\r\nb", b""]


def test_binary_keys_and_values(client):
    keys = [b"", b"\x00", b"\x00\x00", b"\r\n", bytes(range(256)), b"k" * 100_000]
    assert client.pipeline(("SET", key, key[::-1]) for key in keys) == [OK] * len(keys)
    assert client.pipeline(("GET", key) for key in keys) == [key[::-1] for key in keys]


def test_values_of_every_size_in_one_pipeline(client):
    sizes = [2**power + offset for power in range(4, 21) for offset in (-2, -1, 0, 1)] + [30 << 20]
    rng = Random(1)
    rng.shuffle(sizes)
    values = [rng.randbytes(size) for size in sizes]
    replies = client.pipeline(c for value in values for c in (("SET", "k", value), ("GET", "k")))
    assert replies[::2] == [OK] * len(values)
    wrong = [len(value) for value, got in zip(values, replies[1::2], strict=True) if got != value]
    assert wrong == []


def test_a_command_with_very_many_arguments(client):
    assert client("SET", "k", "v") == OK
    assert client("EXISTS", *["k"] * 200_000) == 200_000


def test_a_pipeline_sent_whole_before_any_read(client):
    # 40 MB each way: far more than the sockets hold, so the server must read while it writes.
    payloads = [b"%01000d" % number for number in range(40_000)]
    assert client.pipeline(("ECHO", payload) for payload in payloads) == payloads


def test_a_half_closed_client_gets_every_reply(client):
    value = b"v" * 10_000
    client.send_raw(encode("SET", "k", value) + encode("GET", "k") * 2000 + b"*1\r\n$4\r\nPI")
    client.socket.shutdown(socket.SHUT_WR)
    assert client.read() == OK
    assert client.read_until_closed() == b"$10000\r\n%b\r\n" % value * 2000


def test_commands_sent_just_before_a_close_still_run(ochre, client):
    with ochre.client() as hasty:
        hasty.send_raw(encode("INCR", "n") * 10)
    wait_until(lambda: client("GET", "n") == b"10")


def test_nothing_runs_after_quit(ochre, client):
    client.send_raw(encode("SET", "before", 1) + encode("QUIT") + encode("SET", "after", 1))
    assert client.read_until_closed() == b"+OK\r\n+OK\r\n"
    assert ochre.client()("MGET", "before", "after") == [b"1", Null.BULK]


def test_hello_changes_the_protocol_inside_a_pipeline(client):
    replies = client.pipeline([("GET", "k"), ("HELLO", 3), ("GET", "k"), ("RESET",), ("GET", "k")])
    assert replies[::2] == [Null.BULK, Null.RESP3, Null.BULK]


def test_concurrent_clients_lose_no_write_and_keep_their_order(ochre):
    def count(client):
        return [reply for _ in range(20) for reply in client.pipeline([("INCR", "n")] * 50)]

    with ThreadPoolExecutor(8) as pool:
        seen = list(pool.map(count, [ochre.client() for _ in range(8)]))
    assert all(replies == sorted(replies) for replies in seen)
    assert sorted(reply for replies in seen for reply in replies) == list(range(1, 8001))


def test_a_pipeline_goes_on_after_a_blocked_command(ochre, client):
    other = ochre.client()
    client.send_raw(encode("PING") + encode("BLPOP", "queue", 0) + encode("INCR", "n"))
    assert client.read() == PONG
    wait_until(lambda: other.info("clients")["blocked_clients"] == "1")
    client.send("INCR", "n")
    assert other("GET", "n") == Null.BULK
    assert other("RPUSH", "queue", "job") == 1
    assert [client.read() for _ in range(3)] == [[b"queue", b"job"], 1, 2]


@pytest.mark.parametrize("behind", [b"", encode("PING") * 5000], ids=["alone", "input-waiting"])
def test_a_blocked_client_that_disconnects_takes_no_element(ochre, client, behind):
    with ochre.client() as leaver:
        leaver.send_raw(encode("BLPOP", "queue", 0) + behind)
        wait_until(lambda: client.info("clients")["blocked_clients"] == "1")
    wait_until(lambda: client.info("clients")["blocked_clients"] == "0")
    assert client("RPUSH", "queue", "job") == 1
    assert client("LRANGE", "queue", 0, -1) == [b"job"]
