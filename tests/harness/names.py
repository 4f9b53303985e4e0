"""Host names that a test controls."""

from pathlib import Path

from harness.programs import tool


class Names:
    """A hosts file that the test edits, as the only source of names for the servers it wraps."""

    def __init__(self, folder: Path) -> None:
        self._hosts, sources = folder / "hosts", folder / "nsswitch.conf"
        sources.write_text("hosts: files\n")
        script = (
            f"mount --bind {self._hosts} /etc/hosts && mount --bind {sources} /etc/nsswitch.conf"
        )
        self.wrapper: list[str | Path] = [tool("unshare"), "--map-root-user", "--mount"]
        self.wrapper += ["sh", "-c", f'{script} && exec "$@"', "sh"]

    def set(self, **addresses: str) -> None:
        self._hosts.touch()
        with self._hosts.open("r+") as file:
            file.write("".join(f"{ip} {name}\n" for name, ip in addresses.items()).ljust(200))
