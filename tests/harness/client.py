"""A blocking client that adds nothing to what it is told to send, and hides nothing it gets."""

import socket
import ssl
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Self

from harness.resp import Argument, Map, Reply, as_bytes, decode, encode
from harness.waiting import DEADLINE


class Client:
    """`client("SET", "k", 1)` returns the reply. An error reply is returned, not raised."""

    def __init__(self, connection: socket.socket, protocol: int = 2) -> None:
        self.socket = connection
        self._stream = connection.makefile("rb")
        if protocol == 3 and not isinstance(hello := self("HELLO", 3), Map):
            raise ConnectionError(f"HELLO 3 gave {hello!r}")

    @classmethod
    def tcp(cls, port: int, protocol: int = 2, host: str = "127.0.0.1") -> Self:
        connection = socket.create_connection((host, port), DEADLINE)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return cls(connection, protocol)

    @classmethod
    def tls(cls, port: int, context: ssl.SSLContext, session: ssl.SSLSession | None = None) -> Self:
        plain = socket.create_connection(("127.0.0.1", port), DEADLINE)
        return cls(context.wrap_socket(plain, server_hostname="localhost", session=session))

    @classmethod
    def unix(cls, path: Path, protocol: int = 2) -> Self:
        connection = socket.socket(socket.AF_UNIX)
        connection.settimeout(DEADLINE)
        connection.connect(str(path))
        return cls(connection, protocol)

    def __call__(self, *arguments: Argument) -> Reply:
        self.send(*arguments)
        return self.read()

    def send(self, *arguments: Argument) -> None:
        self.send_raw(encode(*arguments))

    def send_raw(self, data: bytes) -> None:
        self.socket.sendall(data)

    def read(self) -> Reply:
        """The next reply or push."""
        return decode(self._stream)

    def pipeline(self, commands: Iterable[Sequence[Argument]]) -> list[Reply]:
        """Send every command, then read one reply for each."""
        requests = [encode(*command) for command in commands]
        self.send_raw(b"".join(requests))
        return [self.read() for _ in requests]

    def read_until_closed(self) -> bytes:
        """All that the server still sends. Times out if it keeps the connection open."""
        received = bytearray()
        try:
            while chunk := self._stream.read1():
                received += chunk
        except ConnectionResetError:
            # This is how a close looks when the server left some of our input unread.
            pass
        return bytes(received)

    def info(self, *sections: str) -> dict[str, str]:
        lines = as_bytes(self("INFO", *sections)).decode().splitlines()
        return dict(line.split(":", 1) for line in lines if line and not line.startswith("#"))

    def close(self) -> None:
        self._stream.close()
        self.socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
