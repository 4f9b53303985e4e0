"""The fixtures that every black-box test may use."""

import pytest

from harness import Servers


@pytest.fixture
def servers():
    """Starts servers for one test. A server that crashed fails the test."""
    with Servers() as started:
        yield started
        for server in started.all:
            # pytest shows this only for a test that failed.
            print(f"--- log of {server.folder.name}\n{server.log()[-3000:]}")


@pytest.fixture
def ochre(servers):
    return servers.ochre()


@pytest.fixture
def client(ochre):
    """A RESP2 connection to `ochre`."""
    return ochre.client()


@pytest.fixture(params=[2, 3], ids=["resp2", "resp3"])
def protocol(request):
    return request.param
