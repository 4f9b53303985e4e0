"""The fenced blocks and numbered lists of README.md and docs/, by page and heading."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from textwrap import dedent
from typing import TypeVar

from harness.programs import ROOT

Test = TypeVar("Test", bound=Callable[..., None])

PART = re.compile(
    r"""
      ^\#+\ (?P<heading>[^\n]+)
    | ^\ *(?P<fence>```+|~~~+)[^\n]*\n (?P<block>.*?) ^\ *(?P=fence)$
    | (?P<steps>^1\.\ [^\n]* (?:\n(?:\d+\.\ |\ +(?!\ |```|~~~))[^\n]+)*)
    """,
    re.MULTILINE | re.DOTALL | re.VERBOSE,
)


@dataclass(frozen=True)
class Recipe:
    page: str
    heading: str
    # Its place among the blocks and lists under that heading.
    number: int = 1

    def text(self) -> str:
        was_read.add(self)
        return everything()[self]

    def commands(self) -> list[str]:
        """The lines of a block in which each is a command of its own."""
        return [line for line in self.text().splitlines() if line]

    def quoted(self, start: str) -> str:
        """The one piece of inline code that begins with `start`."""
        pieces: list[str] = re.findall(r"`([^`]+)`", " ".join(self.text().split()))
        [piece] = {piece for piece in pieces if piece.startswith(start)}
        return piece


was_read: set[Recipe] = set()


def parse(page: str, markdown: str) -> dict[Recipe, str]:
    found: dict[Recipe, str] = {}
    heading, counts = "", Counter[str]()
    for part in PART.finditer(markdown):
        if part["heading"]:
            heading = part["heading"]
        else:
            counts[heading] += 1
            found[Recipe(page, heading, counts[heading])] = part["steps"] or dedent(part["block"])
    return found


@cache
def pages() -> dict[str, str]:
    return {path.name: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


@cache
def everything() -> dict[Recipe, str]:
    return {it: text for page in pages().items() for it, text in parse(*page).items()}


def runs(*recipes: Recipe) -> Callable[[Test], Test]:
    """Names what a test runs. It fails if it ends without having taken the text of each."""

    def mark(test: Test) -> Test:
        vars(test)["recipes"] = recipes
        return test

    return mark


def run_by(test: object) -> set[Recipe]:
    return set(getattr(test, "recipes", ()))


def fill_in(text: str, values: dict[str, str]) -> str:
    """Does what a reader does with placeholders."""
    for placeholder, value in values.items():
        if placeholder not in text:
            raise LookupError(f"{placeholder} is not in {text!r}")
        text = text.replace(placeholder, value)
    return text
