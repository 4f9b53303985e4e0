"""Streams and consumer groups. No id comes from the clock, and times are left out of replies."""

from random import Random

from differential import Command, Family, Template, integers, mostly, normalized
from harness.resp import Map, Reply, as_dict, as_list

_MAX = 2**64 - 1
_BAD_IDS = ["", "x", "1-", "-1", "1-x", "1-2-3", "1-*", 2**64, f"1-{2**64}", "1 ", "0" * 130]
_ODD_IDS = ["0", "0-0", "-", "+", "$", ">", " 3", "+3-+1", "03-01", f"2-{_MAX}", *_BAD_IDS]
# An age that no delivery reaches by waiting.
_LONG_AGO = 10**9


def _id(rng: Random) -> str:
    return (
        f"{rng.randint(1, 6)}-{rng.randint(0, 5)}" if rng.random() < 0.8 else f"{rng.randint(0, 7)}"
    )


def _bound(rng: Random) -> str:
    return rng.choice(["", "", "("]) + _id(rng)


def _without_times(reply: Reply) -> object:
    """XINFO's reply, keeping of each time only whether there is one."""
    if not isinstance(reply, list | Map):
        return reply
    items = as_list(reply)
    if not items or items[0] not in (b"length", b"name"):
        return [_without_times(item) for item in items]
    return type(reply), [(name, _field(name, value)) for name, value in as_dict(reply).items()]


def _field(name: bytes, value: Reply) -> object:
    if name in (b"idle", b"inactive", b"seen-time", b"active-time"):
        return value == -1
    # Valkey counts trimmed entries as unread. test_stream_lag.py asks Redis.
    if name == b"lag":
        return None
    if name == b"radix-tree-nodes":
        return type(value)
    return _pending_rows(value) if name == b"pending" else _without_times(value)


def _pending_rows(reply: Reply) -> object:
    """Each row has its time second from the end."""
    if not isinstance(reply, list):
        return reply
    return [[*row[:-2], row[-1]] if isinstance(row, list) else row for row in reply]


_INFO = normalized(_without_times)
_PENDING = normalized(lambda reply: reply if _is_summary(reply) else _pending_rows(reply))


def _is_summary(reply: Reply) -> bool:
    return isinstance(reply, list) and bool(reply) and isinstance(reply[0], int)


FAMILY = Family(
    commands=[
        Command("XADD <key> <new-id> <fields>", weight=8),
        Command("XADD <key> [NOMKSTREAM] [<trim>] <new-id> <fields>", weight=1.5),
        Command("XTRIM <key> <trim>", weight=0.6),
        "XDEL <key> <id>...",
        Command("XSETID <key> <id> [ENTRIESADDED <total>] [MAXDELETEDID <id>]", weight=0.5),
        Command("XLEN <key>", weight=0.3),
        "XRANGE <key> <start> <end> [COUNT <count>]",
        "XREVRANGE <key> <end> <start> [COUNT <count>]",
        "XREAD [COUNT <count>] [BLOCK <block>] STREAMS <reads>",
        Command("XREAD [COUNT <count>] [NOACK | GROUP g c] STREAMS <reads>", weight=0.3),
        Command("XREADGROUP <member> [COUNT <count>] [NOACK] STREAMS <group-reads>", weight=4),
        Command("XREADGROUP BLOCK <block> <member> STREAMS <group-reads>", weight=0.3),
        "XACK <key> <group> <id>...",
        Command("XPENDING <key> <group>", _PENDING, weight=0.5),
        Command(
            "XPENDING <key> <group> [IDLE <idle>] <start> <end> <count> [<consumer>]", _PENDING
        ),
        Command("XCLAIM <key> <group> <consumer> <idle> <id>... <claim-options>", weight=2),
        "XAUTOCLAIM <key> <group> <consumer> <idle> <start> [COUNT <claims>] [JUSTID]",
        Command("XGROUP CREATE <key> <group> <place> [MKSTREAM] [ENTRIESREAD <read>]", weight=2),
        Command("XGROUP SETID <key> <group> <place> [ENTRIESREAD <read>]", weight=0.6),
        Command("XGROUP DESTROY <key> <group>", weight=0.2),
        Command("XGROUP (CREATECONSUMER | DELCONSUMER) <key> <group> <consumer>", weight=0.6),
        Command("XINFO STREAM <key> [FULL [COUNT <count>]]", _INFO, weight=1.5),
        Command("XINFO GROUPS <key>", _INFO, weight=2),
        Command("XINFO CONSUMERS <key> <group>", _INFO),
        Command("DEL <key>", weight=0.25),
    ],
    words={
        "id": mostly(_id, _ODD_IDS, 0.05),
        "new-id": mostly(
            lambda rng: rng.choice([f"{rng.randint(0, 6)}-*"] * 3 + [_id(rng)]),
            [f"{_MAX}-*", f"{_MAX}-{_MAX}", "*-1", "-*", *_ODD_IDS],
            0.04,
        ),
        # The long values fill a node's bytes before it has its number of entries.
        "fields": Template("a <value> | a <value> | a <long> b <value> | (<field> <value>)..."),
        "long": lambda rng: "v" * rng.randint(50, 1500),
        "trim": Template("(MAXLEN [= | ~] <length> | MINID [= | ~] <id>) [LIMIT <count>]"),
        "length": mostly(integers(0, 15), [-1, "x", 2**63 - 1]),
        "total": mostly(integers(0, 40), [-1, "x"]),
        "read": mostly(integers(-1, 8), [-2, "x"]),
        "start": mostly(_bound, ["-"] * 30 + ["(", "(-", f"({_MAX}-{_MAX}", *_ODD_IDS], 0.5),
        "end": mostly(_bound, ["+"] * 30 + ["(+", "(0-0", *_ODD_IDS], 0.5),
        "place": Template("0 | 0 | $ | <id>"),
        "group": mostly(["g"], ["h", "h", ""], 0.25),
        "consumer": ["alice", "bob", "streams"],
        "member": Template("GROUP <group> <consumer>"),
        "block": mostly([1], [-1, "x", "1.5", 2**63 - 1]),
        "after": Template("<id> | <id> | $ | +"),
        "reads": Template("<key> <after> | <key> <key> <after> <after>"),
        "source": Template("> | > | > | 0 | <id>"),
        "group-reads": Template("<key> <source> | <key> <source> | <key> <key> <source> <source>"),
        "idle": mostly([0, 0, 0, _LONG_AGO // 2], [-1, "x", 2**63 - 1]),
        # Valkey allocates for the count, and fails on a huge one.
        "claims": mostly(integers(1, 4), [0, -1, "x", 2**59]),
        "claim-options": Template(
            "[IDLE <age> | TIME <time>] [RETRYCOUNT <total>] [FORCE] [JUSTID] [LASTID <id>]"
        ),
        "age": [0, _LONG_AGO, -5, "x"],
        "time": [0, 1000, -5, 2**62, "x"],
    },
)
