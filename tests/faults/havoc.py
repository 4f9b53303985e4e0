"""The faults. Each is aimed at a shard, and lasts until `heal`."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import permutations, product
from random import Random
from signal import Signals

from faults.systems import Shard, System
from faults.writers import Writers
from harness import Server, wait_until
from harness.sentinel import FAILOVER_DEADLINE
from harness.server import ServerExitedError


class Havoc:
    def __init__(self, system: System, writers: Writers, random: Random) -> None:
        self.system, self.writers, self.random = system, writers, random
        self._began = time.monotonic()
        self._frozen: set[Server] = set()

    def note(self, what: str, *servers: Server) -> None:
        hosts = " ".join(server.host for server in servers)
        print(f"{time.monotonic() - self._began:6.1f} s  {what} {hosts}", flush=True)

    def kill(self, *servers: Server) -> None:
        self.note("kill -9", *servers)
        running = [server for server in servers if server.is_started]
        for server in running:
            server.signal(Signals.SIGKILL)
        for server in running:
            self._frozen.discard(server)
            if (status := server.wait()) != -Signals.SIGKILL:
                raise ServerExitedError(f"{server.host} had ended with status {status}")

    def start(self, server: Server) -> None:
        """A server may refuse to start on a full disk."""
        self.note("start", server)
        try:
            self.system.start(server)
        except ServerExitedError as error:
            if not (self.system.disks[server].is_full and "with status 1:" in str(error)):
                raise

    def freeze(self, server: Server) -> None:
        if server.is_started:
            self.note("SIGSTOP", server)
            server.signal(Signals.SIGSTOP)
            self._frozen.add(server)

    def isolate(self, *side: Server) -> None:
        self.note("cut off", *side)
        others = [server for server in self.system.processes if server not in side]
        self.system.hosts.cut([*product(side, others), *product(others, side)])

    def cut(self, links: Sequence[tuple[Server, Server]]) -> None:
        self.note("cut " + ", ".join(f"{source.host} > {target.host}" for source, target in links))
        self.system.hosts.cut(links)

    def fill(self, server: Server) -> None:
        self.note("fill the disk of", server)
        self.system.disks[server].fill()

    def heal(self) -> None:
        self.note("heal")
        self.system.hosts.heal()
        for disk in self.system.disks.values():
            disk.free()
        for server in self.random.sample(self.system.processes, len(self.system.processes)):
            if server in self._frozen:
                server.signal(Signals.SIGCONT)
            elif not server.is_started:
                self.start(server)
        self._frozen.clear()

    def anyone(self, shard: Shard) -> Server:
        """The primary has the best chance."""
        return self.random.choice([shard.primary] * 2 + shard.nodes + self.system.processes)

    def await_successor(self, shard: Shard, timeout: float = FAILOVER_DEADLINE) -> Server:
        def promoted() -> list[Server]:
            return [node for node in shard.replicas if self.system.info(node)["role"] == "master"]

        successor = wait_until(promoted, "a replica to be promoted", timeout)[0]
        self.note("promoted:", successor)
        return successor


Fault = Callable[[Havoc, Shard], None]


# Drills: each is alone in its round, and waits until it has had its effect.


def crash_until_failover(havoc: Havoc, shard: Shard) -> None:
    havoc.kill(shard.primary)
    havoc.await_successor(shard)


def freeze_until_failover(havoc: Havoc, shard: Shard) -> None:
    havoc.freeze(shard.primary)
    havoc.await_successor(shard)


def isolate_until_failover(havoc: Havoc, shard: Shard) -> None:
    havoc.isolate(shard.primary)
    havoc.await_successor(shard)


def crash_while_all_replicas_lag(havoc: Havoc, shard: Shard) -> None:
    havoc.cut([(shard.primary, replica) for replica in shard.replicas])
    havoc.writers.wait_for_more([shard.primary])
    crash_until_failover(havoc, shard)


def crash_while_a_replica_lags(havoc: Havoc, shard: Shard) -> None:
    laggard = havoc.random.choice(shard.replicas)
    havoc.cut([(shard.primary, laggard)])
    havoc.writers.wait_for_more([shard.primary])
    havoc.kill(shard.primary)
    havoc.writers.wait_for_more([havoc.await_successor(shard)])
    havoc.system.hosts.heal()


def crash_on_a_full_disk(havoc: Havoc, shard: Shard) -> None:
    errors = havoc.writers.at(shard.primary).errors
    before = errors["MISCONF"]

    def is_refusing() -> bool:
        # A rewrite that ends may have made room again.
        havoc.system.disks[shard.primary].fill()
        is_deposed = havoc.system.info(shard.primary)["role"] != "master"
        return errors["MISCONF"] > before or is_deposed

    havoc.fill(shard.primary)
    wait_until(is_refusing, "writes to be refused")
    havoc.kill(shard.primary)


def crash_with_full_replicas(havoc: Havoc, shard: Shard) -> None:
    """Only what the replicas have logged is left to take over."""

    def is_failing(node: Server) -> bool:
        havoc.system.disks[node].fill()
        return havoc.system.info(node)["aof_last_write_status"] == "err"

    havoc.note("fill the disks of", *shard.replicas)
    wait_until(lambda: all([*map(is_failing, shard.replicas)]), "the replicas' logs to fail")
    writer = havoc.writers.at(shard.primary)
    enough = writer.batches + 3
    wait_until(lambda: writer.batches >= enough, "more writes to be answered")
    havoc.kill(*shard.nodes)
    for replica in shard.replicas:
        havoc.system.disks[replica].free()
        havoc.start(replica)
    havoc.await_successor(shard)


def hand_over(havoc: Havoc, shard: Shard) -> None:
    def attempt() -> Server | None:
        havoc.note("ask for a failover of", shard.primary)
        havoc.system.hand_over(shard)
        # A handover is given up after five seconds.
        with suppress(TimeoutError):
            return havoc.await_successor(shard, timeout=6)
        return None

    wait_until(attempt, "a handover", FAILOVER_DEADLINE)


# Blows: these return at once, so that several can overlap.


def crash(havoc: Havoc, shard: Shard) -> None:
    havoc.kill(havoc.anyone(shard))


def restart(havoc: Havoc, shard: Shard) -> None:
    havoc.kill(server := havoc.anyone(shard))
    havoc.start(server)


def crash_everything(havoc: Havoc, _: Shard) -> None:
    havoc.kill(*havoc.system.processes)


def freeze(havoc: Havoc, shard: Shard) -> None:
    havoc.freeze(havoc.anyone(shard))


def partition(havoc: Havoc, shard: Shard) -> None:
    companions = [server for server in havoc.system.processes if havoc.random.random() < 0.3]
    havoc.isolate(*dict.fromkeys([havoc.anyone(shard), *companions]))


def cut_links_one_way(havoc: Havoc, _: Shard) -> None:
    links = list(permutations(havoc.system.processes, 2))
    havoc.cut(havoc.random.sample(links, len(links) // 5))


def fill_a_disk(havoc: Havoc, shard: Shard) -> None:
    havoc.fill(havoc.anyone(shard))


BLOWS: Sequence[Fault] = (
    *[crash, restart, freeze, partition, fill_a_disk] * 2,
    *(cut_links_one_way, crash_everything),
)
