"""The differential test can fail: it sees real differences, and no more than those."""

from functools import partial

import pytest

from differential import Family, close_to, exact, shape, unordered, unordered_pairs, within
from differential.replay import Setup, replay
from differential.sequence import generate
from differential.shrink import shrink
from harness import Double, Null, Product, Set, Status, dataset_differences, dump_dataset


@pytest.mark.parametrize(
    ("compare", "reply", "alike", "unlike"),
    [
        (exact, b"OK", b"OK", Status("OK")),
        (exact, Null.BULK, Null.BULK, Null.ARRAY),
        (unordered, Set([b"a", b"b"]), Set([b"b", b"a"]), [b"a", b"b"]),
        (unordered_pairs, [b"a", 1, b"b", 2], [b"b", 2, b"a", 1], [b"a", 2, b"b", 1]),
        (shape, [b"a", [1]], [b"b", [2]], [b"a", [1, 2]]),
        (within(5), 3, 8, 9),
        (within(5), -1, -1, -2),
        (close_to(1e-3), [b"a", Double("1")], [b"a", Double("1.0001")], [b"b", Double("1")]),
    ],
)
def test_comparisons(compare, reply, alike, unlike):
    assert compare(reply, alike)
    assert not compare(reply, unlike)


def test_a_difference_between_the_peers_is_found_and_shrunk():
    # A short list is a quicklist in Redis 7.0, and a listpack in Valkey.
    family = Family(["OBJECT ENCODING a-list", "LPUSH <key> <value>", "DEL <key>"])
    run = partial(replay, Setup(Product.REDIS, 2, {}))
    steps = generate({"sample": family}, seed=1, length=100)
    steps, difference = shrink(steps, run(steps), run)
    assert [str(step) for step in steps] == ["RPUSH a-list a b 1", "OBJECT ENCODING a-list"]
    assert "quicklist" in difference.detail


def test_the_dump_sees_a_change_to_each_type(servers):
    clients = [servers.redis().client(), servers.valkey().client()]
    data = ["SET s a", "RPUSH l a b", "HSET h a 1", "SADD t a", "ZADD z 0.1 a", "XADD x 1-1 a 1"]
    data += ["XGROUP CREATE x g 0", "SET e a"]
    for client in clients:
        client.pipeline(command.split() for command in data)
    assert dataset_differences(*map(dump_dataset, clients)) == []

    changes = ["SET s b", "LMOVE l l LEFT RIGHT", "HSET h a 2", "SADD t b", "ZADD z 0.2 a"]
    changes += ["XREADGROUP GROUP g c STREAMS x >", "EXPIRE e 1000", "SELECT 9", "SET s a"]
    clients[0].pipeline(command.split() for command in changes)
    assert len(dataset_differences(*map(dump_dataset, clients))) == 8
