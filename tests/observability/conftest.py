import pytest

from harness import Product
from harness.cluster import Cluster
from harness.sentinel import Deployment


@pytest.fixture
def start(servers):
    """Starts Ochre with an HTTP port."""

    def start(*flags):
        return servers.ochre("--http-port", servers.port(), "--repl-diskless-sync-delay", 0, *flags)

    return start


@pytest.fixture
def ochre(start):
    return start()


@pytest.fixture
def watched(servers):
    """A primary, two replicas and three sentinels, each with an HTTP port and a JSON log."""
    deployment = Deployment(servers)

    def flags():
        return "--http-port", servers.port(), "--log-format", "json"

    primary, *replicas = (deployment.add_node(Product.OCHRE, *flags()) for _ in range(3))
    deployment.wait_for_replicas(primary, replicas)
    for _ in range(3):
        deployment.add_sentinel(Product.OCHRE, *flags())
    deployment.settle()
    return deployment


@pytest.fixture
def cluster(servers):
    """Three primaries and then their replicas, with JSON logs. The first node has an HTTP port."""
    cluster, port = Cluster(servers, "--log-format", "json"), servers.port()
    first, *_ = cluster.build(replicas=[Product.OCHRE] * 3)
    first.run("CONFIG", "SET", "http-port", port)
    first.server.flags += ["--http-port", port]
    return cluster
