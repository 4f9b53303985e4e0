"""Sorted sets. Ranges by name need equal scores, so they have keys that nothing else writes."""

from differential import Command, Family, Template, integers, mostly, normalized, same_type, shape
from harness.resp import Reply


def _whole_scan(reply: Reply) -> object:
    """A whole scan's cursor and elements, in any order."""
    return (reply[0], sorted(reply[1])) if isinstance(reply, list) else reply


_SCORE = mostly(integers(-3, 8), ["0.5", "-1.25", "0.1", "inf", "-inf", "1e308", "1e-7"], 0.3)
_RANGE_OPTIONS = "[LIMIT <offset> <count>] [WITHSCORES]"
_WEIGHTED = (
    "(1 <source> [WEIGHTS <weight>] | 2 <source> <source> [WEIGHTS <weight> <weight>]"
    " | {<source>...})"
)
# Not mutated, since that could send one to a key with unequal scores.
_BY_NAME = [
    "ZADD <names> (0 <member>)...",
    "ZADD <names> (0 <member>)...",
    f"ZRANGE <names> <name-bound> <name-bound> BYLEX [REV] {_RANGE_OPTIONS}",
    "(ZRANGEBYLEX | ZREVRANGEBYLEX) <names> <name-bound> <name-bound> [LIMIT <offset> <count>]",
    "(ZLEXCOUNT | ZREMRANGEBYLEX) <names> <name-bound> <name-bound>",
    "ZRANGESTORE <key> <names> <name-bound> <name-bound> BYLEX [REV] [LIMIT <offset> <count>]",
]

FAMILY = Family(
    words={
        "score": _SCORE,
        # Valkey 9 unpacks a set for a long member even if XX keeps it out, and Redis does not.
        "short": [*"abcdefgh", 1, 2, ""],
        "bound": mostly(
            [*range(-3, 9), "(0", "(1", "(5", "(0.5", "-inf", "-inf", "+inf", "+inf", "(inf"],
            ["", "(", "x", "nan", "((1", "[1", "1 ", "1e999", "(-inf", "-0"],
        ),
        "name-bound": mostly(
            ["-", "-", "+", "+", "[a", "(a", "[c", "(e", "[h", "[1", "(3", "[", "("],
            ["", "a", "-a", "+a", b"[\x00", b"(\xff"],
        ),
        "names": ["names:0", "names:1", "names:1", "names:2"],
        # Never negative: Valkey 9 then answers by the encoding, where Redis gives nothing.
        "offset": mostly(integers(0, 4), [100, "x", 2**63 - 1]),
        "weight": mostly([0, 1, 2, -1, "0.5"], ["inf", "-inf", "x", "nan", "1e308"]),
        "source": Template("<key> | <key> | <key> | <key> | plain"),
    },
    commands=[
        Command("ZADD <key> (<score> <member>)...", weight=8),
        Command("ZADD <key> [NX | XX] [GT | LT] [CH] (<float> <short>)...", weight=3),
        Command("ZADD <key> [NX] [XX] [GT] [LT] [CH] INCR <score> <short>", weight=2),
        "ZINCRBY <key> (<score> | <float>) <member>",
        "ZREM <key> <member>...",
        "ZCARD <key>",
        "ZSCORE <key> <member>",
        "ZMSCORE <key> <member>...",
        "(ZRANK | ZREVRANK) <key> <member> [WITHSCORE]",
        Command("ZRANDMEMBER <key> [<small> [WITHSCORES]]", shape),
        Command(
            "ZSCAN <key> 0 COUNT 1000 [MATCH <pattern>] NOSCORES",
            normalized(_whole_scan),
            mutate=False,
        ),
        Command("ZSCAN <key> (0 | 0 | x) [COUNT <count>] [MATCH <pattern>] [NOVALUES]", same_type),
        Command("ZRANGE <key> 0 -1 WITHSCORES", weight=2),
        "ZRANGE <key> <index> <index> [REV] [WITHSCORES] [LIMIT 1 -1 | LIMIT 0 1]",
        "ZREVRANGE <key> <index> <index> [WITHSCORES]",
        f"ZRANGE <key> <bound> <bound> BYSCORE [REV] {_RANGE_OPTIONS}",
        f"(ZRANGEBYSCORE | ZREVRANGEBYSCORE) <key> <bound> <bound> {_RANGE_OPTIONS}",
        "ZCOUNT <key> <bound> <bound>",
        "ZRANGESTORE <key> <key> <index> <index> [REV]",
        "ZRANGESTORE <key> <key> <bound> <bound> BYSCORE [REV] [LIMIT <offset> <count>]",
        "ZREMRANGEBYRANK <key> <index> <index>",
        "ZREMRANGEBYSCORE <key> <bound> <bound>",
        *(Command(template, mutate=False) for template in _BY_NAME),
        Command("SET names:2 text | DEL names:2", weight=0.1, mutate=False),
        "(ZPOPMIN | ZPOPMAX) <key> [<count>]",
        "ZMPOP {<key>...} (MIN | MAX) [COUNT <count>]",
        Command("(BZPOPMIN | BZPOPMAX) <key>... <timeout>", weight=0.3, mutate=False),
        Command("BZMPOP <timeout> {<key>...} (MIN | MAX) [COUNT <count>]", weight=0.3),
        Command("(SADD | SADD | SREM) plain <member>...", weight=0.5),
        Command(
            f"(ZUNION | ZINTER) {_WEIGHTED} [AGGREGATE (SUM | MIN | MAX)] [WITHSCORES]", weight=3
        ),
        f"(ZUNIONSTORE | ZINTERSTORE) <key> {_WEIGHTED} [AGGREGATE (SUM | MIN | MAX)]",
        "ZDIFF {<source>...} [WITHSCORES]",
        "ZDIFFSTORE <key> {<source>...}",
        "ZINTERCARD {<source>...} [LIMIT <count>]",
        "OBJECT ENCODING (sorted_set:0 | sorted_set:1 | names:0)",
    ],
)
