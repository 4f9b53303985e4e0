"""The keyspace events that writes publish, and their order."""

from differential import Command, Family

FAMILY = Family(
    settings={"notify-keyspace-events": "KEAn"},
    words={"side": ["LEFT", "RIGHT"], "id": lambda rng: rng.randint(1, 10**6)},
    commands=[
        Command("PSUBSCRIBE __key*", connection=1, mutate=False, weight=2),
        "SET <key> <value> [NX | XX] [EX 100000]",
        "(APPEND | SETNX | GETSET) <key> <value>",
        "(INCR | GETDEL | PERSIST) <key>",
        "MSET (<key> <value>)...",
        "SETRANGE <key> <small> <value>",
        "SETBIT <key> <small> (0 | 1)",
        Command("(DEL | UNLINK) <key>...", weight=4),
        "EXPIRE <key> 100000",
        "(RENAME | RENAMENX | COPY) <key> <key>",
        "(LPUSH | RPUSH | LPUSHX) <key> <member>...",
        "(LPOP | RPOP) <key> [<count>]",
        "LMOVE <key> <key> <side> <side>",
        "(LSET | LREM) <key> <small> <member>",
        "LTRIM <key> <index> <index>",
        "(HSET | HSETNX) <key> <field> <value>",
        "HINCRBY <key> <field> <small>",
        "(HDEL | SADD | SREM | ZREM) <key> <member>...",
        "SMOVE <key> <key> <member>",
        "(SINTERSTORE | SUNIONSTORE | SDIFFSTORE) <key> <key>...",
        "(ZADD | ZINCRBY) <key> <small> <member>",
        "(ZPOPMIN | ZPOPMAX) <key>",
        "ZREMRANGEBYRANK <key> <index> <index>",
        "(ZUNIONSTORE | ZINTERSTORE) <key> {<key>...}",
        "XADD <key> <id> <field> <value>",
        "XTRIM <key> MAXLEN <small>",
    ],
    mixes=False,
    pushes=True,
)
