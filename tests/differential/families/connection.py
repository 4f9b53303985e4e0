"""Commands about the connection itself."""

from differential import Command, Family, normalized, shape
from harness.resp import as_dict


def without_identity(hello):
    identity = (b"server", b"version", b"id", b"modules")
    return [(name, name in identity or value) for name, value in as_dict(hello).items()]


FAMILY = Family(
    words={
        "name": ["worker", "w-2", "", "with space", "new\nline", b"\xff"],
        "version": [2, 3, 3, 1, 4, "x"],
        "user": ["default", "nobody"],
    },
    commands=[
        "PING [<value>]",
        "ECHO <value>",
        "SELECT <db>",
        "DBSIZE",
        "SET <key> <value>",
        "GET <key>",
        "AUTH [<user>] <value>",
        "CLIENT SETNAME <name>",
        "CLIENT GETNAME",
        "CLIENT (NO-EVICT | NO-TOUCH) (ON | OFF)",
        "CLIENT SETINFO (LIB-NAME | LIB-VER) <name>",
        "CLIENT NO-SUCH-SUBCOMMAND [<value>]",
        "NO-SUCH-COMMAND [<value>...]",
        Command("CLIENT ID", shape),
        Command("TIME", shape),
        Command(
            "HELLO [<version> [AUTH <user> <value>] [SETNAME <name>]]", normalized(without_identity)
        ),
        Command("RESET", weight=0.2),
    ],
    # HELLO and RESET would take the other families out of the protocol under test.
    mixes=False,
)
