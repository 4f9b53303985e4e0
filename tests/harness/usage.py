"""A process's CPU time, memory and descriptors, as Linux counts them."""

import re
import resource
import time
from pathlib import Path


def cpu_seconds(pid: int) -> float:
    """Of all its threads together."""
    # What clock_getcpuclockid(3) returns. /proc counts only in hundredths of a second.
    return time.clock_gettime(~pid << 3 | 2)


def resident_bytes(pid: int) -> int:
    return _bytes_in(f"/proc/{pid}/status", "VmRSS")


def peak_resident_bytes(pid: int) -> int:
    return _bytes_in(f"/proc/{pid}/status", "VmHWM")


def open_descriptors(pid: int) -> int:
    return len(list(Path(f"/proc/{pid}/fd").iterdir()))


def allow_many_descriptors() -> None:
    """Raises the limit of this process, and of those that it starts, as far as it may go."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def children_private_bytes(pid: int) -> int:
    """The pages that forked children no longer share with it."""
    try:
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return sum(_bytes_in(f"/proc/{child}/smaps_rollup", "Private_Dirty") for child in children)
    except (ProcessLookupError, FileNotFoundError):
        # A child ended while it was being read.
        return 0


def _bytes_in(path: str, field: str) -> int:
    found = re.search(rf"^{field}:\s*(\d+) kB", Path(path).read_text(), re.MULTILINE)
    if found is None:
        raise ProcessLookupError(f"{path} has no {field}: the process has ended")
    return int(found[1]) * 1024
