"""A group's lag and count of entries read, which Redis 8 works out better than Valkey does."""

from random import Random

import pytest

from harness.resp import as_dict


def progress(client):
    groups = map(as_dict, client("XINFO", "GROUPS", "s"))
    return [(it[b"last-delivered-id"], it[b"entries-read"], it[b"lag"]) for it in groups]


@pytest.mark.parametrize("left", [1, 0])
def test_trimmed_entries_are_no_lag(client, left):
    for number in (1, 2, 3):
        client("XADD", "s", f"{number}-0", "a", "b")
    client("XGROUP", "CREATE", "s", "g", 0)
    client("XREADGROUP", "GROUP", "g", "c", "COUNT", 1, "STREAMS", "s", ">")
    client("XTRIM", "s", "MAXLEN", left)
    assert progress(client) == [(b"1-0", 1, left)]


def history(rng):
    yield "DEL", "s"
    yield "XGROUP", "CREATE", "s", "g", 0, "MKSTREAM"
    added = 0
    for _ in range(25):
        group, some = rng.choice("gh"), f"{rng.randint(0, added)}-0"
        command = rng.choice(
            [
                *[("XADD", "s", f"{added + 1}-0", "a", "b")] * 5,
                *[("XREADGROUP", "GROUP", group, "c", "COUNT", 1, "STREAMS", "s", ">")] * 3,
                ("XREADGROUP", "GROUP", group, "c", "STREAMS", "s", ">"),
                ("XTRIM", "s", "MAXLEN", rng.randint(0, 3)),
                ("XDEL", "s", some),
                ("XGROUP", "CREATE", "s", "h", rng.choice([some, "$"])),
                ("XGROUP", "SETID", "s", group, some),
            ]
        )
        added += command[0] == "XADD"
        yield command


def test_progress_is_what_redis_gives(servers, client):
    redis, rng = servers.redis_8().client(), Random(1)
    for _ in range(120):
        sent = []
        for command in history(rng):
            sent.append(command)
            assert client(*command) == redis(*command), sent
            if command[0] != "DEL":
                assert progress(client) == progress(redis), sent
