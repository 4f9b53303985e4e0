"""Every workload, by group."""

from bench.workloads import (
    cluster,
    commands,
    eviction,
    executor,
    failover,
    memory,
    pauses,
    persistence,
    replication,
    scaling,
    speed,
)

GROUPS = {
    "speed": speed.WORKLOADS,
    "memory": memory.WORKLOADS,
    "commands": commands.ONE_AT_A_TIME,
    "pipelined": commands.PIPELINED,
    "traffic": commands.OTHER_TRAFFIC,
    "scripting": speed.SCRIPTS,
    "pauses": pauses.WORKLOADS,
    "eviction": eviction.WORKLOADS,
    "snapshots": persistence.SNAPSHOTS,
    "aof": persistence.APPEND_ONLY,
    "replication": replication.WORKLOADS,
    "sentinel": failover.WORKLOADS,
    "cluster": cluster.WORKLOADS,
    "scaling": scaling.WORKLOADS,
    "executor": executor.WORKLOADS,
}
