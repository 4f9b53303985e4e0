"""One step of the soak's traffic. Names never repeat, so whatever is kept for a name piles up."""

from collections.abc import Iterator
from random import Random

from harness import Argument, Client, Error, Server

Command = tuple[Argument, ...]

_VALUE = Random(1).randbytes(40_000)
_SIZES = [10, 100, 100, 300, 1000, 1000, 4000, 40_000]
_SCRIPT = "redis.call('SET', KEYS[1], cjson.encode({ARGV[1], 1}), 'PX', 5000)"


class RefusedError(Exception):
    pass


def send(client: Client, commands: list[Command]) -> None:
    if errors := [reply for reply in client.pipeline(commands) if isinstance(reply, Error)]:
        raise RefusedError(errors[0].text)


def writes(step: int, rng: Random) -> Iterator[Command]:
    for number in range(20):
        value = _VALUE[: rng.randrange(rng.choice(_SIZES))]
        yield "SET", f"cached:{step}:{number}", value
        yield "SET", f"timed:{step}:{number}", value[:50], "PX", rng.randrange(1, 20_000)
        yield "GET", f"cached:{max(0, step - rng.randrange(500))}:{number}"
    # These grow through their encodings, and are then left to be evicted.
    batch, members = step // 50, [f"member:{step}:{number}" for number in range(5)]
    yield "HSET", f"hash:{batch}", *(word for member in members for word in (member, step))
    yield "ZADD", f"zset:{batch}", *(word for member in members for word in (step, member))
    yield "SADD", f"set:{batch}", *members
    yield "RPUSH", f"list:{batch}", *members
    yield "XADD", "stream", "MAXLEN", "~", 1000, "*", "step", step
    yield "EVAL", _SCRIPT, 1, f"scripted:{step}", step
    yield "UNLINK", f"set:{batch - 3}"
    yield "PUBLISH", f"channel:{step - 1}", step


def visit(server: Server, step: int) -> Client:
    """A new connection that is left in the middle of something, for the caller to drop."""
    client, name = Client.tcp(server.port, protocol=3), f"visitor:{step}"
    send(client, [("CLIENT", "SETNAME", name)])
    match step % 6:
        case 0:
            send(client, [("SUBSCRIBE", f"channel:{step}"), ("PSUBSCRIBE", f"{name}:*")])
        case 1:
            client.send("BLPOP", name, 600)
        case 2:
            send(client, [("WATCH", name), ("MULTI",), ("SET", name, step)])
        case 3:
            send(client, [("CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", name)])
        case 4:
            client.send_raw(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$500000\r\n" + _VALUE)
        case _:
            client.send("XRANGE", "stream", "-", "+")
    return client
