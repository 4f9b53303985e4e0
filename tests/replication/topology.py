"""Servers that follow one another, links that can be cut, and writes of every kind."""

import random
import socket
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from threading import Event, Thread

from harness import (
    Argument,
    Client,
    Error,
    Product,
    Server,
    Servers,
    dataset_differences,
    dump_dataset,
    wait_until,
)
from harness.server import Flag
from harness.waiting import DEADLINE

PROMPT = ("--repl-diskless-sync-delay", 0)
MAX_ROUNDS = 20_000
SCRIPT = """
redis.call('INCRBYFLOAT', KEYS[1], math.random())
redis.call('SET', KEYS[2], redis.call('TIME')[2], 'EX', 1000)
"""


def info(server: Server) -> dict[str, str]:
    with Client.tcp(server.port) as client:
        return client.info()


def syncs(primary: Server) -> tuple[int, int]:
    """How many full and how many partial ones it has served."""
    fields = info(primary)
    return int(fields["sync_full"]), int(fields["sync_partial_ok"])


def start(servers: Servers, *flags: Flag, product: Product = Product.OCHRE) -> Server:
    return servers.start(product, *PROMPT, *flags)


def replica_of(
    servers: Servers, primary: "Server | Cable", *flags: Flag, product: Product = Product.OCHRE
) -> Server:
    replica = start(servers, "--replicaof", "127.0.0.1", primary.port, *flags, product=product)
    wait_for_link(replica)
    return replica


def wait_for_link(replica: Server, status: str = "up") -> None:
    wait_until(lambda: info(replica).get("master_link_status") == status, f"the link: {status}")


def wait_for_replicas(primary: Server, count: int) -> None:
    def online() -> int:
        return sum("state=online" in value for value in info(primary).values())

    wait_until(lambda: online() == count, f"{count} replicas online")


def catch_up(primary: Server, *replicas: Server) -> None:
    def position(server: Server) -> tuple[str, str, str]:
        fields = info(server)
        link = fields.get("master_link_status", "up")
        return fields["master_replid"], fields["master_repl_offset"], link

    wait_until(lambda: len({position(it) for it in (primary, *replicas)}) == 1, "equal offsets")


def assert_same_data(primary: Server, *replicas: Server) -> None:
    catch_up(primary, *replicas)
    expected = dump_dataset(primary.client())
    assert expected
    for replica in replicas:
        assert dataset_differences(expected, dump_dataset(replica.client())) == []
        assert info(replica)["unexpected_error_replies"] == "0"


def mixed_writes(rng: random.Random) -> list[list[Argument]]:
    """Above all those whose effect depends on chance or on the clock."""
    n = rng.randrange(20)
    return [
        ["SELECT", rng.choice([0, 3])],
        ["INCR", "counter"],
        ["SET", f"s{n}", rng.randbytes(rng.choice([5, 5, 20_000])), "EX", 1000],
        ["RPUSH", "list", n, n],
        ["BLMOVE", "list", "other", "LEFT", "RIGHT", 1],
        ["LTRIM", "other", -50, -1],
        ["HINCRBYFLOAT", "hash", n, "0.1"],
        ["SADD", "set", n, rng.random().hex()],
        ["SPOP", "set"],
        ["MULTI"],
        ["ZINCRBY", "zset", "1.5", n],
        ["EXPIRE", "zset", 1000],
        ["EXEC"],
        ["XADD", "events", "MAXLEN", "~", 50, "*", "n", n],
        ["PUBLISH", "news", n],
        ["EVAL", SCRIPT, 2, "float", "time"],
    ]


def write_some(server: Server, rounds: int = 20) -> None:
    rng = random.Random()
    with Client.tcp(server.port) as client:
        for _ in range(rounds):
            replies = client.pipeline(mixed_writes(rng))
            assert not [reply for reply in replies if isinstance(reply, Error)]


@contextmanager
def under_load(server: Server) -> Iterator[None]:
    stop = Event()

    def write() -> None:
        for _ in range(MAX_ROUNDS):
            write_some(server, 2)
            if stop.wait(0.01):
                return

    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write)
        try:
            yield
        finally:
            stop.set()
        writing.result()


def fill_megabytes(server: Server, count: int, prefix: str = "big") -> None:
    value = random.randbytes(1 << 16)
    server.client().pipeline(("SET", f"{prefix}:{n}", value) for n in range(16 * count))


class Cable:
    """Carries connections to a server. It can be cut, or stall what the server sends."""

    def __init__(self, servers: Servers, server: Server) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._target = server.port
        self._sockets: list[socket.socket] = []
        self._is_cut = False
        self._allowance: int | None = None
        self._flowing = Event()
        servers.callback(self._close)
        Thread(target=self._accept, daemon=True).start()

    def cut(self) -> None:
        self._is_cut = True
        while self._sockets:
            with suppress(OSError), self._sockets.pop() as end:
                end.shutdown(socket.SHUT_RDWR)
        self._flowing.set()

    def stall(self, after: int = 0) -> None:
        """Carry no more than `after` further bytes from the server."""
        self._flowing.clear()
        self._allowance = after

    def wait_until_stalled(self) -> None:
        wait_until(lambda: self._allowance == 0, "the cable to stall")

    def mend(self) -> None:
        self._is_cut, self._allowance = False, None
        self._flowing.set()

    def _close(self) -> None:
        self.cut()
        with self._listener:
            self._listener.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.socket()
                if self._is_cut or far.connect_ex(("127.0.0.1", self._target)):
                    near.close()
                    far.close()
                    continue
                self._sockets += [near, far]
                for ends in ((near, far, False), (far, near, True)):
                    Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source: socket.socket, sink: socket.socket, can_stall: bool) -> None:
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if can_stall and (allowance := self._allowance) is not None:
                    sink.sendall(data[:allowance])
                    self._allowance, data = max(0, allowance - len(data)), data[allowance:]
                    if data:
                        self._flowing.wait(DEADLINE)
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
