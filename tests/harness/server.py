"""Server processes: each with a port and a folder of its own, on loopback unless given a host."""

import os
import socket
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from signal import Signals
from typing import Self, TypedDict, Unpack

from harness.client import Client
from harness.programs import Product, redis_8, tool
from harness.resp import Error
from harness.waiting import DEADLINE, wait_until

Flag = str | int | Path


class ServerExitedError(Exception):
    """A server ended when nobody had asked it to."""


class Options(TypedDict, total=False):
    # A configuration file, given as the first argument.
    config: Path
    env: Mapping[str, str]
    # In place of the product's usual binary.
    binary: Path
    # A command that ends by executing the server, such as `prlimit --nofile=64`.
    wrapper: Sequence[Flag]
    # In place of 127.0.0.1, for a server whose wrapper puts it in another network namespace.
    host: str
    # Leave out `--bind 127.0.0.1` and `--save ""`, which would beat `config` and `env`.
    plain: bool


def reserve_port() -> socket.socket:
    """A socket that keeps a free port for a server, even while that server restarts.

    Linux gives a bound port to nobody who asks for any free one, yet lets a server that names it
    and sets SO_REUSEADDR listen there, as long as this socket does not.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder


def own_network(*addresses: str) -> list[Flag]:
    """A wrapper that gives a server a network with only loopback, and `addresses` on that."""
    ip = tool("ip")
    steps = [f"{ip} link set lo up", *(f"{ip} address add {it}/32 dev lo" for it in addresses)]
    script = " && ".join([*steps, 'exec "$@"'])
    return [tool("unshare"), "--map-root-user", "--net", "sh", "-c", script, "-"]


def io_threads(count: int) -> list[Flag]:
    """Flags for that many threads, in use however light the load."""
    return ["--io-threads", count, "--io-threads-always-active", "yes"]


class Server:
    """Runs with `folder` as its working directory, and so as its default `dir`."""

    def __init__(
        self, product: Product, folder: Path, port: int, flags: Sequence[Flag], options: Options
    ) -> None:
        self.product = product
        self.folder = folder
        self.host = options.get("host", "127.0.0.1")
        self.port = port
        self.flags = list(flags)
        self._options = options
        self._log_path = folder.with_suffix(".log")
        self._log_path.touch()
        self._process: subprocess.Popen[bytes] | None = None
        self._clients = ExitStack()

    def launch(self) -> None:
        """Start the process without waiting for it to serve."""
        if self._process is not None:
            raise RuntimeError("the server was already started")
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("OCHRE_")}
        with self._log_path.open("ab") as log:
            self._process = subprocess.Popen(
                self._command_line(),
                cwd=self.folder,
                env={**inherited, **self._options.get("env", {})},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def start(self, timeout: float = DEADLINE) -> Self:
        """Start the process, and wait until it has loaded its data and answers."""
        self.launch()
        wait_until(self._answers, f"{self.product} to start", timeout)
        return self

    def fail_to_start(self) -> str:
        """The log of a server that must refuse to start."""
        self.launch()
        if (status := self.wait()) != 1:
            raise self._exited(status)
        return self.log()

    def restart(self, *flags: Flag) -> None:
        """Stop gracefully if running, and start in the same folder; `flags` replace the old."""
        if self._process is not None and (status := self.stop()) != 0:
            raise self._exited(status)
        self.flags = list(flags) or self.flags
        self.start()

    def signal(self, number: Signals) -> None:
        self._started().send_signal(number)

    def wait(self) -> int:
        """Wait for an exit that the test expects, and return its status."""
        status = self._started().wait(DEADLINE)
        self._process = None
        return status

    def stop(self, number: Signals = Signals.SIGTERM) -> int:
        self.signal(number)
        return self.wait()

    def kill(self) -> None:
        self.stop(Signals.SIGKILL)

    def close(self) -> None:
        """End the process and its clients. Raises if it had crashed."""
        status = self._process.poll() if self._process else None
        if self._process:
            self.kill()
        self._clients.close()
        if status:
            raise self._exited(status)

    def client(self, protocol: int = 2) -> Client:
        """A new connection, which is closed with the server."""
        return self._clients.enter_context(Client.tcp(self.port, protocol, self.host))

    @property
    def is_started(self) -> bool:
        return self._process is not None

    @property
    def pid(self) -> int:
        return self._started().pid

    def log(self) -> str:
        """Standard output and standard error, over all restarts."""
        return self._log_path.read_text(errors="replace")

    def wait_for_log(self, text: str) -> None:
        wait_until(lambda: text in self.log(), f"{text!r} in the log")

    def _command_line(self) -> list[str]:
        options = self._options
        defaults = {"--port": str(self.port)}
        if not options.get("plain"):
            defaults |= {"--bind": self.host, "--save": ""}
        words = [*options.get("wrapper", ()), options.get("binary") or self.product.binary()]
        if "config" in options:
            words.append(options["config"])
        for name, value in defaults.items():
            if name not in self.flags:
                words += [name, value]
        return [str(word) for word in words + self.flags]

    def _answers(self) -> bool:
        if self._started().poll() is not None:
            raise self._exited(self.wait())
        try:
            with Client.tcp(self.port, host=self.host) as client:
                reply = client("PING")
        except ConnectionError:
            return False
        return not (isinstance(reply, Error) and reply.text.startswith("LOADING"))

    def _started(self) -> subprocess.Popen[bytes]:
        if self._process is None:
            raise RuntimeError("the server is not running")
        return self._process

    def _exited(self, status: int) -> ServerExitedError:
        return ServerExitedError(
            f"{self.product} ended with status {status}:\n{self.log()[-3000:]}"
        )


class Servers(ExitStack):
    """Starts servers. Leaving its `with` block ends them all and removes their folders."""

    def __init__(self) -> None:
        super().__init__()
        self._root = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="ochre-")))
        self.all: list[Server] = []

    def port(self) -> int:
        """A port that stays free for the caller, such as a server's second listener."""
        return int(self.enter_context(reserve_port()).getsockname()[1])

    def prepare(self, product: Product, *flags: Flag, **options: Unpack[Options]) -> Server:
        """A server that is not yet started, so that files can be put in its folder first."""
        folder = self._root / f"{product}-{len(self.all)}"
        folder.mkdir()
        server = Server(product, folder, self.port(), flags, options)
        self.all.append(server)
        self.callback(server.close)
        return server

    def start(self, product: Product, *flags: Flag, **options: Unpack[Options]) -> Server:
        return self.prepare(product, *flags, **options).start()

    def ochre(self, *flags: Flag, **options: Unpack[Options]) -> Server:
        return self.start(Product.OCHRE, *flags, **options)

    def valkey(self, *flags: Flag, **options: Unpack[Options]) -> Server:
        return self.start(Product.VALKEY, *flags, **options)

    def redis(self, *flags: Flag, **options: Unpack[Options]) -> Server:
        return self.start(Product.REDIS, *flags, **options)

    def redis_8(self, *flags: Flag, **options: Unpack[Options]) -> Server:
        options["binary"] = redis_8()
        return self.redis(*flags, **options)
