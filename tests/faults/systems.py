"""The deployments under test, each server on a host of its own."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from faults.hosts import Disk, Hosts
from harness import Argument, Product, Reply, Server, Servers, dump_dataset, wait_until
from harness.cluster import SLOTS, Cluster, tag_for
from harness.dataset import Dataset
from harness.sentinel import FAILOVER_DEADLINE, NAME, Deployment
from harness.server import Flag, io_threads

# Small enough for seconds of writes to bring rewrites, syncs from the log and full syncs.
NODE_FLAGS: Sequence[Flag] = (
    *("--auto-aof-rewrite-min-size", "32kb", "--repl-history-size", "64kb"),
    *("--repl-backlog-size", "16kb", "--repl-diskless-sync-delay", 0),
    *("--repl-timeout", 5, "--repl-ping-replica-period", 1, "--min-replicas-ack-timeout", 1000),
)
# How long a primary may be silent before it is failed over.
PATIENCE_MS = 2000


@dataclass(frozen=True)
class Shard:
    primary: Server
    replicas: list[Server]

    @property
    def nodes(self) -> list[Server]:
        return [self.primary, *self.replicas]


class System(ABC):
    def __init__(self, servers: Servers, hosts: Hosts, folder: Path) -> None:
        self.hosts = hosts
        self.disks: dict[Server, Disk] = {}
        # For each data node, a hash tag that its shard serves.
        self.tags: dict[Server, str] = {}
        self._deployment = Deployment(servers)
        self._folder = folder

    @property
    def processes(self) -> list[Server]:
        return list(self.disks)

    @abstractmethod
    def build(self, node_flags: Sequence[Flag]) -> None: ...

    @abstractmethod
    def hand_over(self, shard: Shard) -> None:
        """Asks for a failover, as an operator would."""

    @abstractmethod
    def _agreed_shards(self) -> list[Shard] | None:
        """The shards, if everybody is in touch and agrees on them."""

    def settle(self) -> list[Shard]:
        def settled() -> list[Shard]:
            shards = self._agreed_shards() or []
            return shards if all(map(self._is_linked, shards)) else []

        return wait_until(settled, "the deployment to settle", 2 * FAILOVER_DEADLINE)

    def start(self, server: Server) -> None:
        server.start()

    def ask(self, server: Server, *command: Argument) -> Reply:
        return self._deployment.ask(server, *command)

    def info(self, server: Server) -> dict[str, str]:
        return self._deployment.info(server)

    def dump(self, node: Server) -> Dataset:
        with self._deployment.connect(node) as client:
            # A replica in a cluster redirects reads without this. Other servers refuse it.
            client("READONLY")
            return dump_dataset(client)

    def _is_linked(self, shard: Shard) -> bool:
        links = [self.info(replica) for replica in shard.replicas]
        return self.info(shard.primary)["role"] == "master" and all(
            (link.get("master_host"), link.get("master_link_status")) == (shard.primary.host, "up")
            for link in links
        )

    def _new_disk(self) -> tuple[Disk, list[Flag]]:
        """A disk, and the flags of a server that uses it and takes clients from other hosts."""
        disk = Disk(self._folder / f"disk{len(self.disks) + 1}")
        # The load is too light for the pool of threads, so two servers in three are made to use it.
        threads = [[], io_threads(2), io_threads(4)][len(self.disks) % 3]
        return disk, ["--dir", disk.folder, "--protected-mode", "no", *threads]


class Replicated(System):
    """A primary and two replicas, which nobody fails over."""

    def build(self, node_flags: Sequence[Flag]) -> None:
        for _ in range(3):
            disk, flags = self._new_disk()
            flags += [*NODE_FLAGS, *node_flags]
            node = self._deployment.add_node(Product.OCHRE, *flags, **self.hosts.add())
            self.disks[node], self.tags[node] = disk, "all"

    def hand_over(self, shard: Shard) -> None:
        raise NotImplementedError("these nodes keep their roles")

    def _agreed_shards(self) -> list[Shard] | None:
        primary, *replicas = self._deployment.nodes
        return [Shard(primary, replicas)]


class Watched(Replicated):
    """The same, with three sentinels."""

    def build(self, node_flags: Sequence[Flag]) -> None:
        super().build(node_flags)
        self._deployment.down_after_ms = PATIENCE_MS
        self._deployment.timers = "info-period", 500, "publish-period", 500, "tilt-period", 500
        for _ in range(3):
            disk, flags = self._new_disk()
            sentinel = self._deployment.add_sentinel(Product.OCHRE, *flags, **self.hosts.add())
            self.disks[sentinel] = disk

    def start(self, server: Server) -> None:
        if server in self._deployment.sentinels:
            self._deployment.start_sentinel(server)
        else:
            server.start()

    def hand_over(self, shard: Shard) -> None:
        self.ask(self._deployment.sentinels[0], "SENTINEL", "FAILOVER", NAME)

    def _agreed_shards(self) -> list[Shard] | None:
        primary = self._deployment.settle()
        return [Shard(primary, [node for node in self._deployment.nodes if node is not primary])]


class Clustered(System):
    """Three primaries, with a replica each."""

    SHARDS = 3

    def build(self, node_flags: Sequence[Flag]) -> None:
        # However long a fault has lasted, a replica may take over, and stays with its shard.
        rules = "--cluster-replica-validity-factor", 0, "--cluster-allow-replica-migration", "no"
        self._cluster = Cluster(self._deployment.servers, *rules, *NODE_FLAGS, *node_flags)
        self._cluster.node_timeout_ms = PATIENCE_MS
        nodes = []
        for place in range(2 * self.SHARDS):
            disk, flags = self._new_disk()
            nodes.append(
                node := self._cluster.start_node(Product.OCHRE, *flags, **self.hosts.add())
            )
            first_slot = SLOTS * (place % self.SHARDS) // self.SHARDS
            self.disks[node.server], self.tags[node.server] = disk, tag_for(first_slot).strip("{}")
        self._cluster.form(nodes, self.SHARDS)

    def hand_over(self, shard: Shard) -> None:
        self.ask(shard.replicas[0], "CLUSTER", "FAILOVER")

    def _agreed_shards(self) -> list[Shard] | None:
        self._cluster.settle()
        shards = [
            Shard(primary.server, [node.server for node in self._cluster.replicas_of(primary)])
            for primary in self._cluster.primaries()
        ]
        is_whole = [len(shard.replicas) for shard in shards] == [1] * self.SHARDS
        return sorted(shards, key=lambda shard: self.tags[shard.primary]) if is_whole else None
