"""Messages of the cluster bus, for tests that play a node's part."""

import socket
import struct

from harness.cluster import Node
from harness.waiting import DEADLINE

HEADER = 2256
PING, PONG, MEET, FAIL, PUBLISH = range(5)
STRANGER = "f" * 40


def packet(
    kind: int,
    body: bytes = b"",
    gossip: int = 0,
    extensions: int = 0,
    sender: str = STRANGER,
    flags: int = 0,
    ports: tuple[int, int] = (1, 0),
) -> bytes:
    """`ports` are those for clients and for the bus."""
    head = bytearray(HEADER)
    struct.pack_into("!4sIHHHH", head, 0, b"RCmb", HEADER + len(body), 1, ports[0], kind, gossip)
    head[40:80] = sender.encode()
    struct.pack_into("!H", head, 2214, extensions)
    struct.pack_into("!HH", head, 2248, ports[1], flags)
    head[2253] = 4
    return bytes(head) + body


def dial(node: Node) -> socket.socket:
    return socket.create_connection(("127.0.0.1", node.bus_port), DEADLINE)


def receive(link: socket.socket) -> bytes:
    """The next message, or nothing if the link is closed."""

    def read(size: int) -> bytes:
        data = b""
        while len(data) < size and (more := link.recv(size - len(data))):
            data += more
        return data

    try:
        head = read(8)
        return head and head + read(int.from_bytes(head[4:]) - 8)
    except ConnectionError:
        return b""


def extensions_in(heartbeat: bytes) -> dict[int, bytes]:
    at, found = HEADER + 104 * int.from_bytes(heartbeat[14:16]), {}
    while at < len(heartbeat):
        size, kind = struct.unpack_from("!IH", heartbeat, at)
        found[kind] = heartbeat[at + 8 : at + size].rstrip(b"\0")
        at += size
    return found
