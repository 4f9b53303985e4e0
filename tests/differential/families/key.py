"""Commands on keys of any type, and on whole databases."""

from differential import Command, Family, mostly, normalized, same_type, unordered
from harness.resp import as_list


def whole_scan(reply):
    cursor, keys = as_list(reply)
    return cursor, sorted(as_list(keys))


FAMILY = Family(
    words={
        "type": mostly(["string", "LIST", "set", "zset", "hash", "stream"], ["none", ""]),
        "cursor": ["", "x", "1.5", 2**64],
    },
    commands=[
        Command("SET <key> <value> [EXAT <unix-seconds>]", weight=2),
        "(RPUSH | SADD) <key> <member>...",
        "(HSET | ZADD) <key> 1 <member>",
        "(DEL | UNLINK) <key>...",
        "(EXISTS | TOUCH) <key>...",
        "TYPE <key>",
        Command("(RENAME | RENAMENX) <key> <key>", weight=2),
        Command("COPY <key> <key> [DB <db>] [REPLACE]", weight=2),
        "MOVE <key> <db>",
        Command("KEYS <pattern>", unordered),
        Command("SCAN 0 COUNT 100000 [MATCH <pattern>] [TYPE <type>]", normalized(whole_scan)),
        Command("SCAN (<cursor> | 0 [COUNT <count>] [NOVALUES])", same_type),
        Command("OBJECT (ENCODING | IDLETIME | FREQ | REFCOUNT) <key>", same_type),
        Command("RANDOMKEY", same_type),
        "DBSIZE",
        Command("SELECT <db>", weight=0.3),
        Command("SWAPDB <db> <db>", weight=0.3),
        Command("(FLUSHDB | FLUSHALL) [SYNC | ASYNC]", weight=0.05),
    ],
)
