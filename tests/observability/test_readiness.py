"""/ready and /writable, beside the replies that clients get in the same state."""

from signal import Signals

import pytest

from harness import OK, Product, wait_until
from harness.cluster import Cluster
from harness.web import answer, http_port, scrape
from persistence.append_only import ON
from persistence.conditions import finish_saving, on_small_filesystem, use_up_space
from replication.topology import wait_for_replicas

READY = (200, "ready")


def checks(server):
    return [answer(http_port(server), path) for path in ("/ready", "/writable")]


@pytest.mark.parametrize("files", [("--save", "3600 1"), ON], ids=["rdb", "aof"])
def test_it_is_not_ready_while_writes_get_misconf(servers, files):
    ochre = servers.ochre("--http-port", servers.port(), *files, wrapper=on_small_filesystem("1m"))
    client, ballast = ochre.client(), use_up_space(ochre)
    client("SET", "big", "x" * 9000)
    if files != ON:
        client("BGSAVE")
        finish_saving(client)
    assert client("SET", "k", 1).text.startswith("MISCONF")
    assert checks(ochre) == [(503, "misconf")] * 2
    assert scrape(ochre)("ochre_ready") == 0
    ballast.unlink()
    client("BGSAVE")
    wait_until(lambda: checks(ochre) == [READY] * 2)
    assert client("SET", "k", 1) == OK


def test_it_is_not_ready_while_new_clients_are_refused_or_all_are_held(ochre, client):
    assert client("CONFIG", "SET", "maxclients", 1) == OK
    assert checks(ochre) == [(503, "full")] * 2
    assert client("CONFIG", "SET", "maxclients", 100) == OK
    assert client("CLIENT", "PAUSE", 600_000, "WRITE") == OK
    assert checks(ochre) == [READY, (503, "paused")]
    assert client("CLIENT", "PAUSE", 600_000, "ALL") == OK
    assert checks(ochre) == [(503, "paused")] * 2


def test_it_is_not_ready_while_a_shutdown_waits(start):
    primary = start("--shutdown-timeout", 1000)
    replica = start("--replicaof", "127.0.0.1", primary.port)
    wait_for_replicas(primary, 1)
    wait_until(lambda: checks(replica) == [READY, (503, "readonly")])
    replica.signal(Signals.SIGSTOP)
    primary.client()("SET", "k", 1)
    primary.signal(Signals.SIGTERM)
    primary.wait_for_log("Waiting for replicas")
    assert checks(primary) == [(503, "stopping")] * 2


@pytest.mark.parametrize(
    ("setting", "error", "word"),
    [
        ("maxmemory", "OOM", "oom"),
        ("min-replicas-to-write", "NOREPLICAS", "noreplicas"),
        ("min-replicas-to-ack", "NOACK", "noreplicas"),
    ],
)
def test_a_refusal_that_only_traffic_can_end_fails_writable_alone(start, setting, error, word):
    ochre = start(f"--{setting}", 1, "--min-replicas-ack-timeout", 1)
    assert checks(ochre) == [READY, (503, word)]
    assert ochre.client()("SET", "k", 1).text.startswith(error)
    assert scrape(ochre)("ochre_writable") == 0
    assert ochre.client()("CONFIG", "SET", setting, 0) == OK
    assert checks(ochre) == [READY] * 2


def test_a_cluster_that_is_down_is_not_writable(servers):
    node = Cluster(servers).start_node(Product.OCHRE, "--http-port", servers.port())
    assert node("SET", "k", 1).text.startswith("CLUSTERDOWN")
    assert checks(node.server) == [READY, (503, "clusterdown")]
