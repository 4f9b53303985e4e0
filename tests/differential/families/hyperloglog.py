"""HyperLogLog, down to the bytes that GET returns."""

from differential import Command, Family, Template


def element(rng):
    return rng.randbytes(rng.randint(0, 20))


FAMILY = Family(
    words={"element": element, "some": Template("(((<element>...)...)...)...")},
    commands=[
        Command("PFADD <key> [<member>...]", weight=3),
        Command("PFADD <key> <some>", weight=6),
        Command("PFCOUNT (<key> | <key>...)", weight=3),
        Command("PFMERGE <key> [<key>...]", weight=0.5),
        Command("GET <key>", weight=2),
        Command("PFDEBUG (ENCODING | DECODE) <key>"),
        Command("PFDEBUG TODENSE <key>", weight=0.05),
        Command("DEL <key>...", weight=0.2),
    ],
    # Other families would damage the values, and the servers notice damage at different moments.
    mixes=False,
)
