"""Every workload, by group."""

from bench.workloads import (
    cluster,
    eviction,
    failover,
    memory,
    pauses,
    persistence,
    replication,
    speed,
)

GROUPS = {
    "speed": speed.WORKLOADS,
    "memory": memory.WORKLOADS,
    "scripting": speed.SCRIPTS,
    "pauses": pauses.WORKLOADS,
    "eviction": eviction.WORKLOADS,
    "snapshots": persistence.SNAPSHOTS,
    "aof": persistence.APPEND_ONLY,
    "replication": replication.WORKLOADS,
    "sentinel": failover.WORKLOADS,
    "cluster": cluster.WORKLOADS,
}
