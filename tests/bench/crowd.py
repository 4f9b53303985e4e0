"""Many connections that all do the same."""

from contextlib import ExitStack

from bench.contender import MeasurementError
from bench.traffic import call
from harness import Argument, Client, Server, encode
from harness.usage import allow_many_descriptors

_BACKLOG = 100


class Crowd(ExitStack):
    """Leaving its `with` block closes them."""

    def __init__(self, server: Server, size: int) -> None:
        super().__init__()
        allow_many_descriptors()
        self._clients: list[Client] = []
        for number in range(size):
            self._clients.append(self.enter_context(Client.tcp(server.port)))
            if number % _BACKLOG == 0:
                # Keeps the listener's backlog from overflowing.
                call(self._clients[-1], "PING")

    def send(self, *arguments: Argument) -> None:
        request = encode(*arguments)
        for client in self._clients:
            client.send_raw(request)

    def read_lines(self, count: int) -> None:
        """Reads that many lines from each, without the cost of decoding them."""
        for client in self._clients:
            missing = count
            while missing > 0:
                received = client.socket.recv(1 << 16)
                if not received or received.startswith(b"-ERR"):
                    raise MeasurementError(f"a client of the crowd got {received[:200]!r}")
                missing -= received.count(b"\n")
