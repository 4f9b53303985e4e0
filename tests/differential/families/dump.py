"""DUMP and RESTORE. Each server writes its own version, so only what RESTORE does is compared."""

from differential import Command, Family, shape
from differential.vocabulary import mostly


def sealed(value):
    """An RDB value with the footer of version 9: a CRC-64 with Jones's polynomial."""
    covered, crc = value + b"\x09\x00", 0
    for byte in covered:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x95AC9329AC4BC9B5 if crc & 1 else 0)
    return covered + crc.to_bytes(8, "little")


SOUND = [
    b"\x00\x05hello",
    b"\x00\xc0\x07",
    b"\x01\x02\x01a\xc0\x01",
    b"\x02\x02\x01a\x01b",
    b"\x03\x02\x01a\x031.5\x01b\xfe",
    b"\x04\x01\x01a\x01b",
]
UNSOUND = [b"\x00\x3fshort", b"\x01\x00", b"\x02\x02\x01a\x01a", b"\x03\x01\x01a\xfd"]

FAMILY = Family(
    words={
        "payload": mostly(
            [sealed(value) for value in SOUND],
            [*map(sealed, UNSOUND), sealed(SOUND[0])[:-1] + b"?", b""],
        ),
        "ttl": mostly([0, 0, 10**9], [-1, "x"]),
        "deadline": [0, 1, 4_102_444_800_000],
        "use": mostly([0, 10, 255], [-1, 256, "x"]),
    },
    commands=[
        Command("DUMP <key>", shape),
        # A mutation could make a TTL so short that it ends between the two servers' replies.
        Command(
            "RESTORE <key> <ttl> <payload> [REPLACE] [IDLETIME <use>] [FREQ <use>]", mutate=False
        ),
        Command("RESTORE <key> <deadline> <payload> ABSTTL [REPLACE]", mutate=False),
        "TYPE <key>",
        "DEL <key>",
    ],
)
