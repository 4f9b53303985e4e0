"""Hashes, and the moments at which they change their encoding."""

from differential import Command, Family, shape, unordered, unordered_page, unordered_pairs

FAMILY = Family(
    commands=[
        Command("(HSET | HMSET) <key> (<field> <value>)...", weight=4),
        "HSETNX <key> <field> <value>",
        Command("HDEL <key> <field>...", weight=3),
        "(HGET | HEXISTS | HSTRLEN) <key> <field>",
        "HMGET <key> <field>...",
        "HLEN <key>",
        Command("HGETALL <key>", unordered_pairs),
        Command("(HKEYS | HVALS) <key>", unordered),
        Command("HINCRBY <key> <field> <int>", weight=2),
        Command("HINCRBYFLOAT <key> <field> <float>", weight=2),
        Command("HRANDFIELD <key> [<small> [WITHVALUES]]", shape),
        Command("HRANDFIELD <key> 100 WITHVALUES", unordered_pairs, mutate=False),
        Command(
            "HSCAN <key> 0 [MATCH <pattern>] COUNT 1000 [NOVALUES]", unordered_page, mutate=False
        ),
        Command(
            "HSCAN <key> (x | 0 COUNT (0 | x) | 0 MATCH | 0 TYPE hash)", weight=0.3, mutate=False
        ),
        Command("DEL <key>", weight=0.5),
    ],
)
