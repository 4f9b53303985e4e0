"""Users, their rules, and what those rules allow."""

from differential import Command, Family, normalized, shape
from harness.resp import Map, as_dict

RULES = """
    on off nopass resetpass >a >b <a #bad reset resetkeys allkeys ~a* ~b %R~a* %W~a* %RW~c %X~c %~
    allchannels resetchannels &n* &m +@all -@all +@read -@write +@string -@slow +@nosuch +get -get
    +set +copy +publish +psubscribe +config -config +config|get -config|set +config|nosuch +select|0
    -select|0 +select +config|get|x (+get (~b ~a*) +set) () clearselectors junk
"""


def rights(user):
    """The peer has more flags, and rights to databases."""
    if not isinstance(user, Map | list):
        return user
    fields = as_dict(user)
    kept = [fields.get(name) for name in (b"passwords", b"commands", b"keys", b"channels")]
    return [*kept, [rights(selector) for selector in fields.get(b"selectors", [])]]


FAMILY = Family(
    words={
        "user": ["ann", "bob"],
        "rule": RULES.split(),
        "name": ["a1", "b", "c", "n1", "n*", "m"],
    },
    commands=[
        Command("ACL SETUSER <user> <rule> [<rule>] [<rule>]", weight=8),
        Command("ACL GETUSER <user>", normalized(rights), weight=3),
        Command("ACL DELUSER <user>", weight=0.1),
        Command("ACL GENPASS [(1 | 0 | 4096 | 4097)]", shape, weight=0.2),
        "ACL (USERS | WHOAMI)",
        "ACL DRYRUN <user> (GET | STRLEN | DEL | PSUBSCRIBE | SUBSCRIBE) <name>",
        "ACL DRYRUN <user> (SET | COPY | RENAME | PUBLISH | MGET) <name> <name>",
        "ACL DRYRUN <user> SET <name> v GET",
        "ACL DRYRUN <user> CONFIG (GET | SET) a b",
        "ACL DRYRUN <user> SELECT (0 | 1)",
    ],
    mixes=False,
)
