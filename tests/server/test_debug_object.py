"""DEBUG OBJECT, as key analysers read it."""

import pytest
import redis

VALUES = [
    ("SET", "k", 5),
    ("SET", "k", "x" * 1_000_000),
    ("RPUSH", "k", *range(3000)),
    ("HSET", "k", "a", "b"),
    ("SADD", "k", "a", "b"),
    ("ZADD", "k", 1, "a"),
    ("XADD", "k", "1-1", "a", "b"),
]
# A type, a version and a checksum.
ADDED_BY_DUMP = 11


@pytest.mark.parametrize("policy", ["noeviction", "allkeys-lfu"])
@pytest.mark.parametrize("compression", ["yes", "no"])
def test_it_gives_the_stored_length(servers, policy, compression):
    flags = ["--maxmemory-policy", policy, "--rdbcompression", compression]
    ochre = servers.ochre("--enable-debug-command", "yes", *flags)
    with redis.Redis(port=ochre.port) as client:
        for command in VALUES:
            client.delete("k")
            client.execute_command(*command)
            length = client.debug_object("k")["serializedlength"]
            assert length == len(client.dump("k")) - ADDED_BY_DUMP, command[0]
