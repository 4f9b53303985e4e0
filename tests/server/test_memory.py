"""Eviction keeps the data within `maxmemory`, and compaction keeps the pages near it."""

from pathlib import Path

import pytest

from harness import OK, dataset_differences, dump_dataset, wait_until

MB = 2**20


def store(client, prefix, count, size, *options):
    for first in range(0, count, 1000):
        numbers = range(first, min(count, first + 1000))
        replies = client.pipeline(("SET", f"{prefix}{n}", "x" * size, *options) for n in numbers)
        assert set(replies) == {OK}


def memory(client, field):
    return int(client.info("memory")[field])


@pytest.mark.parametrize("order", ["lru", "lfu", "random"])
def test_allkeys_policies_take_every_write(servers, order):
    flags = ["--maxmemory", 8 * MB, "--maxmemory-policy", f"allkeys-{order}"]
    client = servers.ochre(*flags).client()
    store(client, "key", 5000, 4000)
    wait_until(lambda: memory(client, "used_memory") < 8.1 * MB, "the end of eviction")
    assert 500 < client("DBSIZE") < 2000
    assert int(client.info("stats")["evicted_keys"]) > 3000


@pytest.mark.parametrize("order", ["lru", "lfu", "random", "ttl"])
def test_volatile_policies_spare_keys_without_a_deadline(servers, order):
    flags = ["--maxmemory", 16 * MB, "--maxmemory-policy", f"volatile-{order}"]
    client = servers.ochre(*flags).client()
    store(client, "kept", 500, 4000)
    store(client, "timed", 5000, 4000, "EX", 3600)
    assert client("EXISTS", *(f"kept{n}" for n in range(500))) == 500
    assert client("DBSIZE") < 4000


def test_pages_follow_the_limit_when_the_size_of_values_changes(servers):
    limit = 32 * MB
    client = servers.ochre("--maxmemory", limit, "--maxmemory-policy", "allkeys-random").client()
    store(client, "small", 60_000, 480)
    # About half of the small values go, a few from each page.
    store(client, "large", 3000, 7000)
    wait_until(lambda: memory(client, "allocator_active") < 1.25 * limit, "compaction")
    assert int(client.info("stats")["active_defrag_hits"]) > 0


def test_activedefrag_frees_pages_and_changes_no_data(servers):
    client = servers.ochre("--active-defrag-ignore-bytes", "4mb").client()
    store(client, "key", 40_000, 480, "EX", 3600)
    client("HSET", "hash", "field", "value")
    client("ZADD", "zset", 1, "member")
    client("RPUSH", "list", *range(1000))
    client("XADD", "stream", "1-1", "field", "value")
    client("DEL", *(f"key{n}" for n in range(40_000) if n % 8))
    data, pages = dump_dataset(client), memory(client, "allocator_active")
    assert pages - memory(client, "used_memory") > 12 * MB

    assert client("CONFIG", "SET", "activedefrag", "yes") == OK
    wait_until(lambda: memory(client, "allocator_active") < pages - 12 * MB, "compaction")
    assert not dataset_differences(data, dump_dataset(client))


def test_disable_thp_reaches_the_kernel(servers):
    status = Path(f"/proc/{servers.ochre('--disable-thp', 'yes').pid}/status").read_text()
    assert "THP_enabled:\t0" in status
