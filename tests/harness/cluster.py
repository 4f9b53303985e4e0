"""Clusters of Ochre, Redis and Valkey nodes in any mix, put together with CLUSTER commands."""

import socket
from binascii import crc_hqx
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, Unpack

from harness.client import Client
from harness.programs import Product
from harness.resp import OK, Argument, Error, Reply, Status, as_bytes, as_list, to_bytes
from harness.server import Flag, Options, Server, Servers, reserve_port
from harness.waiting import DEADLINE, wait_until

SLOTS = 16384
BUS_OFFSET = 10000
# Seconds. Enough for an election to be held again after a split vote.
SETTLE_DEADLINE = 60.0


def key_slot(key: Argument) -> int:
    name = to_bytes(key)
    tag, brace, _ = name.partition(b"{")[2].partition(b"}")
    return crc_hqx(tag if tag and brace else name, 0) % SLOTS


def tag_for(slot: int) -> str:
    """A hash tag, with its braces, that puts a key in `slot`."""
    return next(f"{{{n}}}" for n in range(1 << 18) if key_slot(n) == slot)


@dataclass(frozen=True)
class Line:
    """One line of CLUSTER NODES."""

    id: str
    # As in `127.0.0.1:7000@17000,host`.
    address: str
    flags: frozenset[str]
    primary: str | None
    epoch: int
    connected: bool
    ranges: tuple[range, ...]
    # Slots on the move, as in `[5->-id]`. A node lists only its own.
    open_slots: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        name, address, flags, primary, _, _, epoch, link, *slots = text.split()
        bounds = [word.split("-") for word in slots if not word.startswith("[")]
        return cls(
            name,
            address,
            frozenset(flags.split(",")),
            None if primary == "-" else primary,
            int(epoch),
            link == "connected",
            tuple(range(int(pair[0]), int(pair[-1]) + 1) for pair in bounds),
            tuple(word for word in slots if word.startswith("[")),
        )

    @property
    def slots(self) -> list[int]:
        return [slot for run in self.ranges for slot in run]


class Node:
    """`node("GET", "k")` asks this node alone, and returns a redirection as an error."""

    def __init__(self, server: Server, bus_port: int, password: str | None) -> None:
        self.server = server
        self.port = server.port
        self.bus_port = bus_port
        self.address = f"{server.host}:{server.port}"
        self._password = password

    def __repr__(self) -> str:
        return f"<{self.server.folder.name} at {self.port}>"

    def connect(self) -> Client:
        client = Client.tcp(self.port, host=self.server.host)
        if self._password:
            client("AUTH", self._password)
        return client

    def __call__(self, *command: Argument) -> Reply:
        """Uses a new connection, so that it works across restarts."""
        with self.connect() as client:
            return client(*command)

    def run(self, *command: Argument) -> None:
        """Raises unless the reply is OK."""
        if (reply := self(*command)) != OK:
            raise RuntimeError(f"{self} answered {command} with {reply!r}")

    @cached_property
    def id(self) -> str:
        return self._text("CLUSTER", "MYID")

    def table(self) -> dict[str, Line]:
        """What this node believes of every node, by id."""
        lines = map(Line.parse, self._text("CLUSTER", "NODES").splitlines())
        return {line.id: line for line in lines}

    def myself(self) -> Line:
        return next(line for line in self.table().values() if "myself" in line.flags)

    def info(self) -> dict[str, str]:
        """The fields of INFO and of CLUSTER INFO."""
        lines = (self._text("INFO") + self._text("CLUSTER", "INFO")).splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    def _text(self, *command: Argument) -> str:
        def attempt() -> list[Reply]:
            reply = self(*command)
            return [] if isinstance(reply, Error) and reply.text.startswith("LOADING") else [reply]

        return as_bytes(wait_until(attempt, f"{self} to load its data")[0]).decode()


class Cluster:
    def __init__(self, servers: Servers, *flags: Flag) -> None:
        """Every node gets `flags`."""
        self.servers = servers
        self.flags = list(flags)
        # The running members, which `settle` waits for.
        self.nodes: list[Node] = []
        # Long enough that a stalled machine fails no node. Tests of failures shorten it.
        self.node_timeout_ms = 5000
        self.password: str | None = None

    def prepare_node(
        self, product: Product = Product.OCHRE, *flags: Flag, **options: Unpack[Options]
    ) -> Node:
        """A node that is not yet started, and no member."""
        port, bus_port = self._ports()
        if "--cluster-port" in flags:
            bus_port = int(str(flags[flags.index("--cluster-port") + 1]))
        usual: list[Flag] = ["--cluster-enabled", "yes", "--repl-diskless-sync-delay", 0]
        usual += ["--cluster-node-timeout", self.node_timeout_ms]
        # A replica goes online, and may stand for election, once the stream has carried something.
        usual += ["--repl-ping-replica-period", 1]
        if self.password:
            usual += ["--requirepass", self.password, "--masterauth", self.password]
        server = self.servers.prepare(product, *usual, *self.flags, *flags, **options)
        server.port = port
        return Node(server, bus_port, self.password)

    def start_node(
        self, product: Product = Product.OCHRE, *flags: Flag, **options: Unpack[Options]
    ) -> Node:
        """A running node that has met nobody, and is no member."""
        node = self.prepare_node(product, *flags, **options)
        node.server.start()
        return node

    def _ports(self) -> tuple[int, int]:
        """A port and the bus port that goes with it, both kept free as `reserve_port` does."""
        for _ in range(1000):
            holder, bus_holder = reserve_port(), socket.socket()
            port = holder.getsockname()[1]
            try:
                # Without SO_REUSEADDR so far, this fails on a port that another test keeps.
                bus_holder.bind(("127.0.0.1", port + BUS_OFFSET))
            except (OSError, OverflowError):
                holder.close()
                bus_holder.close()
                continue
            bus_holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            self.servers.enter_context(holder)
            self.servers.enter_context(bus_holder)
            return port, port + BUS_OFFSET
        raise RuntimeError("found no free pair of ports")

    def build(
        self,
        primaries: Sequence[Product] = (Product.OCHRE,) * 3,
        replicas: Sequence[Product] = (),
        **options: Unpack[Options],
    ) -> list[Node]:
        """Starts a settled cluster, and returns its primaries and then its replicas.

        The primaries share the slots evenly, in order, and are given the replicas in turn.
        """
        nodes = [self.start_node(product, **options) for product in (*primaries, *replicas)]
        self.form(nodes, len(primaries))
        return nodes

    def form(self, nodes: Sequence[Node], shards: int) -> None:
        """Makes a settled cluster of running nodes, of which the first `shards` are primaries."""
        for place, node in enumerate(nodes):
            node.run("CLUSTER", "SET-CONFIG-EPOCH", place + 1)
            if place < shards:
                first, end = (SLOTS * n // shards for n in (place, place + 1))
                node.run("CLUSTER", "ADDSLOTSRANGE", first, end - 1)
        self.join(*nodes)
        for place, replica in enumerate(nodes[shards:]):
            replica.run("CLUSTER", "REPLICATE", nodes[place % shards].id)
        self.settle()

    def join(self, *nodes: Node) -> None:
        """Makes them members, and waits until all members know each other."""
        for node in nodes:
            # Meeting everyone is quicker than gossip.
            for member in self.nodes:
                node.run("CLUSTER", "MEET", member.server.host, member.port, member.bus_port)
            self.nodes.append(node)
        ids = {node.id for node in self.nodes}
        wait_until(lambda: all(ids <= node.table().keys() for node in self.nodes), "nodes to meet")

    def kill(self, node: Node) -> None:
        self.nodes.remove(node)
        node.server.kill()

    def revive(self, node: Node) -> None:
        node.server.start()
        self.nodes.append(node)

    def settle(self) -> None:
        """Waits until the members serve, agree on roles and slots, and the replicas are in step."""
        try:
            wait_until(lambda: not self._unsettled(), "the cluster to settle", SETTLE_DEADLINE)
        except TimeoutError as error:
            tables = (
                f"{node}\n{as_bytes(node('CLUSTER', 'NODES')).decode()}" for node in self.nodes
            )
            raise TimeoutError("\n".join([f"{error}: {self._unsettled()}", *tables])) from None

    def _unsettled(self) -> str | None:
        tables = {node: node.table() for node in self.nodes}
        own = {node: table[node.id] for node, table in tables.items()}
        ports = {node.id: str(node.port) for node in self.nodes}
        for node, table in tables.items():
            for other, truth in own.items():
                seen = table.get(other.id)
                if not seen or not seen.connected or seen.flags & {"fail", "fail?"}:
                    return f"{node} has no link to {other}"
                if (seen.primary, seen.ranges) != (truth.primary, truth.ranges):
                    return f"{node} is wrong about {other}"
            if any(line.ranges for name, line in table.items() if name not in ports):
                return f"{node} gives slots to a node that is gone"
            info = node.info()
            if info["cluster_state"] != "ok":
                return f"{node} does not serve"
            link = info.get("master_port"), info.get("master_link_status")
            if (primary := own[node].primary) and link != (ports.get(primary), "up"):
                return f"{node} is not in step with its primary"
        return None

    def primaries(self) -> list[Node]:
        """The members that own slots."""
        return [node for node in self.nodes if node.myself().ranges]

    def replicas_of(self, primary: Node) -> list[Node]:
        return [node for node in self.nodes if node.myself().primary == primary.id]

    def owner(self, slot: int) -> Node:
        return next(n for n in self.nodes if any(slot in run for run in n.myself().ranges))

    def __call__(self, *command: Argument) -> Reply:
        """Asks the first member, and follows MOVED and ASK."""
        node, asking = self.nodes[0], False
        for _ in range(len(self.nodes) + 2):
            with node.connect() as client:
                if asking:
                    client("ASKING")
                reply = client(*command)
            if not (isinstance(reply, Error) and reply.text.startswith(("MOVED ", "ASK "))):
                break
            port = int(reply.text.rpartition(":")[2])
            node = next(node for node in self.nodes if node.port == port)
            asking = reply.text.startswith("ASK ")
        return reply

    def open_slot(self, slot: int, source: Node, target: Node) -> None:
        target.run("CLUSTER", "SETSLOT", slot, "IMPORTING", source.id)
        source.run("CLUSTER", "SETSLOT", slot, "MIGRATING", target.id)

    def migrate(self, source: Node, target: Node, *keys: Argument) -> None:
        login = ("AUTH", self.password) if self.password else ()
        timeout = int(DEADLINE * 1000)
        reply = source("MIGRATE", "127.0.0.1", target.port, "", 0, timeout, *login, "KEYS", *keys)
        if reply not in (OK, Status("NOKEY")):
            raise RuntimeError(f"MIGRATE from {source} to {target} gave {reply!r}")

    def move_slot(self, slot: int, source: Node, target: Node) -> None:
        """Moves the slot and its keys. The other members hear of it later."""
        self.open_slot(slot, source, target)
        while keys := as_list(source("CLUSTER", "GETKEYSINSLOT", slot, 100)):
            self.migrate(source, target, *map(as_bytes, keys))
        target.run("CLUSTER", "SETSLOT", slot, "NODE", target.id)
        # A source that has lost its last slot may already be a replica, and refuse.
        source("CLUSTER", "SETSLOT", slot, "NODE", target.id)

    def fail_over(self, replica: Node) -> None:
        """Has the replica change places with its primary, and waits for the cluster to settle."""

        def promoted() -> bool:
            try:
                # A node gives the attempt up after five seconds.
                replica("CLUSTER", "FAILOVER")
                return wait_until(lambda: not replica.myself().primary, timeout=6)
            except TimeoutError:
                return False

        wait_until(promoted, f"{replica} to take over", SETTLE_DEADLINE)
        self.settle()
