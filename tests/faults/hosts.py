"""Hosts: each a network namespace and a small disk, joined by a router that can cut any link.

The router is the campaign's own namespace, which has no way out. Nothing is made outside it, so
everything goes when the campaign's process ends, however it ends.
"""

import errno
import os
import subprocess
from collections.abc import Iterable
from pathlib import Path

from harness import Server, tool
from harness.server import Options

# A range that is reserved for documentation.
SUBNET = "192.0.2"
ROUTER = f"{SUBNET}.254"
DISK_SIZE = "128m"

RULES = """
table ip faults {
    set cuts { type ipv4_addr . ipv4_addr; }
    chain between { type filter hook forward priority 0; ip saddr . ip daddr @cuts drop; }
}
"""


def sandbox() -> list[str]:
    """The start of a command that runs in new namespaces, and takes all its children with it."""
    namespaces = ["--map-root-user", "--net", "--mount", "--pid", "--mount-proc"]
    return [str(tool("unshare")), *namespaces, "--kill-child"]


def _run(program: str, *arguments: str | Path, script: str | None = None) -> None:
    subprocess.run([tool(program), *arguments], input=script, text=True, check=True)


class Hosts:
    """Clients run on the router, so they reach both sides of every partition."""

    def __init__(self) -> None:
        if os.getpid() != 1:
            raise RuntimeError("hosts can be made only inside the sandbox")
        self._count = 0
        _run("mount", "-t", "tmpfs", "tmpfs", "/run")
        _run("ip", "-batch", "-", script=f"link set lo up\naddress add {ROUTER}/32 dev lo\n")
        Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
        _run("nft", "-f", "-", script=RULES)

    def add(self) -> Options:
        """Makes a host, and returns the options that put a server on it."""
        self._count += 1
        name, address = f"host{self._count}", f"{SUBNET}.{self._count}"
        outside = f"""netns add {name}
            link add name {name} type veth peer name eth0 netns {name}
            link set {name} up
            route add {address}/32 dev {name}
        """
        inside = f"""link set lo up
            address add {address} peer {ROUTER} dev eth0
            link set eth0 up
            route add {SUBNET}.0/24 via {ROUTER}
        """
        _run("ip", "-batch", "-", script=outside)
        enter = f"--net=/run/netns/{name}"
        _run("nsenter", enter, tool("ip"), "-batch", "-", script=inside)
        return {"host": address, "wrapper": [tool("nsenter"), enter]}

    def cut(self, links: Iterable[tuple[Server, Server]]) -> None:
        """Drops all that the first of each pair sends to the second, from one instant on."""
        if pairs := ", ".join(f"{source.host} . {target.host}" for source, target in links):
            _run("nft", f"add element ip faults cuts {{ {pairs} }}")

    def heal(self) -> None:
        _run("nft", "flush set ip faults cuts")


class Disk:
    """A file system in memory that outlives its server's processes."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._ballast = folder / "ballast"
        folder.mkdir()
        _run("mount", "-t", "tmpfs", "-o", f"size={DISK_SIZE}", "tmpfs", folder)

    @property
    def is_full(self) -> bool:
        return self._ballast.exists()

    def fill(self) -> None:
        with self._ballast.open("ab", buffering=0) as file:
            try:
                while True:
                    file.write(bytes(1 << 20))
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise

    def free(self) -> None:
        self._ballast.unlink(missing_ok=True)
