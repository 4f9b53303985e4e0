"""MULTI, EXEC and WATCH, with a second client that writes to the watched keys."""

from differential import Command, Family

FAMILY = Family(
    commands=[
        Command("MULTI", weight=2),
        Command("EXEC", weight=4),
        Command("DISCARD", weight=0.5),
        Command("WATCH <key>...", weight=2),
        Command("UNWATCH", weight=0.5),
        "SET <key> <value> [NX | XX]",
        "GET <key>",
        "INCR <key>",
        "DEL <key>",
        "RPUSH <key> <value>",
        "BLPOP <key> <timeout>",
        Command("SELECT <db>", weight=0.3),
        Command("NO-SUCH-COMMAND", weight=0.1),
        Command("SET <key> <value> [NX | XX]", connection=1),
        Command("(DEL | PERSIST | LPOP | GET) <key>", connection=1),
        Command("EXPIRE <key> <seconds>", connection=1, weight=0.5),
        Command("RENAME <key> <key>", connection=1, weight=0.5),
        Command("FLUSHDB | SWAPDB 0 1", connection=1, weight=0.05),
    ],
)
