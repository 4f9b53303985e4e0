"""The executor's share of the work. More cores can take over the rest, but not this."""

from bench.contender import Contender, MeasurementError
from bench.traffic import Load, call
from bench.workload import Row, Workload
from bench.workloads import speed
from harness import Server
from harness.server import reserve_port
from harness.web import Metrics, fetch


def _busy_seconds(server: Server) -> float:
    with reserve_port() as holder, server.client() as client:
        port = holder.getsockname()[1]
        call(client, "CONFIG", "SET", "http-port", port)
        busy = Metrics(fetch(port, "/metrics").text)("ochre_executor_busy_seconds_total")
        call(client, "CONFIG", "SET", "http-port", 0)
    if busy is None:
        raise MeasurementError("the metrics lack the executor's busy time")
    return busy


def _share(name: str, command: list[str], pipeline: int, requests: int) -> Workload:
    def measure(contender: Contender) -> tuple[float, float]:
        # Busy time is by the clock. With one thread for the server and one for the load, neither
        # has to wait for a core.
        server = contender.filled(speed.strings, "--io-threads", 1)
        load = Load(command, contender.scaled(requests), contender.scaled(speed.KEYS), pipeline)
        before = _busy_seconds(server)
        spent = load.cpu_seconds(server)
        busy = _busy_seconds(server) - before
        return 100 * busy / spent, load.requests / busy / 1000

    what = f"{command[0]} at pipeline {pipeline}"
    rows = [
        Row(f"share-{name}", f"the executor's share of the CPU, {what}", "%", None),
        Row(f"ceiling-{name}", f"requests for each of its busy seconds, {what}", "k/s", None),
    ]
    return Workload(rows, measure, needs_peers=False)


WORKLOADS = [
    _share("get", speed.GET, 1, 60_000),
    _share("get-p16", speed.GET, 16, 480_000),
    _share("set-p16", speed.SET, 16, 480_000),
]
