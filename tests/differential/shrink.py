"""Cuts a failing sequence down to the few commands that matter."""

import time
from collections.abc import Callable

from differential.replay import Difference
from differential.sequence import Step

BUDGET_SECONDS = 20


def shrink(
    steps: list[Step], difference: Difference, replay: Callable[[list[Step]], Difference | None]
) -> tuple[list[Step], Difference]:
    """Drop ever smaller runs of steps, for as long as the same command still differs."""
    deadline = time.monotonic() + BUDGET_SECONDS
    steps = steps[: difference.steps]

    def adopt(candidate: list[Step]) -> bool:
        nonlocal steps, difference
        found = replay(candidate)
        if found is None or found.place != difference.place:
            return False
        steps, difference = candidate[: found.steps], found
        return True

    # Most differences need only the last command, or only the commands on its key.
    if not adopt(steps[-1:]):
        key = set(steps[-1].arguments[1:2])
        adopt([step for step in steps if key.intersection(step.arguments)])
    size = len(steps)
    while size > 1:
        size = (min(size, len(steps)) + 1) // 2
        start = 0
        while start < len(steps) and time.monotonic() < deadline:
            if not adopt(steps[:start] + steps[start + size :]):
                start += size
    return steps, difference
