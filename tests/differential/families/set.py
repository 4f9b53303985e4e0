"""Sets. Many commands bring only integers, so that all three encodings meet."""

from differential import (
    Command,
    Family,
    delete_key,
    integers,
    mostly,
    shape,
    unordered,
    unordered_page,
)

FAMILY = Family(
    commands=[
        Command("SADD <key> (<member>... | <number>...)", weight=6),
        Command("SREM <key> (<member> | <number>)...", weight=2),
        "SCARD <key>",
        "SISMEMBER <key> (<member> | <number>)",
        "SMISMEMBER <key> (<member> | <number>)...",
        Command("SMEMBERS <key>", unordered),
        "SMOVE <key> <key> (<member> | <number>)",
        Command("(SINTER | SUNION | SDIFF) <key>...", unordered, weight=3),
        "(SINTERSTORE | SUNIONSTORE | SDIFFSTORE) <key> <key>...",
        "SINTERCARD {<key>...} [LIMIT <count>]",
        Command("SRANDMEMBER <key> [<small>]", shape),
        Command("SRANDMEMBER <key> 100", unordered, mutate=False),
        Command("SPOP <key> [<count>]", shape, weight=0.5, then=delete_key),
        Command("SPOP <key> 100", unordered, weight=0.2, mutate=False),
        Command("SSCAN <key> 0 [MATCH <pattern>] COUNT 1000", unordered_page, mutate=False),
        Command(
            "SSCAN <key> (x | 0 COUNT (0 | x) | 0 MATCH | 0 TYPE set)", weight=0.3, mutate=False
        ),
    ],
    words={"number": mostly(integers(-2, 4), [300, -70_000, 2**40, -(2**63)])},
)
