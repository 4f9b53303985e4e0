"""redis-py works unchanged, in both protocols."""

import asyncio

import pytest
import redis
import redis.asyncio

from harness import wait_until


@pytest.fixture
def options(servers, protocol):
    port = servers.ochre("--requirepass", "secret").port
    login = {"host": "127.0.0.1", "port": port, "password": "secret", "protocol": protocol}
    return {**login, "db": 2, "client_name": "app", "decode_responses": True}


@pytest.fixture
def app(options):
    with redis.Redis(**options) as connection:
        yield connection


def test_what_it_sends_on_connecting(app, protocol):
    about = app.client_info()
    assert (about["name"], about["db"], about["resp"]) == ("app", 2, str(protocol))
    assert about["lib-name"].startswith("redis-py")
    info = app.info()
    assert (info["redis_version"], info["server_name"]) == ("7.2.4", "ochre")


def test_a_wrong_password_is_an_authentication_error(options):
    with pytest.raises(redis.AuthenticationError):
        redis.Redis(**options | {"password": "wrong", "retry": None}).ping()


def test_the_core_types(app):
    assert app.set("string", "é", ex=1000)
    assert (app.get("string"), app.get("missing")) == ("é", None)
    assert 0 < app.ttl("string") <= 1000
    assert [app.incrbyfloat("float", 0.1) for _ in range(3)] == [0.1, 0.2, 0.3]
    assert app.rpush("list", "a", "b") == 2
    assert app.lrange("list", 0, -1) == ["a", "b"]
    assert app.hset("hash", mapping={"a": 1, "b": 2}) == 2
    assert app.hgetall("hash") == {"a": "1", "b": "2"}
    assert app.sadd("set", "a", "b", "a") == 2
    assert set(app.smembers("set")) == {"a", "b"}
    assert app.zadd("zset", {"a": 2, "b": 1.5}) == 2
    assert list(map(tuple, app.zrange("zset", 0, -1, withscores=True))) == [("b", 1.5), ("a", 2)]
    assert set(app.scan_iter(count=2)) == {"string", "float", "list", "hash", "set", "zset"}
    with pytest.raises(redis.ResponseError, match="WRONGTYPE"):
        app.get("list")


def test_a_watched_transaction(app):
    with app.pipeline() as transaction:
        assert transaction.set("n", 1).incr("n").execute() == [True, 2]
        transaction.watch("n")
        app.set("n", 10)
        transaction.multi()
        with pytest.raises(redis.WatchError):
            transaction.incr("n").execute()
    assert app.get("n") == "10"


def test_publish_and_subscribe(app):
    with app.pubsub() as subscription:
        subscription.psubscribe("news.*")
        assert wait_until(subscription.get_message)["type"] == "psubscribe"
        assert app.publish("news.art", "hello") == 1
        message = wait_until(subscription.get_message)
    assert (message["channel"], message["data"]) == ("news.art", "hello")


def test_asyncio_workers_share_a_queue(options):
    async def work():
        async with redis.asyncio.Redis(**options) as app:
            workers = asyncio.gather(*(app.blpop(["jobs"]) for _ in range(10)))
            for job in range(10):
                await app.rpush("jobs", job)
            return sorted(int(job) for _, job in await workers)

    assert asyncio.run(work()) == list(range(10))
