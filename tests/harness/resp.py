"""RESP2 and RESP3, decoded so that two replies are equal only if their wire types are.

A bulk string is `bytes`, an integer is `int` and an array is `list`. Every other type has a class.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from io import BufferedIOBase
from typing import TypeAlias


class Null(Enum):
    BULK = "$-1"
    ARRAY = "*-1"
    RESP3 = "_"

    def __repr__(self) -> str:
        return f"Null.{self.name}"


@dataclass(frozen=True)
class Status:
    text: str


@dataclass(frozen=True)
class Error:
    text: str


@dataclass(frozen=True)
class Double:
    text: str


@dataclass(frozen=True)
class BigNumber:
    text: str


@dataclass(frozen=True)
class Boolean:
    value: bool


@dataclass(frozen=True)
class Verbatim:
    format: str
    data: bytes


@dataclass(frozen=True)
class Map:
    pairs: list[tuple[Reply, Reply]]


@dataclass(frozen=True)
class Set:
    items: list[Reply]


@dataclass(frozen=True)
class Push:
    items: list[Reply]


@dataclass(frozen=True)
class Attributed:
    attributes: Map
    reply: Reply


Scalar: TypeAlias = bytes | int | Null | Status | Error | Double | BigNumber | Boolean | Verbatim
Reply: TypeAlias = "Scalar | list[Reply] | Map | Set | Push | Attributed"
Argument: TypeAlias = bytes | str | int | float

OK = Status("OK")


class FramingError(Exception):
    """The server sent something that is not RESP."""


def to_bytes(argument: Argument) -> bytes:
    return argument if isinstance(argument, bytes) else str(argument).encode()


def encode(*arguments: Argument) -> bytes:
    """A command as an array of bulk strings."""
    bulks = (b"$%d\r\n%b\r\n" % (len(data), data) for data in map(to_bytes, arguments))
    return b"*%d\r\n%b" % (len(arguments), b"".join(bulks))


_TEXT_TYPES: dict[str, type[Status | Error | Double | BigNumber]] = {
    "+": Status,
    "-": Error,
    ",": Double,
    "(": BigNumber,
}


def decode(stream: BufferedIOBase) -> Reply:
    """Read one reply. Texts are decoded as Latin-1, which loses no byte."""
    raw = stream.readline()
    if not raw.endswith(b"\n"):
        raise ConnectionError("the server closed the connection")
    if not raw.endswith(b"\r\n") or len(raw) < 3:
        raise FramingError(raw)
    line = raw[:-2].decode("latin-1")
    marker, rest = line[0], line[1:]
    if line in ("$-1", "*-1", "_"):
        return Null(line)
    if marker in _TEXT_TYPES:
        return _TEXT_TYPES[marker](rest)
    if line in ("#t", "#f"):
        return Boolean(line == "#t")
    if not rest.removeprefix("-").isdecimal():
        raise FramingError(raw)
    return _decode_counted(stream, marker, int(rest))


def _decode_counted(stream: BufferedIOBase, marker: str, count: int) -> Reply:
    match marker:
        case ":":
            return count
        case "$":
            return _payload(stream, count)
        case "=":
            data = _payload(stream, count)
            return Verbatim(data[:3].decode("latin-1"), data[4:])
        case "*" | "~" | ">":
            items = [decode(stream) for _ in range(count)]
            return items if marker == "*" else Set(items) if marker == "~" else Push(items)
        case "%" | "|":
            pairs = Map([(decode(stream), decode(stream)) for _ in range(count)])
            return pairs if marker == "%" else Attributed(pairs, decode(stream))
    raise FramingError(f"unknown type {marker!r}")


def _payload(stream: BufferedIOBase, length: int) -> bytes:
    data, end = stream.read(length), stream.read(2)
    if len(end) < 2:
        raise ConnectionError("the server closed the connection inside a reply")
    if end != b"\r\n":
        raise FramingError(f"{end!r} after a string of {length} bytes")
    return data


def as_list(reply: Reply) -> list[Reply]:
    """The elements of any aggregate, with a map flattened as RESP2 sends it."""
    match reply:
        case list():
            return reply
        case Set(items) | Push(items):
            return items
        case Map(pairs):
            return [half for pair in pairs for half in pair]
    raise TypeError(f"expected an aggregate, got {reply!r}")


def as_bytes(reply: Reply) -> bytes:
    match reply:
        case bytes():
            return reply
        case Verbatim(_, data):
            return data
        case Status(text) | Double(text):
            return text.encode("latin-1")
    raise TypeError(f"expected a string, got {reply!r}")


def as_int(reply: Reply) -> int:
    if not isinstance(reply, int):
        raise TypeError(f"expected an integer, got {reply!r}")
    return reply


def as_dict(reply: Reply) -> dict[bytes, Reply]:
    """A RESP3 map, or the flat array that stands for one in RESP2."""
    items = as_list(reply)
    return dict(zip(map(as_bytes, items[::2]), items[1::2], strict=True))
