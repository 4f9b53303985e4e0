"""Tells a series that has levelled off from one that still climbs."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median


@dataclass(frozen=True)
class Trend:
    """The medians of a run's second and last quarters. The first one fills the server."""

    early: float
    late: float

    @classmethod
    def of(cls, samples: Sequence[float]) -> "Trend":
        quarter = len(samples) // 4
        return cls(median(samples[quarter : 2 * quarter]), median(samples[-quarter:]))

    def is_flat(self, margin: float) -> bool:
        return self.late <= self.early + margin
