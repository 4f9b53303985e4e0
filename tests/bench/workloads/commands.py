"""redis-benchmark's default set of commands, and traffic of other shapes."""

from bench.contender import Contender
from bench.crowd import Crowd
from bench.traffic import KEY, Meter, fill, text
from bench.workload import Better, Row, Workload, times_best_peer
from bench.workloads.speed import ROUNDS, Rate, throughput
from harness import Server

# What redis-benchmark draws its keys, members and scores from.
KEYS = 100_000
# More than the rounds of a workload take out.
POPPED = 1_200_000
MEGABYTE = 2**20

# The name of each test, with the share of the usual number of requests that it gets.
_DEFAULT_SET = {
    **dict.fromkeys(["ping_inline", "ping_mbulk", "set", "get", "incr", "lpush", "rpush"], 1),
    **dict.fromkeys(["lpop", "rpop", "sadd", "hset", "spop", "zadd", "zpopmin"], 1),
    "mset": 0.3,
}
_RANGES = [100, 300, 500, 600]


def _nothing(_contender: Contender, _server: Server) -> None:
    pass


def _strings(contender: Contender, server: Server) -> None:
    fill(server, f"SET {KEY} xxx", range(contender.scaled(KEYS)))


def _long_list(contender: Contender, server: Server) -> None:
    fill(server, "RPUSH mylist" + " ###" * 100, [(1,) * 100] * contender.scaled(POPPED // 50))


def _large_set(contender: Contender, server: Server) -> None:
    fill(server, "SADD myset element:############", range(contender.scaled(POPPED)))


def _large_sorted_set(contender: Contender, server: Server) -> None:
    fill(server, "ZADD myzset 0 element:############", range(contender.scaled(POPPED)))


_DATA = {
    "get": _strings,
    "lpop": _long_list,
    "rpop": _long_list,
    "spop": _large_set,
    "zpopmin": _large_sorted_set,
}


def _default_set(pipeline: int, requests: int) -> list[Workload]:
    # redis-benchmark's own LRANGE tests would count the LPUSH that comes before them.
    tests = [(test, ["-t", test], share) for test, share in _DEFAULT_SET.items()]
    tests += [
        (f"lrange_{n}", ["LRANGE", "mylist", "0", str(n - 1)], 1_000_000 / n / requests)
        for n in _RANGES
    ]
    return [
        throughput(
            f"{test}/{pipeline}",
            test.upper(),
            1.0,
            _long_list if test.startswith("lrange") else _DATA.get(test, _nothing),
            command,
            requests=round(requests * share),
            pipeline=pipeline,
            keys=KEYS,
        )
        for test, command, share in tests
    ]


def _large_values(name: str, size: int, keys: int, requests: int) -> list[Workload]:
    def data(contender: Contender, server: Server) -> None:
        fill(server, f"SET {KEY} {'x' * size}", range(contender.scaled(keys)))

    return [
        throughput(
            f"{test}-{name}",
            f"{test.upper()} of {size} bytes",
            1.0,
            data,
            ["-d", str(size), "-t", test],
            requests=requests,
            pipeline=1,
            keys=keys,
        )
        for test in ("set", "get")
    ]


def fan_out_seconds(server: Server, subscribers: int, messages: int) -> float:
    """The server's CPU time to publish `messages`, in bursts of ten, and to deliver them."""
    burst = [("PUBLISH", "news", text(64))] * 10
    with Crowd(server, subscribers) as crowd, server.client() as publisher:
        crowd.send("SUBSCRIBE", "news")
        crowd.read_lines(6)
        with Meter(server) as meter:
            for _ in range(max(1, messages // len(burst))):
                publisher.pipeline(burst)
                crowd.read_lines(7 * len(burst))
    return meter.seconds


def _fan_out(contender: Contender) -> tuple[float]:
    messages = 10 * contender.scaled(150)
    return (100 * messages / fan_out_seconds(contender.filled(_nothing), 100, messages) / 1000,)


_XADD = ["XADD", "stream", "*", "field", text(64)]
_FAN_OUT = Row(
    "fan-out",
    "messages delivered to 100 subscribers",
    Rate.BY_CPU,
    times_best_peer(Better.HIGHER, 1.0),
)

ONE_AT_A_TIME = _default_set(1, 8_000)
PIPELINED = _default_set(16, 64_000)
OTHER_TRAFFIC = [
    *_large_values("4kb", 4096, 10_000, 12_000),
    *_large_values("1mb", MEGABYTE, 100, 1000),
    throughput("xadd-p16", "XADD", 1.0, _nothing, _XADD, requests=64_000),
    Workload([_FAN_OUT], _fan_out, ROUNDS),
]
