"""One scenario from start to verdict. It runs inside the sandbox, as its first process."""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from random import Random

from faults.havoc import Fault, Havoc
from faults.history import Anomaly, Outcome, Session, check
from faults.hosts import Hosts
from faults.scenarios import SCENARIOS, Scenario
from faults.systems import Shard, System
from faults.writers import Writers
from harness import Servers, dataset_differences, wait_until
from harness.dataset import Dataset
from harness.resp import as_bytes

# Seconds between one blow and the next, or the healing. A failover takes somewhat over two.
PAUSES = 0.05, 0.3, 1.0, 2.2, 2.6, 3.5, 5.0
MOST_BLOWS = 4


def _plan(scenario: Scenario, rounds: int, random: Random) -> Iterator[list[tuple[Fault, float]]]:
    for drill in random.sample(scenario.drills, len(scenario.drills)):
        yield [(drill, 0.0)]
    for _ in range(rounds):
        if scenario.blows:
            blows = random.choices(scenario.blows, k=random.randint(1, MOST_BLOWS))
            yield [(blow, random.choice(PAUSES)) for blow in blows]
        else:
            yield [(random.choice(scenario.drills), 0.0)]


def _recover(havoc: Havoc, shards: list[Shard]) -> list[Shard]:
    """Waits until every shard acknowledges writes again, and has settled."""
    for shard in shards:
        havoc.writers.wait_for_more(shard.nodes)
    for shard in havoc.system.settle():
        havoc.writers.wait_for_more(shard.nodes)
    return havoc.system.settle()


def _final_datasets(system: System) -> list[list[Dataset]]:
    """Those of each shard, the primary's first, once its replicas have caught up."""

    def caught_up(shard: Shard) -> bool:
        end = int(system.info(shard.primary)["master_repl_offset"])
        return all(int(system.info(node)["master_repl_offset"]) >= end for node in shard.replicas)

    def read() -> list[list[Dataset]]:
        shards = system.settle()
        if not all(map(caught_up, shards)):
            return []
        try:
            datasets = [[system.dump(node) for node in shard.nodes] for shard in shards]
        except ConnectionError:
            return []
        # A busy machine can bring a failover of its own.
        return datasets if system.settle() == shards else []

    return wait_until(read, "the replicas to catch up", 60)


def _judge(scenario: Scenario, sessions: list[Session], shards: list[list[Dataset]]) -> list[str]:
    """Prints the figures, and returns what is wrong."""
    lists = {
        key.decode(): [int(as_bytes(item)) for item in entry.value]
        for primary, *_ in shards
        for (_, key), entry in primary.items()
        if entry.type == "list" and isinstance(entry.value, list)
    }
    findings = list(check(sessions, lists))
    lost = sum(len(finding.values) for finding in findings if finding.anomaly is Anomaly.LOST)
    counts = [
        f"{sum(session.outcomes.count(outcome) for session in sessions)} {outcome.name.lower()}"
        for outcome in Outcome
    ]
    print(f"writes: {', '.join(counts)}; {lost} acknowledged ones lost")
    allowed = {Anomaly.LOST} if scenario.loses_writes else set()
    problems = [str(finding) for finding in findings if finding.anomaly not in allowed]
    if scenario.loses_writes and not lost:
        problems.append("writes must have been lost, but the checker found none")
    for primary, *replicas in shards:
        for replica in replicas:
            problems += [f"a replica differs: {d}" for d in dataset_differences(primary, replica)]
    return problems


def run(scenario: Scenario, seed: int, rounds: int, system: System) -> list[str]:
    system.build(scenario.flags)
    shards = system.settle()
    with Writers(system.tags, scenario.wait_for, seed) as writers:
        havoc = Havoc(system, writers, Random(f"{seed} {scenario.name} targets"))
        shards, failovers = _recover(havoc, shards), 0
        for faults in _plan(scenario, rounds, Random(f"{seed} {scenario.name}")):
            shard = havoc.random.choice(shards)
            havoc.note("next round, with the primary", shard.primary)
            for fault, pause in faults:
                fault(havoc, shard)
                time.sleep(pause)
            havoc.heal()
            before, shards = shards, _recover(havoc, shards)
            failovers += len({new.primary for new in shards} - {old.primary for old in before})
    print(f"{len(scenario.drills) + rounds} rounds, {failovers} with a new primary; ", end="")
    return _judge(scenario, writers.sessions(), _final_datasets(system))


def main(name: str, seed: str, rounds: str, folder: str) -> int:
    scenario = next(scenario for scenario in SCENARIOS if scenario.name == name)
    hosts = Hosts()
    with Servers() as servers:
        system = scenario.system(servers, hosts, Path(folder))
        try:
            problems = run(scenario, int(seed), int(rounds), system)
        finally:
            for server in system.processes:
                Path(folder, f"{server.host}.log").write_text(server.log())
    for problem in problems[:20]:
        print(f"{problem:.500}")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
