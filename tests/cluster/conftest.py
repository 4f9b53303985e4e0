import pytest

from harness.cluster import Cluster


@pytest.fixture
def cluster(servers):
    return Cluster(servers)
