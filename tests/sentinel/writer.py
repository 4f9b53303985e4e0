"""Clients that write through redis-py's Sentinel support, and remember what was acknowledged."""

import threading

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from harness import wait_until
from harness.sentinel import NAME

MOST_WRITES = 1_000_000


def follow(deployment):
    """A redis-py client that asks the sentinels where the primary is."""
    options = {"socket_timeout": 5, "retry": Retry(NoBackoff(), 0)}
    addresses = [("127.0.0.1", sentinel.port) for sentinel in deployment.sentinels]
    return redis.Sentinel(addresses, sentinel_kwargs=options, **options).master_for(NAME)


class Writers:
    def __init__(self, deployment, count=2):
        self.acknowledged = []
        self._client = follow(deployment)
        self._stop = threading.Event()
        self._threads = [threading.Thread(target=self._write, args=[n]) for n in range(count)]

    def _write(self, writer):
        for batch in range(MOST_WRITES // 10):
            members = [f"{writer}:{batch}:{n}".encode() for n in range(10)]
            pipeline = self._client.pipeline(transaction=False)
            for member in members:
                pipeline.sadd("written", member)
            try:
                replies = pipeline.execute(raise_on_error=False)
            except redis.RedisError:
                replies = [None] * len(members)
            self.acknowledged += [
                m for m, reply in zip(members, replies, strict=True) if reply == 1
            ]
            if self._stop.wait(0.001 if replies[-1] == 1 else 0.02):
                return

    def wait_for_more(self):
        target = len(self.acknowledged) + 100
        wait_until(lambda: len(self.acknowledged) >= target, "writes to be acknowledged")

    def missing_from(self, deployment, node):
        return set(self.acknowledged) - set(deployment.ask(node, "SMEMBERS", "written"))

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        for thread in self._threads:
            thread.join()
        self._client.close()
