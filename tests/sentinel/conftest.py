import pytest

from harness.sentinel import Deployment


@pytest.fixture
def deployment(servers):
    return Deployment(servers)
