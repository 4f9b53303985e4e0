"""A primary that sends whatever a test tells it to."""

import socket

from harness import Client, Reply, Servers
from harness.resp import as_list
from harness.waiting import DEADLINE

HISTORY = b"a" * 40
EMPTY_SNAPSHOT = b"REDIS0009\xff" + bytes(8)
FULL_SYNC = b"+FULLRESYNC " + HISTORY + b" 0\r\n"


def sized(snapshot: bytes) -> bytes:
    return FULL_SYNC + b"$%d\r\n" % len(snapshot) + snapshot


class MockPrimary:
    def __init__(self, servers: Servers) -> None:
        self._servers = servers
        self._listener = servers.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._listener.settimeout(DEADLINE)
        self.address = self._listener.getsockname()

    def answer_psync(self, answer: bytes) -> tuple[Client, list[Reply]]:
        """Returns the link, and the arguments of its PSYNC."""
        connection, _ = self._listener.accept()
        connection.settimeout(DEADLINE)
        link = self._servers.enter_context(Client(connection))
        while (request := as_list(link.read()))[0] != b"PSYNC":
            link.send_raw(b"+OK\r\n")
        link.send_raw(answer)
        return link, request[1:]
