"""SORT, with weights and results looked up in other keys."""

from differential import Command, Family, Template, integers, mostly

ITEMS = [1, 2, 3, 10, -4, "2.5", "1e1"]

FAMILY = Family(
    words={
        "item": mostly(ITEMS, ["a", "B", "7 ", "inf", "nan", "1e999"], 0.05),
        "string": [f"s:{item}" for item in ITEMS],
        "hash": [f"h:{item}" for item in ITEMS],
        "lookup": ["s:*", "h:*->f", "h:*->g", "h:*", "s:*->f", "h:*->", "*", "none:*"],
        "bound": mostly(integers(-1, 5), [100, 2**31, -(2**63), "x"]),
        "options": Template(
            "[LIMIT <bound> <bound>] [(GET (<lookup> | # | constant))...] [ASC | DESC]"
        ),
    },
    commands=[
        Command("(RPUSH | SADD) <key> <item>...", weight=2, mutate=False),
        Command("ZADD <key> (<small> <item>)...", mutate=False),
        Command("SET <string> <item>", mutate=False),
        Command("HSET <hash> (f | g) <item>", mutate=False),
        Command("DEL (<key> | <string> | <hash>)", weight=0.7),
        Command("(SORT | SORT_RO) <key> [BY <lookup> | ALPHA] <options>", weight=4, mutate=False),
        "SORT <key> <options> [ALPHA]",
        # The order of a set is only defined when it is stored.
        Command("SORT <key> [BY (<lookup> | nosort)] <options> STORE sorted", mutate=False),
        Command("SORT (a-list | a-zset) BY nosort <options>"),
        "SORT_RO <key> STORE <key>",
        "LRANGE sorted 0 -1",
    ],
    # Redis sorts elements such as "" and " 1", and Valkey refuses them. Mutations and other
    # families would make those.
    mixes=False,
)
