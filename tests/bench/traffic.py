"""The traffic that workloads send: bulk fills, redis-benchmark, and a probe for pauses."""

import re
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from random import Random
from string import ascii_letters
from typing import Self

from bench.contender import MeasurementError
from harness import Argument, Client, Error, Reply, Server, encode, tool
from harness.usage import cpu_seconds

# Seconds that any one load may last.
LIMIT = 600
# The keys that redis-benchmark's SET and GET use, as a pattern for `fill`.
KEY = "key:############"
# A range of keys so wide that nearly every SET makes a new one.
EVER_NEW_KEYS = 2_000_000_000

_FILL_BATCH = 1000


def text(size: int) -> str:
    """A value that does not compress, like redis-benchmark's."""
    return "".join(Random(size).choices(ascii_letters, k=size))


def call(client: Client, *arguments: Argument) -> Reply:
    reply = client(*arguments)
    if isinstance(reply, Error):
        raise MeasurementError(f"{arguments[0]!s}: {reply.text}")
    return reply


def fill(server: Server, command: str, numbers: Iterable[int | tuple[int, ...]]) -> None:
    """Send `command` once for each of `numbers`, which take the places of its runs of `#`.

    The command's reply must be one line.
    """
    pattern = re.sub(rb"#+", lambda run: b"%%0%dd" % len(run[0]), encode(*command.split()))
    remaining = iter(numbers)
    unanswered = 0
    with server.client() as client:
        # One batch stays in flight while the next is made.
        while batch := [pattern % number for number in islice(remaining, _FILL_BATCH)]:
            client.send_raw(b"".join(batch))
            unanswered += len(batch)
            while unanswered > _FILL_BATCH:
                unanswered -= _count_replies(client)
        while unanswered:
            unanswered -= _count_replies(client)


def _count_replies(client: Client) -> int:
    received = client.socket.recv(1 << 16)
    if not received or b"-" in received:
        raise MeasurementError(f"while filling: {received[-200:]!r}")
    return received.count(b"\n")


class Meter:
    """Counts the CPU time that a server spends during a `with` block."""

    def __init__(self, server: Server) -> None:
        self._pid = server.pid
        self.seconds = 0.0

    def __enter__(self) -> Self:
        self.seconds -= cpu_seconds(self._pid)
        return self

    def __exit__(self, *_: object) -> None:
        self.seconds += cpu_seconds(self._pid)


@dataclass(frozen=True)
class Outcome:
    per_second: float
    p99_ms: float
    worst_ms: float


@dataclass(frozen=True)
class Load:
    """A run of redis-benchmark, which puts a number below `keys` in place of `__rand_int__`."""

    command: Sequence[str]
    requests: int
    keys: int
    pipeline: int = 16
    clients: int = 50

    def run(self, server: Server) -> Outcome:
        done = subprocess.run(
            self._arguments(server), capture_output=True, text=True, timeout=LIMIT
        )
        if done.returncode != 0:
            raise MeasurementError(f"redis-benchmark: {done.stderr.strip()}")
        per_second, *_, p99, worst = done.stdout.replace('"', "").strip().split(",")[-7:]
        return Outcome(float(per_second), float(p99), float(worst))

    def cpu_seconds(self, server: Server) -> float:
        """Runs, and returns what that cost the server."""
        with Meter(server) as meter:
            self.run(server)
        return meter.seconds

    @contextmanager
    def running(self, server: Server) -> Iterator[None]:
        """Keep the load up for as long as the block lasts."""
        with subprocess.Popen(self._arguments(server), stdout=subprocess.DEVNULL) as process:
            try:
                yield
                if process.poll() is not None:
                    raise MeasurementError("the load ended before the measurement")
            finally:
                process.kill()

    def _arguments(self, server: Server) -> list[str]:
        options = f"-h 127.0.0.1 -p {server.port} -n {self.requests} -r {self.keys}"
        options += f" -c {self.clients} -P {self.pipeline} --csv"
        return [str(tool("redis-benchmark")), *options.split(), *self.command]


def set_command(size: int) -> list[str]:
    return ["SET", "key:__rand_int__", text(size)]


class Probe:
    """A light client that remembers its longest wait for a reply."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self.worst_ms = 0.0

    def __call__(self, *arguments: Argument) -> Reply:
        start = time.perf_counter()
        reply = call(self._client, *arguments)
        self.worst_ms = max(self.worst_ms, (time.perf_counter() - start) * 1000)
        return reply

    def repeat_until(self, finished: Callable[[], bool]) -> None:
        """Call `finished`, which sends this probe's requests, about every millisecond."""
        deadline = time.monotonic() + LIMIT
        while not finished():
            if time.monotonic() > deadline:
                raise MeasurementError(f"no end within {LIMIT} s")
            time.sleep(0.001)
