"""Lists. Few values, so that LREM, LPOS and LINSERT often find theirs."""

from differential import Command, Family, Template, integers, mostly

FAMILY = Family(
    commands=[
        Command("(LPUSH | RPUSH) <key> <element>...", weight=5),
        "(LPUSHX | RPUSHX) <key> <element>...",
        Command("(LPOP | RPOP) <key> [<count>]", weight=1.5),
        "LLEN <key>",
        "LINDEX <key> <index>",
        Command("LRANGE <key> (<index> <index> | 0 -1)", weight=3),
        "LSET <key> <place> <element>",
        "LINSERT <key> (BEFORE | AFTER) <element> <element>",
        "LREM <key> <int> <element>",
        Command("LTRIM <key> <index> <index>", weight=0.5),
        Command(
            "LPOS <key> <element> [(RANK <rank> | COUNT <count> | MAXLEN <count>)...]", weight=2
        ),
        "LMOVE <key> <key> <end> <end>",
        "RPOPLPUSH <key> <key>",
        "LMPOP {<key>...} <end> [COUNT <count>]",
        Command("(BLPOP | BRPOP) <key>... <timeout>", weight=0.5),
        Command("BLMOVE <key> <key> <end> <end> <timeout>", weight=0.5),
        Command("BRPOPLPUSH <key> <key> <timeout>", weight=0.5),
        Command("BLMPOP <timeout> {<key>...} <end> [COUNT <count>]", weight=0.5),
    ],
    words={
        "element": mostly(["a", "b", "c", 1, -300], ["", "01", 2**63 - 1, "m" * 300, "L" * 9000]),
        "end": Template("LEFT | RIGHT"),
        # Valkey's LSET cuts an index to 32 bits, and so overwrites an element with a huge one.
        "place": mostly(integers(-7, 7), [100, 2**31 - 1, -(2**31), "x"]),
        "rank": mostly(integers(-3, 3), [2**63 - 1, -(2**63), "x"]),
    },
)
