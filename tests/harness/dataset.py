"""A server's whole dataset, read through ordinary commands, in a form that compares."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from harness.client import Client
from harness.resp import OK, Argument, Reply, as_bytes, as_dict, as_int, as_list


@dataclass(frozen=True)
class Entry:
    type: str
    value: object
    # Unix milliseconds, or -1.
    expires_at: int


# By database number and key.
Dataset = dict[tuple[int, bytes], Entry]


def dump_dataset(client: Client) -> Dataset:
    """Read every database, through a RESP2 client that is left on database 0."""
    dataset: Dataset = {}
    for database in count():
        if client("SELECT", database) != OK:
            break
        keys = [as_bytes(key) for key in as_list(client("KEYS", "*"))]
        for key, entry in zip(keys, _entries(client, keys), strict=True):
            dataset[database, key] = entry
    if (reply := client("SELECT", 0)) != OK:
        raise ConnectionError(f"cannot read the dataset: {reply!r}")
    return dataset


def dataset_differences(left: Dataset, right: Dataset, expiry_slack_ms: int = 0) -> list[str]:
    """One line for each key that differs. Relative TTLs, set on each side in turn, need slack."""

    def same(a: Entry | None, b: Entry | None) -> bool:
        if a is None or b is None:
            return False
        same_expiry = abs(a.expires_at - b.expires_at) <= expiry_slack_ms
        return same_expiry and (a.type, a.value) == (b.type, b.value)

    return [
        f"db {place[0]} key {place[1]!r}: {left.get(place)!r:.2000} != {right.get(place)!r:.2000}"
        for place in sorted(left.keys() | right.keys())
        if not same(left.get(place), right.get(place))
    ]


def _entries(client: Client, keys: list[bytes]) -> list[Entry]:
    types = [as_bytes(reply).decode() for reply in client.pipeline(("TYPE", key) for key in keys)]
    expiries = client.pipeline(("PEXPIRETIME", key) for key in keys)
    values = client.pipeline(_READERS[kind][0](key) for kind, key in zip(types, keys, strict=True))
    return [
        Entry(kind, _READERS[kind][1](value), as_int(expiry))
        for kind, value, expiry in zip(types, values, expiries, strict=True)
    ]


def _scores(reply: Reply) -> list[tuple[bytes, float]]:
    # Redis 7.0 prints more digits than later servers do, for the same number.
    return [(member, float(as_bytes(score))) for member, score in as_dict(reply).items()]


def _stream(reply: Reply) -> object:
    """Everything but the node layout, and the times that a server takes from its own clock."""
    stream = as_dict(reply)
    groups = [_group(as_dict(group)) for group in as_list(stream.pop(b"groups"))]
    return {name: value for name, value in stream.items() if b"radix-tree" not in name}, groups


def _group(group: dict[bytes, Reply]) -> object:
    pending = [
        (entry_id, consumer, deliveries)
        for entry_id, consumer, _time, deliveries in map(as_list, as_list(group.pop(b"pending")))
    ]
    consumers = [
        (consumer[b"name"], [as_list(entry)[0] for entry in as_list(consumer[b"pending"])])
        for consumer in map(as_dict, as_list(group.pop(b"consumers")))
    ]
    return group, pending, consumers


# For each type: the command that reads a key's value, and what to keep of its reply.
_READERS: dict[str, tuple[Callable[[bytes], list[Argument]], Callable[[Reply], object]]] = {
    "string": (lambda key: ["GET", key], as_bytes),
    "list": (lambda key: ["LRANGE", key, 0, -1], as_list),
    "hash": (lambda key: ["HGETALL", key], as_dict),
    "set": (lambda key: ["SMEMBERS", key], lambda reply: sorted(map(as_bytes, as_list(reply)))),
    "zset": (lambda key: ["ZRANGE", key, 0, -1, "WITHSCORES"], _scores),
    "stream": (lambda key: ["XINFO", "STREAM", key, "FULL", "COUNT", 0], _stream),
}
