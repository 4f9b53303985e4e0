"""A rolling upgrade, and the way back."""

import pytest

from harness import OK, wait_until
from harness.programs import last_release
from persistence import sample
from replication.topology import (
    PROMPT,
    assert_same_data,
    info,
    syncs,
    wait_for_link,
    wait_for_replicas,
    write_some,
)


@pytest.mark.parametrize("release_leads", [True, False])
def test_each_follows_the_other(servers, release_leads):
    pair = servers.ochre(*PROMPT, binary=last_release()), servers.ochre(*PROMPT)
    first, second = pair if release_leads else reversed(pair)
    sample.fill(first.client())
    second.client()("REPLICAOF", "127.0.0.1", first.port)
    wait_for_link(second)
    wait_for_replicas(first, 1)
    write_some(first)
    assert_same_data(first, second)
    assert first.client()("FAILOVER") == OK
    wait_until(lambda: info(first).get("master_link_status") == "up")
    write_some(second)
    assert_same_data(second, first)
    assert (syncs(first), syncs(second)) == ((1, 0), (0, 1))
