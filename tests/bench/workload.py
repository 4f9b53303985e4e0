"""What a workload declares: its rows, their targets, and how to take one round's figures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum

from bench.contender import Contender


class Better(Enum):
    HIGHER = ">="
    LOWER = "<="


@dataclass(frozen=True)
class Target:
    better: Better
    text: str
    # The figure to reach, from the peers' figures. None if it needs a peer that did not run.
    bound: Callable[[Mapping[str, float]], float | None]

    def is_met(self, figure: float, peers: Mapping[str, float]) -> bool | None:
        if (bound := self.bound(peers)) is None:
            return None
        return figure >= bound if self.better is Better.HIGHER else figure <= bound


def best(better: Better, peers: Mapping[str, float]) -> float | None:
    return (max if better is Better.HIGHER else min)(peers.values(), default=None)


def times_best_peer(better: Better, ratio: float) -> Target:
    def bound(peers: Mapping[str, float]) -> float | None:
        figure = best(better, peers)
        return None if figure is None else figure * ratio

    return Target(better, f"{ratio}x", bound)


def at(better: Better, figure: float) -> Target:
    """A target that does not depend on the peers."""
    return Target(better, f"{figure}", lambda _: figure)


def valkey_less(better: Better, margin: float = 0) -> Target:
    text = f"valkey-{margin}" if margin else "valkey"
    return Target(better, text, lambda p: p["valkey"] - margin if "valkey" in p else None)


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    unit: str
    # None for a figure that is only reported.
    target: Target | None


@dataclass(frozen=True)
class Workload:
    rows: list[Row]
    # One figure for each row.
    measure: Callable[[Contender], tuple[float, ...]]
    rounds: int = 5
    # False where the figure compares Ochre with itself.
    needs_peers: bool = True
