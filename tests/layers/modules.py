"""Which modules of a crate name each other, read from its source."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

# From the crate's root, which is the empty path.
Module = tuple[str, ...]

_NOT_CODE = re.compile(
    r"""//[^\n]*|/\*.*?\*/|\bb?r(\#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.S
)
_TESTS = re.compile(r"#\[cfg\(test\)\]\s*(?:pub\S*\s+)?mod \w+ \{.*", re.S)
_VISIBILITY = re.compile(r"\bpub\([^)]*\)")
_USE = re.compile(r"\buse\s+([^;<]+);")
_PATH = re.compile(r"(?<![\w:])\w+(?:::\w+)+")


def _flatten(tree: str) -> Iterator[tuple[str, Module]]:
    """Each name that a `use` brings in, with its path."""
    prefixes: list[Module] = [()]
    path: Module = ()
    alias = ""
    for token in [*re.findall(r"as \w+|\w+|[*{},]", tree), ","]:
        if token == "{":
            prefixes.append(path)
        elif token in ",}":
            if path != prefixes[-1]:
                path = path[:-1] if path[-1] == "self" else path
                yield alias or path[-1], path
            if token == "}":
                prefixes.pop()
            path, alias = prefixes[-1], ""
        elif token.startswith("as "):
            alias = token.removeprefix("as ")
        else:
            path = (*path, token)


class Crate:
    def __init__(self, sources: Mapping[Module, str]) -> None:
        # Without comments, literals and tests.
        self.code: dict[Module, str] = {}
        self._imports: dict[Module, list[tuple[str, Module]]] = {}
        self._paths: dict[Module, list[Module]] = {}
        for module, source in sources.items():
            code = _VISIBILITY.sub("pub", _TESTS.sub("", _NOT_CODE.sub(" ", source)))
            self.code[module] = code
            self._imports[module] = [it for tree in _USE.findall(code) for it in _flatten(tree)]
            self._paths[module] = [
                tuple(it.split("::")) for it in _PATH.findall(_USE.sub("", code))
            ]

    @classmethod
    def read(cls, folder: Path) -> "Crate":
        """`folder` is the crate's `src`. Its tests may use anything, and are left out."""
        sources: dict[Module, str] = {}
        for file in folder.rglob("*.rs"):
            parts = file.relative_to(folder).with_suffix("").parts
            module = parts[:-1] if parts[-1] == "mod" or parts in [("lib",), ("main",)] else parts
            if "tests" not in module:
                sources[module] = sources.get(module, "") + file.read_text()
        return cls(sources)

    def _home(self, module: Module, path: Module) -> Module:
        """The module that defines what `path` means in `module`, past any re-exports."""
        if not path:
            return module
        first, rest = path[0], path[1:]
        if first in ("crate", "self", "super"):
            start = {"crate": (), "self": module, "super": module[:-1]}[first]
            return self._home(start, rest)
        if (*module, first) in self._imports:
            return self._home((*module, first), rest)
        for name, imported in self._imports.get(module, []):
            if name == first and imported[0] != first:
                home = self._home(module, imported)
                is_module = home[-1:] == imported[-1:]
                return self._home(home, rest) if is_module else home
        return module

    def uses(self, module: Module) -> set[Module]:
        paths = [*(path for _, path in self._imports[module]), *self._paths[module]]
        homes = {self._home(module, path) for path in paths}
        for path in paths:
            if path[-1] == "*" and (source := self._home(module, path[:-1])) != module:
                homes |= {self._home(source, it) for _, it in self._imports[source]}
        return homes - {module}

    def circles(self) -> list[str]:
        """A module's children must form a ladder. Each counts together with all that it holds."""
        ladders: dict[Module, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
        for user in sorted(self._imports):
            for used in self.uses(user):
                for depth, (one, other) in enumerate(zip(user, used, strict=False)):
                    if one != other:
                        ladders[user[:depth]][other].add(one)
                        break
        found = []
        for parent, users in ladders.items():
            try:
                TopologicalSorter({name: sorted(users[name]) for name in sorted(users)}).prepare()
            except CycleError as error:
                found.append(" -> ".join("::".join((*parent, name)) for name in error.args[1]))
        return found
