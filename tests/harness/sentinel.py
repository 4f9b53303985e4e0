"""A primary, its replicas and the sentinels that watch them."""

from collections.abc import Sequence
from typing import Unpack

from harness.client import Client
from harness.programs import Product
from harness.resp import OK, Argument, Reply, as_bytes, as_dict, as_list
from harness.server import Flag, Options, Server, Servers
from harness.waiting import wait_until

NAME = "main"
# Seconds. Enough for an election to be held again after a split vote.
FAILOVER_DEADLINE = 60.0
# A busy machine may stall a sentinel into TILT, which would otherwise last 30 seconds.
SHORT_TIMERS: Sequence[Argument] = ("info-period", 200, "publish-period", 200, "tilt-period", 500)


def fields(reply: Reply) -> dict[str, str]:
    return {name.decode(): as_bytes(value).decode() for name, value in as_dict(reply).items()}


class Deployment:
    def __init__(self, servers: Servers) -> None:
        self.servers = servers
        self.nodes: list[Server] = []
        self.sentinels: list[Server] = []
        # For SENTINEL DEBUG, as each sentinel starts.
        self.timers = SHORT_TIMERS
        self.password: str | None = None
        self.down_after_ms = 1000
        self.failover_timeout_ms = 5000

    def connect(self, server: Server) -> Client:
        client = Client.tcp(server.port, host=server.host)
        if self.password:
            client("AUTH", self.password)
        return client

    def ask(self, server: Server, *command: Argument) -> Reply:
        """Uses a new connection, since a node drops its clients when it is given a role."""

        def attempt() -> list[Reply]:
            try:
                with self.connect(server) as client:
                    return [client(*command)]
            except ConnectionError:
                return []

        return wait_until(attempt, f"an answer to {command}")[0]

    def info(self, server: Server) -> dict[str, str]:
        lines = as_bytes(self.ask(server, "INFO")).decode().splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    def add_node(self, product: Product, *flags: Flag, **options: Unpack[Options]) -> Server:
        """The first is the primary."""
        role: list[Flag] = []
        if self.nodes and "--replicaof" not in flags:
            role = ["--replicaof", self.nodes[0].host, self.nodes[0].port]
        node = self.servers.start(
            product, "--repl-diskless-sync-delay", 0, *role, *flags, **options
        )
        self.nodes.append(node)
        return node

    def add_sentinel(
        self,
        product: Product,
        *flags: Flag,
        lines: Sequence[str] = (),
        monitor: str | None = None,
        **options: Unpack[Options],
    ) -> Server:
        """`monitor` is the primary's host and port and the quorum, and `lines` more directives."""
        config = self.servers.prepare(product).folder / "sentinel.conf"
        directives = [
            f"monitor {NAME} {monitor or f'{self.nodes[0].host} {self.nodes[0].port} 2'}",
            f"down-after-milliseconds {NAME} {self.down_after_ms}",
            f"failover-timeout {NAME} {self.failover_timeout_ms}",
            *lines,
        ]
        config.write_text("".join(f"sentinel {line}\n" for line in directives))
        options["config"] = config
        sentinel = self.servers.prepare(product, *flags, "--sentinel", **options)
        self.sentinels.append(sentinel)
        self.start_sentinel(sentinel)
        return sentinel

    def start_sentinel(self, sentinel: Server) -> None:
        sentinel.start()
        if self.timers and (reply := self.ask(sentinel, "SENTINEL", "DEBUG", *self.timers)) != OK:
            raise RuntimeError(f"SENTINEL DEBUG gave {reply!r}")

    def listed(self, sentinel: Server, kind: str) -> list[dict[str, str]]:
        return [fields(entry) for entry in as_list(self.ask(sentinel, "SENTINEL", kind, NAME))]

    def wait_for_replicas(self, primary: Server, replicas: Sequence[Server]) -> None:
        def follows(replica: Server) -> bool:
            info = self.info(replica)
            link = info.get("master_port"), info.get("master_link_status")
            return link == (str(primary.port), "up")

        def are_online() -> bool:
            online = sum("state=online" in value for value in self.info(primary).values())
            return online == len(replicas) and all(map(follows, replicas))

        wait_until(are_online, "the replicas to follow", FAILOVER_DEADLINE)

    def settle(self) -> Server:
        """Waits until all nodes follow one primary and all sentinels see that, and returns it."""

        def sees_everyone(sentinel: Server) -> bool:
            replicas = [
                (r["flags"], r["master-link-status"]) for r in self.listed(sentinel, "REPLICAS")
            ]
            # Valkey may keep another sentinel's `master_down` long after a failover.
            others = [
                other["flags"].removesuffix(",master_down")
                for other in self.listed(sentinel, "SENTINELS")
            ]
            return (
                replicas == [("slave", "ok")] * (len(self.nodes) - 1)
                and others == ["sentinel"] * (len(self.sentinels) - 1)
                and fields(self.ask(sentinel, "SENTINEL", "MASTER", NAME))["flags"] == "master"
            )

        def settled() -> Server | None:
            return self.agreed_primary() if all(map(sees_everyone, self.sentinels)) else None

        primary = wait_until(settled, "the sentinels to see everyone", FAILOVER_DEADLINE)
        assert primary is not None
        return primary

    def agreed_primary(self) -> Server | None:
        ask = "SENTINEL", "GET-MASTER-ADDR-BY-NAME", NAME
        ports = {int(as_bytes(as_list(self.ask(s, *ask))[1])) for s in self.sentinels}
        return next((node for node in self.nodes if ports == {node.port}), None)

    def wait_for_successor(self, old: Server) -> Server:
        def successor() -> Server | None:
            return None if (primary := self.agreed_primary()) is old else primary

        new = wait_until(successor, "every sentinel to name a new primary", FAILOVER_DEADLINE)
        assert new is not None
        return new

    def build(
        self, nodes: Sequence[Product], sentinels: Sequence[Product], *node_flags: Flag
    ) -> Server:
        """Starts them all, and returns the primary once the deployment has settled."""
        primary, *replicas = (self.add_node(product, *node_flags) for product in nodes)
        self.wait_for_replicas(primary, replicas)
        for product in sentinels:
            self.add_sentinel(product)
        return self.settle()
