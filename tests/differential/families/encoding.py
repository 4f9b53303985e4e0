"""OBJECT ENCODING after each write to a list, a hash or a set.

Left out, since Valkey's answer then depends on how it happened to build the value: sets stored by
the algebra commands, lists that shrink, and LINSERT, which converts before it finds its pivot.
"""

from differential import Command, Family, integers, mostly


def _encoding(arguments):
    return [b"OBJECT", b"ENCODING", arguments[1]]


def _write(template, weight=1.0):
    return Command(template, weight=weight, mutate=False, then=_encoding)


FAMILY = Family(
    commands=[
        _write("(LPUSH | RPUSH) <list> <member>...", 2),
        _write("LMOVE rotated rotated LEFT RIGHT", 0.3),
        _write("RPUSH rotated <member>", 0.3),
        _write("HSET <hash> (<field> <value>)...", 2),
        _write("HSETNX <hash> <field> <value>"),
        _write("HINCRBY <hash> <field> <int>"),
        _write("HDEL <hash> <field>..."),
        _write("SADD <set> (<member>... | <number>... | <number>)", 4),
        _write("SREM <set> (<member> | <number>)..."),
        Command("SMOVE <set> <set> (<member> | <number>)", mutate=False),
        Command("DEL (<list> | <hash> | <set> | rotated)", weight=4, mutate=False),
    ],
    words={
        "list": ["list:0", "list:1"],
        "hash": ["hash:0", "hash:1"],
        "set": ["set:0", "set:1"],
        "number": mostly(integers(-5, 5), [2**40, -(2**63)]),
    },
    mixes=False,
)
