"""Single bits, ranges of bits, and bit fields."""

from differential import Command, Family, Template, integers, mostly
from differential.vocabulary import NOT_INTEGERS, ODD_INTEGERS


def pattern(rng):
    runs = [rng.choice([b"\x00", b"\xff", rng.randbytes(1)]) for _ in range(rng.randint(0, 3))]
    return b"".join(run * rng.choice([1, 2, 40]) for run in runs)


def near_a_power_of_two(rng):
    return rng.choice([1, -1]) * (2 ** rng.randint(0, 62) + rng.randint(-1, 1))


def integer_type(rng):
    return f"{rng.choice('iu')}{rng.choice([1, 7, 8, 32, 63, 64, rng.randint(1, 64)])}"


FAMILY = Family(
    words={
        "bytes": pattern,
        "bit": mostly([0, 1], [2, -1, "x"], 0.05),
        "offset": mostly(integers(0, 100), [700, -1, 2**32, 2**63 - 1, "#1", *NOT_INTEGERS], 0.05),
        "end": mostly(integers(-40, 40), [400, -400, *ODD_INTEGERS]),
        "type": mostly(integer_type, ["i0", "i65", "u", "8", "i08", "I8", "U8", ""], 0.03),
        "slot": mostly(["#0", "#1", "#5"], ["#", "#-1", f"#{2**32}"]),
        "place": Template("<type> (<offset> | <offset> | <slot>)"),
        "amount": mostly(near_a_power_of_two, [0, 1, -1, 2**63 - 1, "x"], 0.3),
        "operation": Template(
            "[OVERFLOW (WRAP | SAT | FAIL)] (GET <place> | (SET | INCRBY) <place> <amount>)"
        ),
    },
    commands=[
        "SET <key> (<bytes> | <bytes> | <int>)",
        "(GET | DEL) <key>",
        "SETBIT <key> <offset> <bit>",
        "GETBIT <key> <offset>",
        Command("BITCOUNT <key> [<end> [<end>]]"),
        Command("BITCOUNT <key> <end> <end> (BYTE | BIT)"),
        Command("BITPOS <key> <bit> [<end> [<end>]]"),
        Command("BITPOS <key> <bit> <end> <end> (BYTE | BIT)"),
        "BITOP (AND | OR | XOR | NOT) <key> (<key> | <key>...)",
        Command("BITFIELD <key> <operation>...", weight=4),
        "BITFIELD_RO <key> [GET <place> | <operation>]...",
    ],
)
