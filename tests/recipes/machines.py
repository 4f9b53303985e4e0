"""The machines on which a reader follows a recipe. They exist only inside the sandbox."""

import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

from faults.hosts import Hosts
from harness import Argument, Client, Error, Product, Reply, Server, tool, wait_until
from harness.dataset import Dataset, dump_dataset
from harness.programs import ROOT, built
from harness.resp import as_bytes
from harness.server import Flag, Options

PORT, SENTINEL_PORT = 6379, 26379
PASSWORD = "secret"
# Seconds.
LONGEST_RUN = 120


class Job:
    """Text that a shell runs. Its output goes to a file, which what it starts may keep open."""

    def __init__(self, command: list[Flag], folder: Path, env: dict[str, str]) -> None:
        self._script = command[-1]
        with tempfile.NamedTemporaryFile("ab", delete=False) as file:
            self._output = Path(file.name)
            self.process = subprocess.Popen(
                list(map(str, command)),
                cwd=folder,
                env=os.environ | env,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
            )

    def output(self) -> str:
        return self._output.read_text(errors="replace")

    def status(self) -> int:
        return self.process.wait(LONGEST_RUN)

    def succeed(self) -> str:
        if (status := self.status()) != 0:
            raise RuntimeError(f"status {status} from\n{self._script}\n{self.output()}")
        return self.output()

    def wait_for(self, text: str) -> None:
        """Until it has printed `text`, and still runs."""
        wait_until(lambda: text in self.output() or self.process.poll() is not None, repr(text))
        if self.process.poll() is not None:
            raise RuntimeError(f"it has ended:\n{self._script}\n{self.output()}")

    def show(self) -> None:
        print(f"--- $ {self._script}\n{self.output()[-3000:]}")


class Host:
    """A machine with the usual ports free, and a folder that has a copy of config/."""

    def __init__(self, site: "Site", name: str, options: Options) -> None:
        self.name = name
        self.address = options.get("host", "127.0.0.1")
        self.folder = Path("/srv") / name
        self.env: dict[str, str] = {}
        self._site, self._options = site, options
        shutil.copytree(ROOT / "config", self.folder / "config")

    def use_password(self) -> None:
        self.env |= dict.fromkeys(
            ("OCHRE_REQUIREPASS", "OCHRE_MASTERAUTH", "REDISCLI_AUTH"), PASSWORD
        )

    def start(self, script: str, shell: str = "bash") -> Job:
        """The first command that fails ends the script."""
        command = [*self._options.get("wrapper", ()), shell, "-e", "-c", script]
        job = Job(command, self.folder, self.env)
        self._site.callback(job.show)
        return job

    def run(self, script: str, shell: str = "bash") -> str:
        return self.start(script, shell).succeed()

    def serve(
        self,
        config: str | None,
        *flags: Flag,
        port: int = PORT,
        product: Product = Product.OCHRE,
        binary: Path | None = None,
    ) -> Server:
        """Starts a server, whose `dir` is this host's folder."""
        options = self._options.copy()
        options.update({"plain": True, "env": self.env, "binary": binary or product.binary()})
        if config:
            options["config"] = self.folder / config
        server = Server(product, self.folder, port, flags, options)
        self._site.callback(lambda: print(f"--- log of {self.name}\n{server.log()[-3000:]}"))
        self._site.callback(server.close)
        return server.start()

    def connect(self, port: int = PORT) -> Client:
        client = Client.tcp(port, host=self.address)
        if password := self.env.get("REDISCLI_AUTH"):
            client("AUTH", password)
        return client

    def ask(self, *command: Argument, port: int = PORT) -> Reply:
        """Uses a new connection, and waits for a server that is starting."""

        def attempt() -> list[Reply]:
            with suppress(ConnectionError), self.connect(port) as client:
                reply = client(*command)
                if not (isinstance(reply, Error) and reply.text.startswith("LOADING")):
                    return [reply]
            return []

        return wait_until(attempt, f"{self.name}:{port} to answer {command[0]!r}")[0]

    def info(self, port: int = PORT) -> dict[str, str]:
        lines = as_bytes(self.ask("INFO", port=port)).decode().splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    def wait_for(self, port: int = PORT, **fields: object) -> None:
        """Until INFO has these values."""
        wanted = {name: str(value) for name, value in fields.items()}.items()
        wait_until(lambda: wanted <= self.info(port).items(), f"{fields} on {self.name}:{port}")

    def dataset(self) -> Dataset:
        self.ask("DBSIZE")
        with self.connect() as client:
            return dump_dataset(client)


class Site(ExitStack):
    """`local` is the test's own machine, which reaches all others."""

    local: Host

    def open(self) -> None:
        self._hosts = Hosts()
        programs = Path("/tmp/bin")
        programs.mkdir()
        (programs / "ochre-server").symlink_to(Product.OCHRE.binary())
        (programs / "ochre-admin").symlink_to(built("ochre-admin"))
        for name in [it for it in os.environ if it.startswith(("OCHRE_", "REDISCLI_"))]:
            del os.environ[name]
        os.environ["PATH"] = f"{programs}:{os.environ['PATH']}"
        self.local = Host(self, "local", {})

    def host(self, name: str) -> Host:
        """Another machine, which all know by `name`."""
        host = Host(self, name, self._hosts.add())
        host.use_password()
        with Path("/etc/hosts").open("a") as names:
            names.write(f"{host.address} {name}\n")
        return host

    def stand_in(self, program: str, script: str) -> None:
        """Puts a shell script on the path, in place of a program that cannot run here."""
        path = Path("/tmp/bin") / program
        path.write_text(f"#!/bin/sh -e\n{script}\n")
        path.chmod(0o755)

    def empty_disk(self, folder: str, size: str) -> None:
        command = [str(tool("mount")), "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder]
        subprocess.run(command, check=True)
