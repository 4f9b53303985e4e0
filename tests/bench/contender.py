"""One of the servers being compared, and the processes of it that workloads share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from harness import Product, Server, Servers
from harness.server import Flag


class MeasurementError(Exception):
    """The server did not do the work, so there is no figure to report."""


class Contender:
    def __init__(
        self, name: str, product: Product, binary: Path, flags: list[str], scale: float
    ) -> None:
        self.name = name
        self.product = product
        self.binary = binary
        self.flags = flags
        self.scale = scale
        self._kept: dict[object, Server] = {}
        self._owners: list[Servers] = []

    def scaled(self, size: int) -> int:
        return max(1, round(size * self.scale))

    @contextmanager
    def fresh(self, *flags: Flag) -> Iterator[Server]:
        """A new, empty server for one measurement."""
        with Servers() as servers:
            yield self._start(servers, flags)

    def filled(self, fill: Callable[["Contender", Server], None], *flags: Flag) -> Server:
        """A server that `fill` has prepared. It is kept for later rounds, until `release`."""
        if (fill, flags) not in self._kept:
            self._owners.append(Servers())
            server = self._start(self._owners[-1], flags)
            fill(self, server)
            self._kept[fill, flags] = server
        return self._kept[fill, flags]

    def release(self) -> None:
        self._kept.clear()
        while self._owners:
            self._owners.pop().close()

    def _start(self, servers: Servers, flags: tuple[Flag, ...]) -> Server:
        if "--cluster-enabled" in flags:
            # The default, 10,000 above the server's port, may be taken or out of range.
            flags += ("--cluster-port", servers.port())
        return servers.start(self.product, *flags, *self.flags, binary=self.binary)
