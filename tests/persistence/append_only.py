"""Servers with an append-only file, and the files in their folders."""

import shutil
import subprocess
from pathlib import Path

from harness import Client, Product, Server, Servers, wait_until
from harness.programs import built
from harness.server import Flag

ON = ("--appendonly", "yes")
FOLDER = "appendonlydir"
MANIFEST = "appendonly.aof.manifest"


def finish_rewriting(client: Client) -> str:
    """Wait until no rewrite runs or is scheduled, and return the last one's status."""

    def is_idle() -> bool:
        info = client.info("persistence")
        return info["aof_rewrite_in_progress"] == info["aof_rewrite_scheduled"] == "0"

    wait_until(is_idle, "the rewrite")
    return client.info("persistence")["aof_last_bgrewrite_status"]


def rewrite(client: Client) -> None:
    reply = client("BGREWRITEAOF")
    if finish_rewriting(client) != "ok" or "rewriting s" not in str(reply):
        raise ValueError(f"the rewrite failed after {reply!r}")


def start_on_copy(servers: Servers, product: Product, source: Server, *flags: Flag) -> Server:
    server = servers.prepare(product, *ON, *flags)
    shutil.copytree(source.folder / FOLDER, server.folder / FOLDER)
    return server.start()


def last_increment(folder: Path) -> Path:
    """Of a server whose `dir` is `folder`."""
    return folder / FOLDER / (folder / FOLDER / MANIFEST).read_text().splitlines()[-1].split()[1]


def contents(folder: Path) -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def check_aof(*arguments: str | Path) -> subprocess.CompletedProcess[str]:
    command = [built("ochre-admin"), "check-aof", *arguments]
    return subprocess.run(command, capture_output=True, errors="replace", check=False)
