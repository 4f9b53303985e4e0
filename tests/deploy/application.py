"""An application's one long-lived redis-py client: application.py KIND HOST:PORT...

It reads the password, and then commands, as lines of JSON. It answers each command with a line.
"""

import json
import sys

import redis
from redis.cluster import ClusterNode
from redis.exceptions import RedisClusterException


def connect(
    kind: str, seeds: list[tuple[str, int]], password: str
) -> redis.Redis | redis.RedisCluster:
    options = {"password": password, "socket_timeout": 2, "socket_connect_timeout": 1}
    if kind == "standalone":
        return redis.Redis(*seeds[0], **options)
    if kind == "sentinel":
        return redis.Sentinel(seeds, sentinel_kwargs=options, **options).master_for("mymaster")
    return redis.RedisCluster(startup_nodes=[ClusterNode(*seed) for seed in seeds], **options)


def main() -> None:
    kind, *addresses = sys.argv[1:]
    seeds = [(host, int(port)) for host, port in (address.split(":") for address in addresses)]
    lines = map(json.loads, sys.stdin)
    client = connect(kind, seeds, next(lines))
    for command in lines:
        try:
            answer = {"reply": client.execute_command(*command)}
        except (redis.RedisError, RedisClusterException) as error:
            answer = {"error": repr(error)}
        print(json.dumps(answer, default=bytes.decode), flush=True)


if __name__ == "__main__":
    main()
