"""`propagation-error-behavior` for a command in the append-only file that cannot be applied."""

import pytest

from harness import encode
from persistence.append_only import FOLDER, check_aof
from persistence.test_aof_loading import FIRST, SECOND, refusal, with_increments

UNKNOWN = encode("MULTI") + encode("NOSUCH") + encode("SET", "c", 1, "NZ") + encode("EXEC")
OTHER_DATA = encode("LPUSH", "a", "x")
SCRIPT = encode("EVAL", "redis.call('SET', 'c', 1) redis.call('NOSUCH')", 0)


def holding(servers, command, behavior, *flags):
    flags = "--propagation-error-behavior", behavior, *flags
    return with_increments(servers, FIRST + command + SECOND, flags=flags)


@pytest.mark.parametrize(
    ("behavior", "command"),
    [("ignore", UNKNOWN), ("panic-on-replicas", OTHER_DATA), ("panic", OTHER_DATA)],
    ids=["unknown", "data", "data-under-panic"],
)
def test_the_rest_is_loaded(servers, behavior, command):
    server = holding(servers, command, behavior).start()
    assert sorted(server.client()("KEYS", "*")) == [b"a", b"b"]
    assert "passed over" in server.log()


def test_the_start_is_refused(servers):
    following = "--replicaof", "127.0.0.1", servers.port()
    cases = [
        (SCRIPT, "panic-on-replicas"),
        (encode("NOSUCH"), "panic"),
        (encode("NOSUCH"), "panic-on-replicas", *following),
        (encode("SELECT", 16), "ignore"),
    ]
    for case in cases:
        assert f"offset {len(FIRST)}" in refusal(holding(servers, *case))


def test_the_refusal_names_the_way_on_and_check_aof_promises_no_more_than_it_checked(servers):
    server = with_increments(servers, FIRST + UNKNOWN)
    assert "propagation-error-behavior to ignore" in refusal(server)
    assert "No command was run" in check_aof(server.folder / FOLDER).stdout
