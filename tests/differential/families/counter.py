"""Integer and floating-point counters."""

from differential import Command, Family, mostly


def number(rng):
    digits = "".join(rng.choices("0123456789", k=rng.choice([1, 2, 5, 19, 20, 21, 40])))
    point = rng.randint(0, len(digits))
    body = f"{rng.choice(['', '-'])}{{}}{digits[:point]}.{digits[point:]}"
    decimal = body.format("")
    scale = rng.randint(-40, 30)
    return rng.choice([decimal, decimal, f"{decimal}e{scale}", f"{body.format('0x')}p{scale}"])


EXTREME_NUMBERS = ["1e4932", "-1.1e4932", "1e4933", "1e-4950", "1e-4960", "0x1p-16446", "0e9999"]
SPELLINGS = ["Infinity", "nan(1)", "0x", "0X.8P1", "1e+", "1_0", b"1\x00", "0" * 5119, "0" * 5120]

FAMILY = Family(
    words={"number": mostly(number, EXTREME_NUMBERS + SPELLINGS)},
    commands=[
        Command("SET <key> (<int> | <int> | <value> | <number>) [EXAT <unix-seconds>]", weight=3),
        "(INCR | DECR) <key>",
        Command("(INCRBY | DECRBY) <key> <int>", weight=2),
        Command("INCRBYFLOAT <key> (<float> | <number>)", weight=4),
        "APPEND <key> 0",
        "DEL <key>",
    ],
)
