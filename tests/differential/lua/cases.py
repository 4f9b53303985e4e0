"""The expressions to compare: calls of every library function, and uses of every operator."""

from random import Random

from differential.lua.values import (
    Draw,
    any_double,
    anything,
    between,
    integer,
    item,
    joined,
    modest,
    modifiers,
    number,
    numeral,
    one_of,
    pattern,
    quoted,
    replacement,
    sequence,
    shaped,
    small,
    string,
    text,
    with_holes,
    words,
)

real = one_of(number, number, number, number, numeral)
function = words("IDENTITY NOTHING FAIL YIELD type")
thread = one_of(shaped("coroutine.create(@)", words("IDENTITY FAIL YIELD")), "DEAD")
table = shaped("keep(@)", sequence)
metatable = words("nil {} {__metatable=1} {__index={7}}")
source = one_of(
    "'return 1, ...'", "'error(\"x\")'", "'return +'", "'x ='", "'local a = \"b'", "''", "'for'"
)
chunk_name = words("'name' '=name' '@name' ''")
format_text = shaped("'@%@@'", one_of("", "a", "%%", "\\0"), modifiers, words("d i o u x X c"))

UNARY = "abs acos asin atan ceil cos cosh deg exp floor frexp log log10 modf rad sin sinh sqrt tan"

# Each function's parameters. A call may lack some, have one more, or have one of another type.
PARAMETERS: dict[str, list[Draw]] = {
    "assert": [one_of(anything, "false", "nil"), one_of(anything, text)],
    "collectgarbage": [words("'collect' 'restart' 'isrunning' 'other'"), small],
    "error": [one_of(anything, text), one_of(words("0 1"), words("2^32 2^32+1 1.5 -1"))],
    "gcinfo": [],
    "getmetatable": [one_of(anything, shaped("setmetatable({},@)", metatable))],
    "ipairs": [table],
    "load": [shaped("reader(@,@)", source, one_of("nil", "' '", "1", "{}")), chunk_name],
    "loadstring": [source, chunk_name],
    "next": [words("{} {1} {1,2} {a=1}"), words("nil 1 'a'")],
    "pairs": [table],
    "pcall": [function, anything],
    "rawequal": [anything, anything],
    "rawget": [table, one_of(small, anything)],
    "rawset": [table, one_of(small, anything, "NAN"), anything],
    "select": [one_of(integer, words("'#' '#x'")), item, item, item],
    "setmetatable": [shaped("setmetatable({},@)", metatable), metatable],
    "tonumber": [one_of(numeral, numeral, number), one_of(modest, words("nil 10 16 36 37 2 8"))],
    "tostring": [one_of(number, number, anything)],
    "type": [anything],
    "unpack": [table, modest, modest],
    "xpcall": [function, function],
    "coroutine.create": [function],
    "coroutine.resume": [thread, anything],
    "coroutine.running": [],
    "coroutine.status": [thread],
    "coroutine.wrap": [function],
    "coroutine.yield": [anything],
    "os.clock": [],
    "string.byte": [string, integer, integer],
    "string.char": [one_of(between(0, 256), integer), between(0, 255)],
    "string.dump": [function],
    "string.find": [string, pattern, integer, words("nil false true")],
    "string.format": [format_text, number],
    "string.gfind": [string, pattern],
    "string.gmatch": [string, pattern],
    "string.gsub": [string, pattern, replacement, integer],
    "string.len": [string],
    "string.lower": [string],
    "string.match": [string, pattern, integer],
    "string.rep": [string, modest],
    "string.reverse": [string],
    "string.sub": [string, integer, integer],
    "string.upper": [string],
    "table.concat": [table, text, modest, modest],
    "table.foreach": [words("{} {5} {a=1}"), function],
    "table.foreachi": [table, function],
    "table.getn": [table],
    "table.insert": [table, modest, item],
    "table.maxn": [one_of(table, shaped("{[@]=1}", any_double))],
    "table.remove": [table, integer],
    "table.setn": [table, small],
    "table.sort": [table, words("nil DESCENDING BY_PARITY FAIL")],
    **{f"math.{name}": [real] for name in [*UNARY.split(), "tanh"]},
    **{f"math.{name}": [real, real] for name in ["atan2", "fmod", "mod", "pow"]},
    "math.ldexp": [real, integer],
    "math.max": [real, real, real],
    "math.min": [real, real, real],
    "math.random": [integer, integer],
    "math.randomseed": [integer],
    **{f"bit.{name}": [real] for name in ["bnot", "bswap", "tobit"]},
    **{f"bit.{name}": [real, real, real] for name in ["band", "bor", "bxor"]},
    **{f"bit.{name}": [real, integer] for name in ["arshift", "lshift", "rol", "ror", "rshift"]},
    "bit.tohex": [real, modest],
}

# What to look at, where a function's own results are opaque or are not repeatable.
OBSERVED = {
    "coroutine.create": "coroutine.resume(@, 1)",
    "coroutine.wrap": "@(1)",
    "gcinfo": "type(@)",
    "ipairs": "drain(@)",
    "load": "run(@)",
    "loadstring": "run(@)",
    "math.randomseed": "all(@), math.random(1000)",
    "os.clock": "type(@)",
    "pairs": "#drain(@)",
    "string.dump": "type(@)",
    "string.gfind": "drain(@)",
    "string.gmatch": "drain(@)",
}

exact = one_of(small, small, words("1.5 -0.25 '2' 'x' nil"))
operand = one_of(number, number, numeral, anything)

EXPRESSIONS: dict[str, Draw] = {
    "arithmetic": shaped("id(@) @ id(@)", operand, words("+ - * / % ^"), operand),
    "constant arithmetic": shaped("(@) @ (@)", number, words("+ - * / % ^"), number),
    "negation and length": shaped("@id(@)", words("- #"), operand),
    "comparison": shaped("id(@) @ id(@)", operand, words("< <= == > ~="), operand),
    "string order": shaped("@ @ @", text, words("< <="), text),
    "concatenation": shaped("id(@) .. id(@)", operand, operand),
    "numeric for": shaped("count(@, @, @)", exact, one_of(exact, words("INF -INF 2^53")), exact),
    "tonumber": shaped("tonumber(@)", numeral),
    "tonumber in a base": shaped("tonumber(@, @)", numeral, between(2, 36)),
    "tostring": shaped("tostring(@)", one_of(number, shaped("tonumber(@)", numeral))),
    "format integer": shaped("string.format('%@@', @)", modifiers, words("d i o u x X c"), real),
    "format float": shaped("string.format('%@@', @)", modifiers, words("e E f g G"), real),
    "format string": shaped(
        "string.format('%@@', @)", modifiers, words("s s q"), one_of(string, string, anything)
    ),
    "format several": shaped(
        "string.format(@, @)",
        quoted(joined(words("%s %d %5.1f %% %q %a %p %F %l %* % x"), 0, 4)),
        joined(item, 1, 4, ","),
    ),
    "find": shaped("string.find(@, @)", text, pattern),
    "gsub": shaped("string.gsub(@, @, @)", text, pattern, replacement),
    "method": shaped(
        "(@):@(@)",
        text,
        words("sub byte rep find format"),
        joined(one_of(small, anything), 0, 2, ","),
    ),
    "length of arguments": shaped("(function(...) return #{...} end)(@)", with_holes),
    "length of results": shaped("#{@ id(@)}", one_of("", "1,", "nil;", "ONE, NIL,"), with_holes),
    "length of a constructor": shaped("#{@}", with_holes),
    "unpack with holes": shaped("(function(...) return unpack({...}) end)(@)", with_holes),
    "many results": shaped(
        "select('#', @@))", one_of("unpack({}, 1, ", "LONG:byte(1, "), between(7995, 8002)
    ),
    "coroutine": shaped(
        "resumed(function(...) return id(@) end@)",
        one_of(
            "coroutine.status(coroutine.running())",
            "coroutine.resume(coroutine.running())",
            "resumed(function(outer) return id(coroutine.resume(outer)) end, coroutine.running())",
            "coroutine.yield(...)",
            "pcall(coroutine.yield)",
            shaped("coroutine.wrap(function() error(@) end)()", anything),
            "(function(f) f() return id(f()) end)(coroutine.wrap(NOTHING))",
        ),
        one_of("", ", 1, nil"),
    ),
}


def call(name: str, random: Random) -> str:
    arguments = [draw(random) for draw in PARAMETERS[name]]
    match random.randrange(8):
        case 0 | 1:
            del arguments[random.randint(0, len(arguments)) :]
        case 2:
            arguments.append(one_of(small, anything)(random))
        case 3 if arguments:
            arguments[random.randrange(len(arguments))] = anything(random)
    return OBSERVED.get(name, "@").replace("@", f"{name}({', '.join(arguments)})")


def generate(seed: int, count: int) -> list[str]:
    """Up to `count` calls of each function, and four times as many of each other expression."""
    random = Random(seed)
    calls = [call(name, random) for name in PARAMETERS for _ in range(count)]
    others = [draw(random) for draw in EXPRESSIONS.values() for _ in range(4 * count)]
    return list(dict.fromkeys(calls + others))
