"""redis-py's lock, which is made of scripts, and its client-side cache."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from redis import Redis
from redis.cache import CacheConfig
from redis.exceptions import LockNotOwnedError

from harness import wait_until
from harness.certificates import Authority


@pytest.fixture(params=["tcp", "tls"])
def connect(request, servers, tmp_path):
    if request.param == "tcp":
        address = {"port": servers.ochre().port}
    else:
        authority, port = Authority(tmp_path), servers.port()
        servers.ochre("--tls-port", port, *authority.server_flags())
        certificate, key = authority.issue("client")
        address = {
            "port": port,
            "ssl": True,
            "ssl_ca_certs": authority.certificate,
            "ssl_certfile": certificate,
            "ssl_keyfile": key,
        }
    return lambda **options: servers.enter_context(Redis("127.0.0.1", **address, **options))


def test_a_lock_keeps_threads_apart(connect, protocol):
    redis = connect(protocol=protocol)

    def count_up(_):
        with redis.lock("lock", timeout=60, sleep=0.001, blocking_timeout=60):
            redis.set("counter", int(redis.get("counter") or 0) + 1)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(count_up, range(200)))
    assert redis.mget("counter", "lock") == [b"200", None]


def test_only_its_owner_extends_or_releases_a_lock(connect):
    redis = connect()
    lock = redis.lock("lock", timeout=100)
    assert lock.acquire()
    assert not redis.lock("lock").acquire(blocking=False)
    lock.extend(1000)
    assert redis.ttl("lock") > 1000
    lock.reacquire()
    assert redis.ttl("lock") <= 100

    redis.set("lock", "another owner")
    with pytest.raises(LockNotOwnedError):
        lock.release()
    assert redis.get("lock") == b"another owner"


def test_the_client_side_cache_serves_a_key_until_it_changes(connect):
    writer, reader = connect(), connect(protocol=3, cache_config=CacheConfig())
    writer.set("key", "old")
    assert [reader.get("key") for _ in range(10)] == [b"old"] * 10
    assert writer.info("commandstats")["cmdstat_get"]["calls"] == 1

    writer.eval("redis.call('SET', KEYS[1], 'new')", 1, "key")
    wait_until(lambda: reader.get("key") == b"new", "the invalidation")
    writer.flushall()
    wait_until(lambda: reader.get("key") is None, "the invalidation of everything")
