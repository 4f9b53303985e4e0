"""The grammar in which families describe commands, close to that of Redis's manual.

    SET <key> <value> [NX | XX]      a literal, two words drawn from the vocabulary, an option
    LMPOP {<key>...} (LEFT | RIGHT)  a group with its length in front, a choice
    HSET <key> (<field> <value>)...  one to four repetitions

An argument with a space or one of `[](){}|` in it has to come from the vocabulary.
"""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from random import Random
from typing import TypeAlias

from harness.resp import Argument, to_bytes

# What `<name>` stands for: one of some arguments, a function's result, or several arguments.
Word: TypeAlias = "Sequence[Argument] | Callable[[Random], Argument] | Template"
Vocabulary: TypeAlias = Mapping[str, Word]
Generator = Callable[[Random, Vocabulary], list[bytes]]

_TOKEN = re.compile(r"\.\.\.|[\[\](){}|]|(?:(?!\.\.\.)[^\s\[\](){}|])+")
_CLOSERS = {"[": "]", "(": ")", "{": "}"}


class Template:
    def __init__(self, text: str) -> None:
        tokens = deque(_TOKEN.findall(text))
        try:
            self.generate: Generator = _choice(tokens)
            if tokens:
                raise ValueError(f"stray {tokens[0]}")
        except ValueError as error:
            raise ValueError(f"{error} in {text!r}") from None


def _choice(tokens: deque[str]) -> Generator:
    branches = [_sequence(tokens)]
    while _take(tokens, "|"):
        branches.append(_sequence(tokens))
    return lambda rng, words: rng.choice(branches)(rng, words)


def _sequence(tokens: deque[str]) -> Generator:
    parts = []
    while tokens and tokens[0] not in ("|", *_CLOSERS.values()):
        part = _atom(tokens)
        parts.append(_repeated(part) if _take(tokens, "...") else part)
    return lambda rng, words: [argument for part in parts for argument in part(rng, words)]


def _atom(tokens: deque[str]) -> Generator:
    token = tokens.popleft()
    if token in _CLOSERS:
        inner = _choice(tokens)
        if not _take(tokens, _CLOSERS[token]):
            raise ValueError(f"unclosed {token}")
        return {"[": _optional(inner), "(": inner, "{": _counted(inner)}[token]
    if named := re.fullmatch(r"<([\w-]+)>", token):
        return lambda rng, words: _draw(words[named[1]], rng, words)
    return lambda _rng, _words: [token.encode()]


def _take(tokens: deque[str], token: str) -> bool:
    found = bool(tokens) and tokens[0] == token
    if found:
        tokens.popleft()
    return found


def _optional(inner: Generator) -> Generator:
    return lambda rng, words: inner(rng, words) if rng.random() < 0.4 else []


def _repeated(inner: Generator) -> Generator:
    return lambda rng, words: [a for _ in range(rng.randint(1, 4)) for a in inner(rng, words)]


def _counted(inner: Generator) -> Generator:
    def generate(rng: Random, words: Vocabulary) -> list[bytes]:
        arguments = inner(rng, words)
        wrong = rng.random() < 0.04
        count = rng.choice([-1, 0, len(arguments) + 1, 2**63 - 1]) if wrong else len(arguments)
        return [to_bytes(count), *arguments]

    return generate


def _draw(word: Word, rng: Random, words: Vocabulary) -> list[bytes]:
    if isinstance(word, Template):
        return word.generate(rng, words)
    return [to_bytes(word(rng) if callable(word) else rng.choice(word))]
