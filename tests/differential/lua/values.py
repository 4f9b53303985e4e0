"""Lua expressions to draw arguments from. Capital names are variables of `runner.lua`."""

from collections.abc import Callable
from random import Random

Draw = Callable[[Random], str]


def one_of(*choices: str | Draw) -> Draw:
    def draw(random: Random) -> str:
        choice = random.choice(choices)
        return choice if isinstance(choice, str) else choice(random)

    return draw


def words(text: str) -> Draw:
    return one_of(*text.split())


def joined(part: Draw, least: int, most: int, separator: str = "") -> Draw:
    return lambda random: separator.join(part(random) for _ in range(random.randint(least, most)))


def shaped(template: str, *parts: Draw) -> Draw:
    """`template` with a draw in place of each `@`."""

    def draw(random: Random) -> str:
        first, *rest = template.split("@")
        return first + "".join(part(random) + text for part, text in zip(parts, rest, strict=True))

    return draw


def quoted(part: Draw) -> Draw:
    return shaped("'@'", part)


def between(low: int, high: int) -> Draw:
    return lambda random: str(random.randint(low, high))


def any_double(random: Random) -> str:
    return repr(random.uniform(-1, 1) * 10.0 ** random.choice([0, 1, 3, 9, 15, 20, -5, 300, -310]))


def halfway(random: Random) -> str:
    """A number that lies exactly between two roundings."""
    return repr((2 * random.randint(-99, 99) + 1) / 2 ** random.randint(1, 5))


small = between(-7, 7)
# Each is small once it is cut to 32 bits.
wrapping = words("2^32 2^32+1 2^32+3 -2^32+2 2^40+2 2^53 2^63 -2^63 1e30 INF -INF NAN '4294967298'")
modest = one_of(small, small, wrapping, words("1.5 -1.5 2.9 0.5 NEGATIVE_ZERO '2' '0x2' '2.5'"))
integer = one_of(modest, modest, words("2^31-1 2^31 -2^31 -2^31-1 9999999999 -9999999999"))
number = one_of(
    integer,
    any_double,
    any_double,
    halfway,
    between(-1000, 1000),
    words("0 NEGATIVE_ZERO INF -INF NAN 1e14 1e15 123456789012345 2^64 1e-5 0.0001 5e-324 1e308"),
)

numeral_piece = one_of(
    between(0, 99),
    between(0, 9),
    words(r"0 - + . e E e- p 0x 0X 0b f z _ L i \032 \t \n \000 inf nan (1) 99999999999999999999"),
)
numeral = quoted(
    one_of(
        joined(numeral_piece, 0, 4),
        any_double,
        words(r"0b101 0x1p4 0x.8 0x 1e 1e999 infinity -inf NaN nan(1) 1LL 1_0 1\0x \0321\032 1e+5"),
        words("0xffffffffffffffffff 0x1p-1074 1e-99999999 0x1p99999999999 -0 -0x10 .5 5. ."),
    )
)

text = quoted(joined(words(r"a a b c g G Z 1 42 \032 . ( ) [ % - \n \r \000 \200 \\ \034"), 0, 9))
string = one_of(text, text, text, words("'abcdef' '' 12 1.5 ('ab'):rep(60) ('a\\0'):rep(60)"))

pattern_item = one_of(
    words(
        r"a b g 1 . . \032 \000 ^ $ ( ) () (.) (a*) (%w+) %1 %2 %b() %bg% %f[%w] %f[%g] %f % [ ]"
    ),
    shaped("%@", words("a c d g G l p s u w x z A D S W Z . % (")),
    shaped("[@@]", one_of("", "^"), joined(words("a a-c %g %G g - %d % ] %] !"), 1, 3)),
)
pattern = quoted(joined(shaped("@@", pattern_item, one_of("", "", "", *"*+-?")), 0, 3))
replacement = one_of(
    quoted(joined(words("x %0 %1 %2 %% % %a"), 0, 3)),
    words("7 {a='x',b=false,g=1} {a={}} string.upper IDENTITY NOTHING"),
)

modifiers = shaped(
    "@@@",
    one_of("", "", joined(words("- + # 0 \\032"), 1, 3), "", "", joined(words("- 0"), 5, 6)),
    one_of("", "", between(1, 25), "", "", between(98, 101)),
    one_of("", "", shaped(".@", one_of("", between(0, 3), between(0, 20), between(98, 101)))),
)

item = one_of(between(1, 9), between(1, 9), words("'a' 'b' 1.5"))
sequence = one_of(
    shaped("{@}", joined(item, 0, 6, ",")),
    shaped("{@}", joined(between(1, 9), 0, 12, ",")),
    words("{[0]=0,1,2} {1,2,x=3} {1,{},3} {true} setmetatable({1},{__index=IDENTITY})"),
)
with_holes = joined(one_of(item, "nil", words("NIL ONE -1")), 0, 12, ",")

anything = one_of(
    words("nil nil true false {} IDENTITY THREAD cjson.null 'x' '' 1 '1' 1.5"),
    "setmetatable({},{__tostring=function() return 'shown' end})",
)
