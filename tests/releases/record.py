"""Makes the folder for the present version from the debug build: python -m releases.record"""

import shlex
import shutil
import tomllib
from pathlib import Path

from harness import Client, Error, Product, Server, Servers
from harness.cluster import Cluster
from harness.programs import ROOT
from harness.sentinel import NAME, Deployment
from harness.waiting import wait_until

HERE = Path(__file__).parent
LIBRARY = "#!lua name=kept\nredis.register_function('answer', function() return 42 end)"
SETTINGS = {"maxmemory": "104857600", "maxmemory-policy": "allkeys-lfu", "save": "900 1 60 1000"}


def replay(commands: Path, client: Client) -> None:
    replies = client.pipeline(map(shlex.split, commands.read_text().splitlines()))
    if errors := [reply for reply in replies if isinstance(reply, Error)]:
        raise RuntimeError(f"{commands}: {errors[0].text}")


def _keep(server: Server, pattern: str, folder: Path) -> None:
    for path in server.folder.glob(pattern):
        if path.is_file():
            target = folder / path.relative_to(server.folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target)


def _data(servers: Servers, release: Path) -> None:
    """In each append-only folder, the base has the data, and the log flushes and makes it again."""
    shutil.copy(HERE / "commands.txt", release)
    for name, preamble in ("aof", "yes"), ("aof-text", "no"):
        server = servers.ochre("--appendonly", "yes", "--aof-use-rdb-preamble", preamble)
        client = server.client()
        client("FUNCTION", "LOAD", LIBRARY)
        replay(release / "commands.txt", client)
        client("SAVE")
        _keep(server, "dump.rdb", release / "rdb")
        client("BGREWRITEAOF")
        server.wait_for_log("rewrite finished")
        client("FLUSHALL")
        replay(release / "commands.txt", client)
        server.stop()
        _keep(server, "appendonlydir/**/*", release / name)


def _cluster(servers: Servers, release: Path) -> None:
    cluster = Cluster(servers)
    node, other, _ = cluster.build([Product.OCHRE] * 2, [Product.OCHRE])
    cluster.open_slot(5, node, other)
    _keep(node.server, "nodes.conf", release / "cluster")


def _sentinel(servers: Servers, release: Path) -> None:
    deployment = Deployment(servers)
    old = deployment.build([Product.OCHRE] * 2, [Product.OCHRE] * 2)
    sentinel = deployment.sentinels[0]
    deployment.ask(sentinel, "SENTINEL", "SET", NAME, "parallel-syncs", 3)
    deployment.ask(sentinel, "SENTINEL", "FAILOVER", NAME)
    deployment.wait_for_successor(old)
    deployment.settle()
    wait_until(lambda: list(old.folder.glob("*.role")), "the old primary to keep its role")
    _keep(sentinel, "*.state", release / "sentinel")
    _keep(old, "*.role", release / "role")


def _configuration(servers: Servers, release: Path) -> None:
    (release / "examples").mkdir()
    for example in (ROOT / "config").glob("*.toml"):
        shutil.copy(example, release / "examples")
    for name in "ochre.toml", "redis.conf":
        folder = servers.prepare(Product.OCHRE).folder
        (folder / name).touch()
        client = servers.ochre(config=folder / name).client()
        client("CONFIG", "SET", *(word for setting in SETTINGS.items() for word in setting))
        client("ACL", "SETUSER", "reader", "on", ">secret", "~report:*", "+get")
        client("CONFIG", "REWRITE")
        lines = (folder / name).read_text().splitlines(keepends=True)
        (release / name).write_text("".join(line for line in lines if not line.startswith("dir ")))


def main() -> None:
    version = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]["version"]
    (release := HERE / version).mkdir()
    for record in _data, _cluster, _sentinel, _configuration:
        with Servers() as servers:
            record(servers, release)


if __name__ == "__main__":
    main()
