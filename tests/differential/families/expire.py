"""Setting, reading and removing expiry times."""

from differential import Command, Family, Template, within

FAMILY = Family(
    words={"condition": Template("[NX | XX | GT | LT] [NX | XX | GT | LT]")},
    commands=[
        Command("SET <key> <value> [KEEPTTL]", weight=2),
        "RPUSH <key> <value>",
        "EXPIRE <key> <seconds> <condition>",
        "PEXPIRE <key> <milliseconds> <condition>",
        "EXPIREAT <key> <unix-seconds> <condition>",
        "PEXPIREAT <key> <unix-milliseconds> <condition>",
        "PERSIST <key>",
        Command("TTL <key>", within(50), weight=2),
        Command("(PTTL | PEXPIRETIME) <key>", within(50_000), weight=2),
    ],
)
