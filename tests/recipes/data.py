"""Data for a recipe to keep, and the recipes that several files use."""

from harness import OK, Client, Product, Servers, dump_dataset
from harness.dataset import Dataset
from harness.server import Flag
from recipes.machines import Host
from recipes.manual import Recipe

BACKUP = Recipe("persistence.md", "Backup")
LOG_BACKUP = Recipe("append-only.md", "Backup and restore")

NO_SYNC_DELAY = "--repl-diskless-sync-delay", 0


def write(host: Host, prefix: str, count: int = 100) -> None:
    with host.connect() as client:
        write_to(client, prefix, count)


def write_to(client: Client, prefix: str, count: int = 100) -> None:
    replies = client.pipeline(("SET", f"{prefix}:{n}", n) for n in range(count))
    if replies != [OK] * count:
        raise RuntimeError(f"the writes gave {replies[0]!r} to {replies[-1]!r}")


def loaded_with(*flags: Flag) -> Dataset:
    """What a server of its own finds in the files that `flags` name."""
    with Servers() as servers:
        return dump_dataset(servers.start(Product.OCHRE, *flags).client())
