"""Turns families and a seed into a sequence of commands."""

from collections.abc import Mapping
from dataclasses import dataclass
from random import Random

from differential.family import Command, Family
from differential.template import Vocabulary
from differential.vocabulary import STANDARD, mostly

KEYS_PER_FAMILY = 4
MUTATION_RATE = 0.08
REFILL_RATE = 0.01

# One key of each type, for every family to stumble on.
_TYPED_KEYS = [
    Command("SET a-string text"),
    Command("RPUSH a-list a b 1"),
    Command("HSET a-hash a 1 b x"),
    Command("SADD a-set a b 1"),
    Command("ZADD a-zset 1 a 2 b"),
    Command("XADD a-stream 1-1 a 1"),
]
# None is a number, since a number in the wrong place could be a huge size or a short TTL.
_JUNK = [b"", b"junk", b"NX", b"COUNT", b"\xff\r\n"]


@dataclass(frozen=True)
class Step:
    command: Command
    arguments: list[bytes]

    @property
    def name(self) -> bytes:
        return self.arguments[0].upper()

    def requests(self) -> list["Step"]:
        """This step, and the one that has to follow it if there is one."""
        if self.command.then is None:
            return [self]
        follower = Command("", connection=self.command.connection)
        return [self, Step(follower, self.command.then(self.arguments))]

    def __str__(self) -> str:
        """As redis-cli reads it."""
        other = "(other connection) " if self.command.connection else ""
        return other + " ".join(map(_quoted, self.arguments))


def generate(families: Mapping[str, Family], seed: int, length: int) -> list[Step]:
    rng = Random(seed)
    keys = {name: [f"{name}:{n}" for n in range(KEYS_PER_FAMILY)] for name in families}
    any_key = [key for own in keys.values() for key in own]
    strange_keys = [command.template.split()[1] for command in _TYPED_KEYS] + ["missing", ""]
    sources = [
        (
            [Command(c) if isinstance(c, str) else c for c in family.commands],
            {**STANDARD, "key": mostly(keys[name], strange_keys + any_key, 0.15), **family.words},
        )
        for name, family in families.items()
    ]
    typed_keys = [Step(command, command.parsed.generate(rng, {})) for command in _TYPED_KEYS]
    steps = list(typed_keys)
    for _ in range(length):
        refill = rng.random() < REFILL_RATE
        steps.append(rng.choice(typed_keys) if refill else _step(rng, *rng.choice(sources)))
    return steps


def _step(rng: Random, commands: list[Command], words: Vocabulary) -> Step:
    [command] = rng.choices(commands, [command.weight for command in commands])
    arguments = command.parsed.generate(rng, words)
    if command.mutate and rng.random() < MUTATION_RATE:
        arguments = _mutated(rng, arguments, command.template.split())
    return Step(command, arguments)


def _mutated(rng: Random, arguments: list[bytes], template: list[str]) -> list[bytes]:
    place = rng.randint(1, len(arguments))
    keywords = {word.strip("[](){}|.").encode() for word in template if word.isupper()}
    options = [argument for argument in arguments[1:] if argument in keywords]
    return rng.choice(
        [
            arguments[:place],
            arguments[: max(1, len(arguments) - 1)],
            [*arguments, rng.choice(_JUNK + options)],
            [*arguments[:place], rng.choice(_JUNK), *arguments[place + 1 :]],
            [argument.lower() if argument in keywords else argument for argument in arguments],
        ]
    )


def _quoted(argument: bytes) -> str:
    plain = [0x20 <= byte < 0x7F and byte not in b"\"'\\" for byte in argument]
    if argument and all(plain) and b" " not in argument:
        return argument.decode()
    escaped = (chr(b) if ok else f"\\x{b:02x}" for b, ok in zip(argument, plain, strict=True))
    return f'"{"".join(escaped)}"'
