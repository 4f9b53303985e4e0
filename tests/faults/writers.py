"""Clients that write to every node all the time, whatever its role, and record each reply.

They never ask who the primary is, so a deposed one keeps its writers, as it would in real life.
"""

import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from random import Random
from typing import Self

from faults.history import Outcome, Session
from harness import Argument, Client, Error, Reply, Server, encode, wait_until
from harness.sentinel import FAILOVER_DEADLINE

REPLY_TIMEOUT = 3.0
WAIT_TIMEOUT_MS = 1000
# Seconds between batches, after one that was acknowledged and after one that was not.
PACE, BACK_OFF = 0.005, 0.1
LARGEST_BATCH = 6
MOST_BATCHES = 1_000_000

SCRIPT = "redis.call('RPUSH', KEYS[1], ARGV[1]) return redis.call('RPUSH', KEYS[2], ARGV[1])"
REFUSALS = {"READONLY", "LOADING", "MISCONF", "EXECABORT", "NOREPLICAS", "MOVED", "CLUSTERDOWN"}


def _outcome(reply: Reply) -> Outcome:
    errors = [r for r in (reply if isinstance(reply, list) else [reply]) if isinstance(r, Error)]
    if not errors:
        return Outcome.ACKNOWLEDGED
    if errors == [reply] and "was applied" in errors[0].text:
        return Outcome.UNKNOWN
    if errors == [reply] and errors[0].text.split()[0] in REFUSALS:
        return Outcome.REFUSED
    raise ValueError(f"a write got the unexpected reply {reply!r}")


class Writer:
    def __init__(self, node: Server, tag: str, wait_for: int, random: Random) -> None:
        self.sessions: list[Session] = []
        self.acknowledged = 0
        self.batches = 0
        # By their first word.
        self.errors: Counter[str] = Counter()
        self._node, self._tag, self._wait_for, self._random = node, tag, wait_for, random

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(BACK_OFF):
            with suppress(OSError), Client.tcp(self._node.port, host=self._node.host) as client:
                client.socket.settimeout(REPLY_TIMEOUT)
                session = Session(f"{{{self._tag}}}:{self._node.host}:{len(self.sessions)}")
                self.sessions.append(session)
                while self.batches < MOST_BATCHES:
                    self.batches += 1
                    if stop.wait(PACE if self._write_batch(client, session) else BACK_OFF):
                        break
                return

    def _commands(self, session: Session, value: int) -> list[list[Argument]]:
        """The reply to the last of them decides the write's outcome."""
        push: list[Argument] = ["RPUSH", session.key, value]
        kind = self._random.choice(["plain", "plain", "transaction", "script"])
        if kind == "plain":
            return [push]
        session.compound.add(value)
        if kind == "script":
            return [["EVAL", SCRIPT, 2, session.key, session.twin_key, value]]
        # A replica that ran these for itself would end with another set and another deadline.
        pool = f"{{{self._tag}}}:pool"
        chancy: list[list[Argument]] = [
            ["SADD", pool, *self._random.sample(range(100), 2)],
            ["SPOP", pool],
            ["EXPIRE", pool, 86_400],
        ]
        return [["MULTI"], push, *chancy, ["RPUSH", session.twin_key, value], ["EXEC"]]

    def _write_batch(self, client: Client, session: Session) -> bool:
        """Returns whether any write was acknowledged."""
        first = len(session.outcomes)
        values = range(first, first + self._random.randint(1, LARGEST_BATCH))
        writes = {value: self._commands(session, value) for value in values}
        session.outcomes += [Outcome.UNKNOWN] * len(values)
        request = b"".join(encode(*command) for write in writes.values() for command in write)
        if self._wait_for:
            request += encode("WAIT", self._wait_for, WAIT_TIMEOUT_MS)
        client.send_raw(request)
        before, unconfirmed = self.acknowledged, []
        for value, write in writes.items():
            replies = [client.read() for _ in write]
            self.errors.update(r.text.split()[0] for r in replies if isinstance(r, Error))
            outcome = _outcome(replies[-1])
            if outcome is Outcome.ACKNOWLEDGED and self._wait_for:
                unconfirmed.append(value)
            else:
                self._record(session, value, outcome)
        if self._wait_for and isinstance(copies := client.read(), int) and copies >= self._wait_for:
            for value in unconfirmed:
                self._record(session, value, Outcome.ACKNOWLEDGED)
        return self.acknowledged > before

    def _record(self, session: Session, value: int, outcome: Outcome) -> None:
        session.outcomes[value] = outcome
        self.acknowledged += outcome is Outcome.ACKNOWLEDGED


class Writers:
    """One for each node. With `wait_for`, a write counts once WAIT has found that many copies."""

    def __init__(self, tags: Mapping[Server, str], wait_for: int, seed: int) -> None:
        self._writers = {
            node: Writer(node, tag, wait_for, Random(f"{seed} {node.host}"))
            for node, tag in tags.items()
        }
        self._stop = threading.Event()
        pool = ThreadPoolExecutor(len(tags))
        self._runs = [pool.submit(writer.run, self._stop) for writer in self._writers.values()]

    def at(self, node: Server) -> Writer:
        for run in self._runs:
            if run.done():
                run.result()
        return self._writers[node]

    def wait_for_more(self, nodes: Sequence[Server]) -> None:
        """Waits until these nodes have acknowledged some writes that are yet to be sent."""

        def count() -> int:
            return sum(self.at(node).acknowledged for node in nodes)

        target = count() + 5 * LARGEST_BATCH
        wait_until(lambda: count() >= target, "writes to be acknowledged", FAILOVER_DEADLINE)

    def sessions(self) -> list[Session]:
        return [session for writer in self._writers.values() for session in writer.sessions]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        for run in self._runs:
            run.result()
