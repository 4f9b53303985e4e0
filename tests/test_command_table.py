"""Every command's declaration, against what Valkey says of the same command."""

import pytest

from harness import Product, Servers

# Flags that the peer has and Redis 7.2 does not.
LATER_FLAGS = {
    "allow_busy": """
        select client|caching client|capa client|getname client|getredir client|id client|no-evict
        client|no-touch client|reply client|setinfo client|setname
    """,
    "no_multi": "multi watch client|reply",
    "loading": "memory|malloc-stats memory|purge",
    "stale": "script|exists script|flush script|show",
}

# Commands that came after Redis 7.2 and Valkey 8.0.
LATER_COMMANDS = """
    client|import-source clusterscan cluster|cancelslotmigrations cluster|flushslot
    cluster|getslotmigrations cluster|migrateslots cluster|syncslots commandlog commandlog|get
    commandlog|help commandlog|len commandlog|reset delifeq hexpire hexpireat hexpiretime hgetdel
    hgetex hpersist hpexpire hpexpireat hpexpiretime hpttl hsetex httl msetex
"""


def as_in_redis_7(theirs):
    """Undoes what the peer has changed since."""
    for flag, names in LATER_FLAGS.items():
        for name in names.split():
            theirs[name]["flags"].remove(flag)
    theirs["exec"]["flags"] ^= {"skip_commandlog", "skip_slowlog"}
    theirs["script|debug"]["arity"] = theirs["cluster|replicate"]["arity"] = 3
    return theirs


def words(statuses):
    return {status.text for status in statuses}


def key_spec(fields):
    spec = dict(zip(fields[::2], fields[1::2], strict=True))
    return words(spec[b"flags"]), spec[b"begin_search"], spec[b"find_keys"]


def flatten(entries):
    for name, arity, flags, first, last, step, categories, _tips, specs, subcommands in entries:
        yield (
            name.decode(),
            {
                "arity": arity,
                "flags": words(flags),
                "key range": (first, last, step),
                "categories": words(categories),
                "key specs": [key_spec(spec) for spec in specs],
            },
        )
        yield from flatten(subcommands)


@pytest.fixture(scope="module")
def tables():
    with Servers() as servers:
        products = (Product.OCHRE, Product.VALKEY)
        ours, theirs = (dict(flatten(servers.start(p).client()("COMMAND"))) for p in products)
    return ours, as_in_redis_7(theirs)


def test_no_command_is_extra(tables):
    ours, theirs = tables
    # Valkey's DEBUG does not declare its subcommands.
    assert [name for name in ours.keys() - theirs.keys() if not name.startswith("debug|")] == []


def test_no_command_is_missing(tables):
    ours, theirs = tables
    assert theirs.keys() - ours.keys() == set(LATER_COMMANDS.split())


@pytest.mark.parametrize("aspect", ["arity", "flags", "key range", "categories", "key specs"])
def test_declarations_match(tables, aspect):
    ours, theirs = tables
    differences = []
    for name in sorted(ours.keys() & theirs.keys()):
        actual, expected = ours[name][aspect], theirs[name][aspect]
        if actual != expected:
            differences.append(f"{name}: {actual} != {expected}")
    assert not differences, "\n".join(differences)


def test_renamed_commands_are_not_listed(servers):
    client = servers.ochre("--rename-command", "CONFIG", "hidden").client()
    names = client("COMMAND", "LIST")
    assert b"get" in names
    assert [name for name in names if name.startswith((b"config", b"hidden"))] == []
    assert client("COMMAND", "COUNT") == len(client("COMMAND"))


REQUESTS_WITH_MOVABLE_KEYS = """
    SET k v
    SET k v GET
    BITFIELD k GET u8 0
    BITFIELD k GET u8 0 SET u8 0 1
    SORT k BY store GET store LIMIT 0 1 STORE a STORE b
    SORT_RO k BY w
    GEORADIUS k 0 0 1 m STOREDIST d
    GEORADIUSBYMEMBER k store 1 m STORE d
    XREAD COUNT 1 STREAMS a streams 0 0
    XREADGROUP GROUP g c NOACK STREAMS a b > >
    ZUNIONSTORE d 2 a b WEIGHTS 1 2
    ZINTERCARD 2 a b LIMIT 1
    BLMPOP 0 2 a b LEFT
    BZPOPMIN a b 0
    EVAL s 0 a
    EVAL s 3 a
    FCALL_RO f 2 a b c
    ZDIFF -1 a
    SPUBLISH channel message
    MIGRATE h 1 k 0 0 COPY AUTH KEYS
"""


def test_keys_are_found_as_valkey_finds_them(servers):
    ours, theirs = servers.ochre().client(), servers.valkey().client()
    for line in REQUESTS_WITH_MOVABLE_KEYS.strip().splitlines():
        request = ["COMMAND", "GETKEYSANDFLAGS", *line.split()]
        assert ours(*request) == theirs(*request), line
