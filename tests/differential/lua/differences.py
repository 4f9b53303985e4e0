"""Where Lua is allowed to answer otherwise than in Redis: the table in docs/scripting.md."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

MANUAL = Path(__file__).parents[3] / "docs" / "scripting.md"
ROW = re.compile(r"^\| \*\*(.+?)\.\*\* .*\| `(.+)` \| `(.+)` \| `(.+)` \|$", re.MULTILINE)


@dataclass(frozen=True)
class Documented:
    name: str
    example: str
    redis: str
    ochre: str


def documented() -> list[Documented]:
    return [Documented(*row) for row in ROW.findall(MANUAL.read_text())]


# Binary, cut short by a NUL, a NaN with a tag, or with an exponent of seven digits or more.
ODD_NUMERAL = re.compile(r"'[^']*(0[bB][01]|\\0(?!32)|nan\(|[eEp][-+]?\d{7})[^']*'")
LEFT_TO_LUAJIT = re.compile(
    r"(-?id|math\.(abs|a?(sin|cos|tan)h?|ceil|exp|floor|frexp|log10|modf|sqrt))\("
)


def converts_an_odd_numeral(case: str, redis: str, ochre: str) -> bool:
    is_refusal = re.search(r"number expected, got string|arithmetic on a string", redis + ochre)
    return bool(LEFT_TO_LUAJIT.match(case) and ODD_NUMERAL.search(case) and is_refusal)


def shows_the_bits_of_nan(case: str, redis: str, ochre: str) -> bool:
    if " .. " in case:
        return redis.replace("-nan", "nan") == ochre
    return case.startswith("bit.") and "nan(1)" in case and "error" not in redis + ochre


def has_a_step_of_zero(case: str, redis: str, ochre: str) -> bool:
    return case.startswith("count(") and case.endswith(", 0)") and "error" not in redis + ochre


def compares_a_thread_with_a_string(case: str, redis: str, ochre: str) -> bool:
    types = r"thread with string|string with thread"
    return re.sub(types, lambda found: f"two {found[0][:6]} values", ochre) == redis


def draws_from_a_wide_range(case: str, redis: str, ochre: str) -> bool:
    is_wide = re.match(r"math\.random\(.*(2\^31|9999999999)", case)
    return bool(is_wide) and "error" not in redis + ochre and int(redis) < int(ochre)


# Those of the documented differences that generated cases run into.
RECOGNISERS: dict[str, Callable[[str, str, str], bool]] = {
    "Odd numerals": converts_an_odd_numeral,
    "NaN": shows_the_bits_of_nan,
    "A step of zero": has_a_step_of_zero,
    "Comparing a coroutine": compares_a_thread_with_a_string,
    "Wide random ranges": draws_from_a_wide_range,
}


def explanation(case: str, redis: str, ochre: str) -> str | None:
    """The name of the documented difference that two unequal answers come from."""
    return next((name for name, fits in RECOGNISERS.items() if fits(case, redis, ochre)), None)
