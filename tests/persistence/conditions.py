"""States of a server and of its disk that persistence tests wait for or bring about."""

import errno
from pathlib import Path

from harness import Client, Server, tool, wait_until


def finish_saving(client: Client) -> str:
    """Wait until no background save runs, and return the last one's status."""
    wait_until(lambda: client.info("persistence")["rdb_bgsave_in_progress"] == "0", "the save")
    return client.info("persistence")["rdb_last_bgsave_status"]


def on_small_filesystem(size: str) -> list[str | Path]:
    """A wrapper that gives a server a file system of its own, in place of its folder."""
    script = f'mount -t tmpfs -o size={size} tmpfs "$PWD" && cd "$PWD" && exec "$@"'
    return [tool("unshare"), "--map-root-user", "--mount", "sh", "-c", script, "sh"]


def working_folder(server: Server) -> Path:
    """The folder as the server sees it, which is not `server.folder` on a small file system."""
    return Path(f"/proc/{server.pid}/cwd")


def use_up_space(server: Server) -> Path:
    """Fill the server's small file system with one file, and return that file."""
    ballast = working_folder(server) / "ballast"
    with ballast.open("wb", buffering=0) as file:
        try:
            for _ in range(16_384):
                file.write(bytes(4096))
        except OSError as error:
            if error.errno == errno.ENOSPC:
                return ballast
            raise
    raise ValueError("the server's file system is not a small one")
