"""EVAL, SCRIPT and FUNCTION, with random values through each of Lua's extra libraries."""

from hashlib import sha1

from differential import Command, Family, Template, mostly

# Errors are caught, since Valkey 9 leaves the script's name out of those that are not.
HEAD = "local function try(f, ...) return {pcall(f, ...)} end "

NUMBERS = [
    *["0", "1", "-1", "127", "128", "-33", "255", "65536", "-32769", "2^31", "-2^31-1", "2^32+5"],
    *["2^53", "-2^53", "0.5", "-2.75", "0.1", "1/3", "1e-5", "1e14", "123456789012345", "1e300"],
]
STRINGS = ["''", "'a'", "'12'", r"'/\"\\\n\0\127\200'", "('x'):rep(40)", "('y'):rep(300)"]

CACHED = [
    "return redis.pcall('INCR', KEYS[1] or 'counter')",
    "return {KEYS, ARGV}",
    "#!lua flags=no-writes\nreturn redis.pcall('DEL', KEYS[1] or 'counter')",
    "#!lua\nreturn redis.pcall('GET', KEYS[1] or 'counter')",
]
REFUSED = ["return +", "#!lua", "#!lua flags=x\nreturn 1", "#!lua a=b\nreturn 1"]

CALLERS = [
    f"{HEAD}redis.setresp({protocol}) return {call}"
    for protocol in (2, 3)
    for call in ("try(redis.call, unpack(ARGV))", "redis.pcall(unpack(ARGV))")
]


def value(rng, depth=2):
    """A Lua expression. A table has at most one named field, since their order is not defined."""
    kind = rng.randrange(6 if depth else 3)
    if kind < 3:
        return rng.choice([NUMBERS, STRINGS, ["true", "false", "cjson.null", "{}"]][kind])
    inner = [value(rng, depth - 1) for _ in range(rng.randint(1, 4))]
    if kind < 5:
        return "{" + ",".join(inner) + "}"
    field = rng.choice(["name", "ok", "err", "double", "[3]", "[30]", "[0.5]"])
    return f"{{{field}={inner[0]}}}"


def damaged(rng, text):
    at = rng.randrange(len(text))
    return rng.choice([text, text[:at], text[:at] + rng.choice('"\\,:]}-x0 ') + text[at + 1 :]])


def json_text(rng):
    texts = [
        '[1,-2.5e3,true,null,"a\\u00e9\\n"]',
        '{"k":[{},[],false]}',
        '"\\ud83d\\ude00"',
        "0x1f",
    ]
    return damaged(rng, rng.choice(texts))


def layout(rng):
    options = ["b", "B", "h", "H", "i", "I3", "i6", "l", "f", "d", "x", "<", ">", "!", "!2", "c1"]
    return "".join(rng.choices(options, k=rng.randint(1, 4)))


def library_call(rng):
    a, b = rng.choices([number for number in NUMBERS if number != "1e300"], k=2)
    shape = layout(rng)
    packed = f"struct.pack('{shape}', {a}, {b}, {a}, {b})"
    operation = rng.choice(["band", "bor", "bxor", "lshift", "rshift", "arshift", "rol", "tohex"])
    call = rng.choice(
        [
            value(rng),
            f"try(cjson.encode, {value(rng)})",
            f"cmsgpack.pack({value(rng)}, {value(rng)})",
            f"try(cmsgpack.unpack, cmsgpack.pack({value(rng)}):sub(1, {rng.choice([-1, -1, -2])}))",
            f"{{{packed}, struct.size('{shape}')}}",
            f"cmsgpack.pack(struct.unpack('{shape}', {packed}))",
            f"{{bit.{operation}({a}, {b}), bit.bswap({a}), tostring({a}), {b} .. ''}}",
            f"redis.call('ECHO', {a})",
            f"math.randomseed({rng.randrange(99)}) or {{math.random(1000), math.random(-5, 5)}}",
        ]
    )
    return f"{HEAD}return {call}"


def library(rng):
    name, function = rng.choice(["one", "two"]), rng.choice(["f", "g", "F2"])
    flags = rng.choice(["", "'no-writes'", "'allow-oom', 'no-cluster'"])
    body = rng.choice(["{keys, args}", "redis.pcall('INCR', keys[1] or 'counter')"])
    return (
        f"#!lua name={name}\nserver.register_function{{function_name='{function}', "
        f"flags={{{flags}}}, callback=function(keys, args) return {body} end}}"
    )


FAMILY = Family(
    commands=[
        Command("EVAL <library-call> 0", weight=10, mutate=False),
        Command("EVAL <decoder> 0 <json>", weight=2, mutate=False),
        Command("(EVAL | EVAL_RO) <caller> 0 <command>", weight=5, mutate=False),
        Command("(EVAL | EVAL_RO) <script> {[<key>...]} [<value>...]", mutate=False),
        "(EVALSHA | EVALSHA_RO) <digest> {[<key>...]} [<value>...]",
        Command("SCRIPT LOAD <script>", mutate=False),
        Command("SCRIPT (EXISTS <digest>... | SHOW <digest>)", weight=0.5),
        Command("(SCRIPT | FUNCTION) (flush [SYNC | ASYNC | SOON] | KILL)", weight=0.1),
        "FUNCTION LOAD [REPLACE] <library>",
        Command("FUNCTION DELETE (one | two)", weight=0.2),
        # Valkey 9 breaks its reply's framing when it quotes an unknown argument here.
        Command("FUNCTION (LIST LIBRARYNAME (o* | two) [WITHCODE] | STATS)", mutate=False),
        Command("(FCALL | FCALL_RO) (f | G | f2) {[<key>...]} [<value>...]", weight=2),
    ],
    words={
        "library-call": library_call,
        "decoder": [
            HEAD + "return try(function() return (cjson.encode(cjson.decode(ARGV[1]))) end)"
        ],
        "json": json_text,
        "caller": CALLERS,
        "command": Template(
            "SET <key> <value> [GET] | (GET | INCR | DEL | TYPE | LPOP) <key>"
            " | RPUSH <key> <value>... | LRANGE <key> <index> <index> | BLPOP <key> 0"
            " | ZADD <key> <float> <member> | ZRANGE <key> 0 -1 WITHSCORES | MGET <key>..."
            " | SELECT <db>"
        ),
        "script": mostly(CACHED, REFUSED),
        "digest": mostly([sha1(script.encode()).hexdigest() for script in CACHED], ["", "f" * 40]),
        "library": mostly(
            library, ["", "#!lua\nreturn", "#!js name=a\nreturn", "#!lua name=a\nreturn 1"]
        ),
    },
)
