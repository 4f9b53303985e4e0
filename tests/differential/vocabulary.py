"""The words that every family's templates may use, besides `<key>`."""

from collections.abc import Callable, Sequence
from random import Random

from differential.template import Vocabulary
from harness.resp import Argument

Draw = Callable[[Random], Argument]


def integers(low: int, high: int, step: int = 1) -> Draw:
    return lambda rng: rng.randrange(low, high + 1, step)


def mostly(usual: Sequence[Argument] | Draw, rare: Sequence[Argument], rate: float = 0.12) -> Draw:
    """Draws from `usual`, and at the given rate from `rare`."""

    def draw(rng: Random) -> Argument:
        if rng.random() < rate:
            return rng.choice(rare)
        return usual(rng) if callable(usual) else rng.choice(usual)

    return draw


NOT_INTEGERS: list[Argument] = ["", "x", "1.5", " 1", "1 ", "+1", "01", "-0", 2**63, -(2**63) - 1]
EXTREME_INTEGERS: list[Argument] = [2**31 - 1, 2**31, -(2**31), 2**32, 2**63 - 1, -(2**63)]
ODD_INTEGERS = EXTREME_INTEGERS * 2 + NOT_INTEGERS
ODD_FLOATS: list[Argument] = [
    2**53 + 1,
    *["inf", "+inf", "-inf", "nan", "-0", "1e308", "-1e308", "1e-300", "1e17"],
    *["", "x", " 1", "1 ", "1e", ".5", "5.", "+3"],
]
# The long ones pass the small and the default limits for a packed element.
ODD_STRINGS: list[Argument] = ["", b"\x00\xff\r\n", "a b", "007", "-0", "m" * 20, "L" * 70]
# No time is near the present, so that no key expires during a run.
ODD_TIMES: list[Argument] = [0, -1, 2**63 - 1, -(2**63), "x", "1.5"]
YEAR_2100 = 4_102_444_800

_MEMBER = mostly([*"abcdefgh", 1, 2, 3, -4, 70_000], [*ODD_STRINGS, 2**63 - 1, -(2**63), 2**63])

STANDARD: Vocabulary = {
    "member": _MEMBER,
    "field": _MEMBER,
    "value": mostly(["a", "b", "hello", 0, 1, -7, 100, "2.5"], [*ODD_STRINGS, *EXTREME_INTEGERS]),
    "int": mostly(integers(-10, 10), ODD_INTEGERS),
    "index": mostly(integers(-7, 7), [100, -100, *ODD_INTEGERS]),
    "count": mostly(integers(0, 6), [-1, 100, *ODD_INTEGERS]),
    # For commands whose work or reply grows with the number.
    "small": mostly(integers(-6, 6), [50, -50, *NOT_INTEGERS]),
    "float": mostly([-2, -1, 0, 1, 2, 3, 10, "0.5", "-1.25", "0.1", "3e2"], ODD_FLOATS),
    "pattern": ["*", "?", "a*", "*1", "[a-d]", "[^a]*", "*:[01]", "\\a", "[", "", "nothing"],
    "db": mostly([0, 0, 0, 1], [15, 16, -1, "x", 2**63]),
    # Far apart and seldom equal, so that EXPIRE's GT and LT do not depend on the clock.
    "seconds": mostly(integers(10**5, 10**9, 100), ODD_TIMES),
    "milliseconds": mostly(integers(10**8, 10**12, 100_000), ODD_TIMES),
    "unix-seconds": mostly(integers(YEAR_2100, YEAR_2100 + 5), [1, *ODD_TIMES]),
    "unix-milliseconds": mostly(
        integers(YEAR_2100 * 1000, YEAR_2100 * 1000 + 5000, 250), [1, *ODD_TIMES]
    ),
    # Never 0, which would block for ever.
    "timeout": mostly(["0.001"], [-1, "x", "", "1e100"]),
}
