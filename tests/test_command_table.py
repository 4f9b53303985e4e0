"""Every command's declaration, against what Valkey says of the same command."""

import pytest

from harness import Product, Servers

# Valkey's commands that are not here: replication and cluster, and additions after Valkey 8.0.
ABSENT = set(
    """
    asking cluster failover migrate psync readonly readwrite replconf replicaof slaveof sync
    restore-asking
    commandlog delifeq hexpire hexpireat hexpiretime hgetdel hgetex hpersist hpexpire hpexpireat
    hpexpiretime hpttl hsetex httl msetex clusterscan client|import-source
    """.split()
)

# Flags that Valkey has changed since the surface that Ochre follows.
FLAG_CHANGES = {}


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
        return [dict(flatten(servers.start(p).client()("COMMAND"))) for p in products]


def test_no_command_is_missing(tables):
    ours, theirs = tables
    missing = {name for name in theirs.keys() - ours.keys() if name.split("|")[0] not in ABSENT}
    assert sorted(missing - ABSENT) == []
    assert ABSENT & ours.keys() == set()


def test_no_command_is_extra(tables):
    ours, theirs = tables
    # Valkey's DEBUG does not declare its subcommands.
    assert [name for name in ours.keys() - theirs.keys() if not name.startswith("debug|")] == []


@pytest.mark.parametrize("aspect", ["arity", "flags", "key range", "categories", "key specs"])
def test_declarations_match(tables, aspect):
    ours, theirs = tables
    differences = []
    for name in sorted(ours.keys() & theirs.keys()):
        actual, expected = ours[name][aspect], theirs[name][aspect]
        if aspect == "flags":
            expected = expected ^ FLAG_CHANGES.get(name, set())
        if actual != expected:
            differences.append(f"{name}: {actual} != {expected}")
    assert not differences, "\n".join(differences)


def test_renamed_commands_are_not_listed(servers):
    client = servers.ochre("--rename-command", "CONFIG", "hidden").client()
    names = client("COMMAND", "LIST")
    assert b"get" in names
    assert [name for name in names if name.startswith((b"config", b"hidden"))] == []
    assert client("COMMAND", "COUNT") == len(client("COMMAND"))
