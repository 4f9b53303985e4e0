"""Features that are each simple, at the places where they meet."""

import socket

from harness import OK, Error, encode, wait_until
from harness.usage import peak_resident_bytes

MEGABYTE = 2**20


def test_a_write_given_up_during_a_pause_does_not_run(servers):
    ochre = servers.ochre()
    operator, writer = ochre.client(), ochre.client()
    assert operator("CLIENT", "PAUSE", 600_000, "WRITE") == OK
    writer.send("INCR", "n")
    wait_until(lambda: b"cmd=incr" in operator("CLIENT", "LIST"))
    writer.close()
    wait_until(lambda: b"cmd=incr" not in operator("CLIENT", "LIST"))
    assert operator("CLIENT", "UNPAUSE") == OK
    assert operator("INCR", "n") == 1


def test_a_half_close_during_a_busy_script_loses_no_command(servers):
    ochre = servers.ochre("--busy-reply-threshold", 1)
    with socket.create_connection(("127.0.0.1", ochre.port)) as connection:
        connection.sendall(encode("EVAL", "for i = 1, 5e7 do end", 0) + encode("SET", "k", 1))
        connection.shutdown(socket.SHUT_WR)
        assert connection.makefile("rb").read() == b"$-1\r\n+OK\r\n"


def test_the_output_limit_holds_inside_one_command(servers):
    ochre = servers.ochre("--client-output-buffer-limit", "normal 1mb 0 0")
    client = ochre.client()
    assert client("SET", "k", b"x" * 16_000) == OK
    before = peak_resident_bytes(ochre.pid)
    client.send("MGET", *["k"] * 12_000)
    assert client.read_until_closed() == b""
    assert peak_resident_bytes(ochre.pid) - before < 30 * MEGABYTE


def test_the_output_limit_holds_for_the_messages_of_one_script(servers):
    ochre = servers.ochre("--client-output-buffer-limit", "pubsub 1mb 0 0")
    subscriber, publisher = ochre.client(), ochre.client()
    assert subscriber("SUBSCRIBE", "c") == [b"subscribe", b"c", 1]
    before = peak_resident_bytes(ochre.pid)
    script = "for i = 1, 8000 do redis.call('PUBLISH', 'c', ARGV[1]) end return 1"
    assert publisher("EVAL", script, 0, b"x" * 16_000) == 1
    assert subscriber.read_until_closed() == b""
    assert peak_resident_bytes(ochre.pid) - before < 30 * MEGABYTE


def test_a_caching_client_that_never_reads_is_closed(servers):
    ochre = servers.ochre("--client-output-buffer-limit", "pubsub 1mb 0 0")
    cacher, writer = ochre.client(protocol=3), ochre.client()
    assert cacher("CLIENT", "TRACKING", "ON", "BCAST") == OK
    for _ in range(100):
        assert writer("SET", b"k" * 500_000, 1) == OK
    assert writer.info("stats")["client_output_buffer_limit_disconnections"] == "1"


def test_a_flush_during_a_snapshot_makes_room(servers):
    client = servers.ochre("--rdb-key-save-delay", 100_000).client()
    writes = [("SET", number, b"x" * 1000) for number in range(10_000)]
    assert client.pipeline(writes) == [OK] * len(writes)
    limit = int(client.info("memory")["used_memory"]) + MEGABYTE
    assert not isinstance(client("BGSAVE"), Error)
    assert client.pipeline([("CONFIG", "SET", "maxmemory", limit), ("FLUSHDB",)]) == [OK, OK]
    assert client.pipeline(writes[:5000]) == [OK] * 5000
    assert client.info("persistence")["rdb_bgsave_in_progress"] == "1"
