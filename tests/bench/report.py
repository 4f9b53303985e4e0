"""The table of medians, ratios and verdicts, printed row by row."""

import os
from collections.abc import Mapping
from statistics import median

from bench.contender import Contender
from bench.workload import Row, best
from harness import Product


class Report:
    def __init__(self, contenders: list[Contender], verbose: bool) -> None:
        self._contenders = contenders
        self._peers = [c.name for c in contenders if c.product is not Product.OCHRE]
        self._ochres = [c.name for c in contenders if c.product is Product.OCHRE]
        self._verbose = verbose
        self._missed: list[str] = []
        self._met = 0

    def print_heading(self) -> None:
        for contender in self._contenders:
            print(f"{contender.name}:", contender.binary, *contender.flags)
        print(f"{os.cpu_count()} cores, scale {self._contenders[0].scale}.", end=" ")
        print("Figures are medians, and ratios are to the better peer.\n")
        peers = "".join(f"{name:>9}" for name in self._peers)
        ochres = "".join(f"{name:>9}{'':16}" for name in self._ochres)
        print(f"{'row':<16}{'unit':<9}rounds{peers}{ochres}target", flush=True)

    def print_row(self, row: Row, samples: Mapping[str, list[float]], failed: list[str]) -> None:
        """`samples` lacks the contenders that failed, and those that did not take part."""
        medians = {name: median(taken) for name, taken in samples.items()}
        peers = {name: medians[name] for name in self._peers if name in medians}
        rounds = max(map(len, samples.values()), default=0)
        line = f"{row.name:<16}{row.unit:<9}{rounds:>6}"
        for name in self._peers + self._ochres:
            absence = "failed" if name in failed else "-"
            line += f"{_figure(medians[name]) if name in medians else absence:>9}"
            if name in self._ochres:
                line += f"{self._verdict(row, name, medians.get(name), peers):<16}"
        target = f"{row.target.better.value} {row.target.text}" if row.target else ""
        print(line + target, flush=True)
        if self._verbose:
            for name, taken in samples.items():
                print(f"    {name}:", *map(_figure, taken), flush=True)

    def print_summary(self) -> None:
        print(f"\n{self._met} met, {len(self._missed)} missed", *self._missed, sep="\n  ")

    def _verdict(
        self, row: Row, name: str, figure: float | None, peers: Mapping[str, float]
    ) -> str:
        if row.target is None:
            return ""
        met = False if figure is None else row.target.is_met(figure, peers)
        if met:
            self._met += 1
        elif met is not None:
            self._missed.append(f"{name}: {row.title}")
        rival = best(row.target.better, peers)
        ratio = f"{figure / rival:.2f}x" if rival and figure is not None else ""
        return f"{ratio:>7} " + {True: "met", False: "MISSED", None: ""}[met]


def _figure(value: float) -> str:
    return f"{value:.{0 if value >= 1000 else 1 if value >= 10 else 2}f}"
