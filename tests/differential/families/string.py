"""Whole strings, parts of strings, and LCS."""

from differential import Command, Family, Template, integers, mostly, within
from differential.vocabulary import NOT_INTEGERS


def text(rng):
    return "".join(rng.choices("abc", k=rng.choice([0, 3, 8, 20, 44, 45, 150])))


FAMILY = Family(
    words={
        "text": text,
        "offset": mostly(integers(0, 30), [-1, 300, 2**29, 2**62, *NOT_INTEGERS]),
        "expiry": Template(
            "EX <seconds> | PX <milliseconds> | EXAT <unix-seconds> | PXAT <unix-milliseconds>"
        ),
    },
    commands=[
        Command("SET <key> (<value> | <text>)", weight=3),
        Command("SET <key> <value> [NX | XX] [GET] [<expiry> | KEEPTTL]", weight=3),
        "SET <key> <value> (NX | XX | GET | KEEPTTL | <expiry>)...",
        "SETEX <key> <seconds> <value>",
        "PSETEX <key> <milliseconds> <value>",
        "(SETNX | GETSET) <key> <value>",
        "(MSET | MSETNX) (<key> <value>)...",
        "(GET | GETDEL | STRLEN) <key>",
        "GETEX <key> [(<expiry> | PERSIST)...]",
        "MGET <key>...",
        "APPEND <key> <value>",
        Command("(GETRANGE | SUBSTR) <key> <index> <index>", weight=3),
        "SETRANGE <key> <offset> <value>",
        Command("LCS <key> <key> [LEN] [IDX] [MINMATCHLEN <count>] [WITHMATCHLEN]", weight=3),
        Command("TTL <key>", within(50)),
    ],
)
