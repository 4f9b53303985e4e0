"""What a file in `families/` declares, as its `FAMILY`."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from differential.comparison import Comparison, exact
from differential.template import Template, Vocabulary


@dataclass(frozen=True)
class Command:
    template: str
    compare: Comparison = exact
    # How often it is drawn, against the family's other commands.
    weight: float = 1
    # Whether to send it, now and then, with arguments missing, added or replaced by junk.
    mutate: bool = True
    # Makes a command to send straight after this one, from this one's arguments.
    then: Callable[[list[bytes]], list[bytes]] | None = None
    # Which connection sends it: 0, or 1 to play another client.
    connection: int = 0

    @cached_property
    def parsed(self) -> Template:
        return Template(self.template)


def delete_key(arguments: list[bytes]) -> list[bytes]:
    """A `then` for a command, such as SPOP, that leaves its key different on the two servers."""
    return [b"DEL", *arguments[1:2]]


@dataclass(frozen=True)
class Family:
    # A bare template is a command whose replies must be equal.
    commands: Sequence[Command | str]
    # Added to the standard vocabulary, or in place of some of it.
    words: Vocabulary = field(default_factory=dict)
    # Both servers start with these.
    settings: Mapping[str, str | int] = field(default_factory=dict)
    # Whether it takes part in the run that mixes families, on each other's keys.
    mixes: bool = True
    # Whether a command may bring any number of replies, on either connection. What arrives before
    # the answer to a PING is then compared as one list, so the family cannot use MULTI.
    pushes: bool = False


def discover() -> dict[str, Family]:
    names = sorted(path.stem for path in Path(__file__).with_name("families").glob("*.py"))
    return {name: importlib.import_module(f"differential.families.{name}").FAMILY for name in names}
