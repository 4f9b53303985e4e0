"""Client-side caching: which writes of another client, or its own, invalidate what it has read."""

from differential import Command, Family

FAMILY = Family(
    words={"prefix": ["tracking:", "tracking:1", "a-"]},
    commands=[
        Command("CLIENT TRACKING ON [OPTIN | OPTOUT] [NOLOOP]", weight=0.5),
        Command("CLIENT TRACKING ON BCAST [PREFIX <prefix>] [NOLOOP]", weight=0.2),
        # Valkey keeps what a client read before OFF, and invalidates it after the next ON.
        Command("CLIENT TRACKING OFF", weight=0.2, then=lambda _: [b"FLUSHALL"]),
        "CLIENT CACHING (YES | NO)",
        "CLIENT GETREDIR",
        "CLIENT TRACKINGINFO",
        Command("(GET | EXISTS | TYPE | STRLEN) <key>", weight=4),
        "MGET <key>...",
        "SET <key> <value> [NX]",
        Command("SET <key> <value> [NX]", connection=1, weight=2),
        Command("(DEL | INCR | PERSIST) <key>", connection=1, weight=2),
        Command("EXPIRE <key> 100000", connection=1),
        Command("FLUSHALL", connection=1, weight=0.1),
    ],
    mixes=False,
    pushes=True,
)
