"""Each durability setting, with the faults through which the manual says that it loses nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

from faults import havoc
from faults.havoc import Fault
from faults.systems import Clustered, Replicated, System, Watched
from harness.server import Flag


@dataclass(frozen=True)
class Scenario:
    name: str
    system: type[System]
    flags: Sequence[Flag]
    # Each gets a round of its own.
    drills: Sequence[Fault]
    # The rounds after those mix these. Without any, they repeat the drills.
    blows: Sequence[Fault] = havoc.BLOWS
    # The replicas that WAIT must find for a write to count as acknowledged.
    wait_for: int = 0
    # A control: its drills must lose writes, and the checker must say so.
    loses_writes: bool = False
    is_in_short_form: bool = True


LOG = "--appendonly", "yes"
RESTARTS = havoc.crash_everything, havoc.crash_on_a_full_disk
FAILOVERS = havoc.crash_until_failover, havoc.freeze_until_failover, havoc.isolate_until_failover
SYNCHRONOUS = *FAILOVERS, havoc.crash_with_full_replicas, havoc.hand_over


def _with_failover(name: str, system: type[System], replicas: int) -> list[Scenario]:
    return [
        Scenario(f"{name}-ack-all", system, (*LOG, "--min-replicas-to-ack", replicas), SYNCHRONOUS),
        Scenario(f"{name}-wait-all", system, LOG, (*FAILOVERS, *RESTARTS), wait_for=replicas),
        Scenario(
            f"{name}-async", system, LOG, [havoc.crash_while_all_replicas_lag], loses_writes=True
        ),
        Scenario(f"{name}-handover", system, (), [havoc.hand_over], (), is_in_short_form=False),
    ]


SCENARIOS = [
    *_with_failover("cluster", Clustered, replicas=1),
    *_with_failover("sentinel", Watched, replicas=2),
    # With fewer than all, the promise rests on the old primary's being dead, and on each replica's
    # telling its offset within a second, which a busy machine does not ensure.
    Scenario(
        "sentinel-ack-one",
        Watched,
        (*LOG, "--min-replicas-to-ack", 1),
        [havoc.crash_while_a_replica_lags],
        blows=(),
        is_in_short_form=False,
    ),
    *(
        Scenario(f"appendfsync-{policy}", Replicated, (*LOG, "--appendfsync", policy), RESTARTS)
        for policy in ("always", "everysec", "no")
    ),
    Scenario("no-log", Replicated, (), [havoc.crash_everything], loses_writes=True),
]
