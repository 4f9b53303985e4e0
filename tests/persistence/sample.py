"""A dataset with every type in every encoding, for any server."""

import random
from collections.abc import Iterator

from harness import Argument, Client, Error

LIBRARY = "#!lua name=sample\nredis.register_function('answer', function() return 42 end)"
FAR_FUTURE = 4_000_000_000_123

Command = list[Argument]


def fill(client: Client) -> None:
    """Uses databases 0 and 9, and leaves the client on 0."""
    commands = [*_strings(), *_collections(), *_streams(), ["FUNCTION", "LOAD", LIBRARY]]
    commands += [["SELECT", 9], ["SET", "elsewhere", "v", "PXAT", FAR_FUTURE], ["SELECT", 0]]
    if errors := [reply for reply in client.pipeline(commands) if isinstance(reply, Error)]:
        raise ValueError(f"cannot fill the server: {errors[:3]}")


def _numbers() -> list[int]:
    """Those at which some encoding changes its width."""
    powers = [sign << bits for bits in (0, 7, 12, 15, 23, 31, 62) for sign in (1, -1)]
    return [power + delta for power in powers for delta in (-1, 0)] + [2**63 - 1, -(2**63)]


def _texts() -> list[bytes]:
    noise = random.Random(1)
    lengths = (0, 20, 21, 63, 64, 4095, 4096, 16377, 16378, 16384, 70_000)
    texts = [text for length in lengths for text in (noise.randbytes(length), b"a" * length)]
    return [*texts, b"007", b"-0", b"+1", *(b"%d" % number for number in _numbers())]


def _strings() -> Iterator[Command]:
    for index, text in enumerate(_texts()):
        yield ["SET", f"string:{index}", text]
        yield ["SET", text, "under an odd key", "PXAT", FAR_FUTURE]
    yield ["PFADD", "hyperloglog", *range(100)]


def _collections() -> Iterator[Command]:
    scores = ["0", "1.5", "-3", "inf", "-inf", "1e300", "5e-324", "0.1", "9007199254740993"]
    contents: dict[str, list[Argument]] = {
        "small": ["a", "", b"\x00\xff", "12"],
        "narrow": [-5, 300],
        "numbers": [*_numbers()],
        "long": [*_texts()],
        "many": [f"element:{number}" for number in range(3000)],
    }
    for name, items in contents.items():
        yield ["RPUSH", f"list:{name}", *items]
        yield ["SADD", f"set:{name}", *items]
        for index, item in enumerate(items):
            yield ["HSET", f"hash:{name}", item, items[-1 - index]]
            yield ["ZADD", f"zset:{name}", scores[index % len(scores)], item]
        yield ["PEXPIREAT", f"hash:{name}", FAR_FUTURE]


def _streams() -> Iterator[Command]:
    for number in range(1, 351):
        other_fields = ["extra", "x" * number] if number % 7 == 0 else []
        yield ["XADD", "stream", f"{number}-{number % 3}", "field", number, *other_fields]
    yield ["XADD", "stream", f"{2**64 - 1}-{2**64 - 1}", "field", "last"]
    yield ["XGROUP", "CREATE", "stream", "unread", "$"]
    yield ["XGROUP", "CREATE", "stream", "busy", 0]
    yield ["XGROUP", "CREATECONSUMER", "stream", "busy", "idle"]
    for consumer in ("first", "second"):
        yield ["XREADGROUP", "GROUP", "busy", consumer, "COUNT", 5, "STREAMS", "stream", ">"]
    yield ["XACK", "stream", "busy", "2-2"]
    yield ["XDEL", "stream", "1-1", "4-1", "150-0"]
    yield ["XGROUP", "CREATE", "stream:never-written", "group", "$", "MKSTREAM"]
    yield ["XADD", "stream:emptied", "MAXLEN", 0, "5-5", "field", "value"]
