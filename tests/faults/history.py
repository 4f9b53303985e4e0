"""What clients were told about their writes, and the check of a dataset against that.

Each connection appends 0, 1, 2 and so on to a list of its own. That is not idempotent, so the list
shows a write that was lost, repeated or moved. A compound write also appends to a second list.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from itertools import pairwise


class Outcome(Enum):
    ACKNOWLEDGED = auto()
    # An error that says that the write has not run.
    REFUSED = auto()
    # No reply, or one that promises nothing.
    UNKNOWN = auto()


class Anomaly(StrEnum):
    LOST = "acknowledged, but missing"
    REFUSED = "refused, but present"
    INVENTED = "never sent, but present"
    DISORDERED = "repeated or out of order"
    TORN = "applied in part"


@dataclass
class Session:
    """The writes of one connection. A write's value is its index in `outcomes`."""

    key: str
    outcomes: list[Outcome] = field(default_factory=list)
    # Those that were a transaction or a script.
    compound: set[int] = field(default_factory=set)

    @property
    def twin_key(self) -> str:
        return f"{self.key}:twin"

    def having(self, outcome: Outcome) -> set[int]:
        return {value for value, its in enumerate(self.outcomes) if its is outcome}


@dataclass(frozen=True)
class Finding:
    anomaly: Anomaly
    key: str
    values: list[int]

    def __str__(self) -> str:
        span = f"from {self.values[0]} to {self.values[-1]}"
        return f"{self.key}: {len(self.values)} writes {span} were {self.anomaly}"


def check(sessions: Sequence[Session], lists: Mapping[str, Sequence[int]]) -> Iterator[Finding]:
    for session in sessions:
        values, twins = lists.get(session.key, ()), lists.get(session.twin_key, ())
        present = set(values)
        steps = [*pairwise(values), *pairwise(twins)]
        culprits = {
            Anomaly.LOST: session.having(Outcome.ACKNOWLEDGED) - present,
            Anomaly.REFUSED: session.having(Outcome.REFUSED) & present,
            Anomaly.INVENTED: present.difference(range(len(session.outcomes))),
            Anomaly.DISORDERED: {after for before, after in steps if after <= before},
            Anomaly.TORN: (present & session.compound) ^ set(twins),
        }
        for anomaly, found in culprits.items():
            if found:
                yield Finding(anomaly, session.key, sorted(found))
