"""Waiting for a condition, with a deadline."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# Seconds. Generous, since only a failing test waits this long.
DEADLINE = 30.0


def wait_until(
    condition: Callable[[], T], what: str = "the condition", timeout: float = DEADLINE
) -> T:
    """Poll `condition` until it returns a true value, and return that value."""
    start = time.monotonic()
    while not (value := condition()):
        waited = time.monotonic() - start
        if waited > timeout:
            raise TimeoutError(f"waited {timeout} s for {what}")
        # The pause adds at most a few per cent to the wait, so that the benchmark can time it.
        time.sleep(min(0.002 + waited / 50, 0.05))
    return value
