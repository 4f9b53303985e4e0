"""Sends one sequence to two new servers, and finds the first place where they disagree."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from differential.comparison import Comparison
from differential.dialect import NOT_SENT_IN_TRANSACTIONS, in_redis_words, without_lag
from differential.sequence import Step
from harness import OK, Client, Error, Product, Reply, Server, Servers, Status
from harness.dataset import dataset_differences, dump_dataset
from harness.resp import FramingError
from harness.server import ServerExitedError

# Far more than the two servers' clocks can differ over one command, and less than two TTLs can.
EXPIRY_SLACK_MS = 50_000
_FENCE = b"end of pushes"


@dataclass(frozen=True)
class Setup:
    subject: Product
    protocol: int
    settings: Mapping[str, str | int]
    pushes: bool = False


@dataclass(frozen=True)
class Difference:
    # How many steps it took to show.
    steps: int
    # A command's name, or "dataset".
    place: str
    detail: str


def replay(setup: Setup, steps: Sequence[Step]) -> Difference | None:
    flags = [word for name, value in setup.settings.items() for word in (f"--{name}", value)]
    with Servers() as servers:
        subject = servers.start(setup.subject, *flags)
        oracle = servers.valkey(*flags)
        conversation = _Conversation(setup, subject, oracle)
        for done, step in enumerate(steps, 1):
            try:
                detail = next(filter(None, map(conversation.disagreement, step.requests())), None)
            except (OSError, FramingError) as error:
                detail = f"{error!r}\n{_obituary(subject)}{_obituary(oracle)}"
            if detail:
                return Difference(done, step.name.decode(), detail)
        datasets = [without_lag(dump_dataset(server.client())) for server in (subject, oracle)]
        if lines := dataset_differences(datasets[0], datasets[1], EXPIRY_SLACK_MS):
            heading = f"the datasets differ ({setup.subject} != valkey)"
            return Difference(len(steps), "dataset", "\n".join([heading, *lines]))
    return None


def _obituary(server: Server) -> str:
    try:
        server.close()
    except ServerExitedError as error:
        return str(error)
    return ""


class _Conversation:
    """Two connections to each server, kept in step."""

    def __init__(self, setup: Setup, subject: Server, oracle: Server) -> None:
        self._setup = setup
        self._sides = [[s.client(setup.protocol) for _ in range(2)] for s in (subject, oracle)]
        # For each connection inside MULTI, how to compare each element of EXEC's reply.
        self._transactions: dict[int, list[Comparison]] = {}

    def disagreement(self, step: Step) -> str | None:
        number = step.command.connection
        if number in self._transactions and step.name in NOT_SENT_IN_TRANSACTIONS:
            return None
        for clients in self._sides:
            clients[number].send(*step.arguments)
        got, wanted = (self._receive(clients, number) for clients in self._sides)
        if self._agree(step, got, wanted):
            return None
        return f"{self._setup.subject:>6}: {got!r:.3000}\nvalkey: {wanted!r:.3000}"

    def _receive(self, clients: list[Client], sender: int) -> Reply:
        if not self._setup.pushes:
            return clients[sender].read()
        # A broadcast invalidation may follow a PING that arrived together with the write.
        own = _until_fence(clients[sender]) + _until_fence(clients[sender])
        return [own, _until_fence(clients[1 - sender])]

    def _agree(self, step: Step, got: Reply, wanted: Reply) -> bool:
        number = step.command.connection
        if number not in self._transactions:
            if step.name == b"MULTI" and wanted == OK:
                self._transactions[number] = []
        elif wanted == Status("QUEUED"):
            self._transactions[number].append(step.command.compare)
            return got == wanted
        elif step.name == b"EXEC" or not isinstance(wanted, Error):
            queued = self._transactions.pop(number)
            if isinstance(got, list) and isinstance(wanted, list):
                return len(got) == len(wanted) and all(map(_replies_agree, queued, got, wanted))
        return _replies_agree(step.command.compare, got, wanted)


def _replies_agree(compare: Comparison, got: Reply, wanted: Reply) -> bool:
    if isinstance(got, Error) or isinstance(wanted, Error):
        return got == in_redis_words(wanted)
    return compare(got, wanted)


def _until_fence(client: Client) -> list[Reply]:
    client.send("PING", _FENCE)
    received = []
    while (reply := client.read()) not in (_FENCE, [b"pong", _FENCE]):
        received.append(in_redis_words(reply))
    return received
