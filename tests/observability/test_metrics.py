"""/metrics: its figures, and what Prometheus and redis_exporter make of the server."""

import json
import subprocess
from contextlib import suppress
from signal import Signals
from urllib.parse import urlencode

import pytest

from harness import OK, Status, tool, wait_until
from harness.web import Metrics, answer, fetch, http_port, scrape

# The exporter's own, and those whose names promtool refuses, which docs/observability.md lists.
NOT_MIRRORED = ("redis_exporter_", "redis_target_", "redis_last_key_groups_")
REFUSED_NAMES = ("_duration_sec", "_milliseconds")
# What time, memory or the exporter's own connection and commands change between two scrapes.
RESTLESS = ("mem", "cpu_", "net_", "client", "connections_", "processed", "time", "ttl", "_ago")
RESTLESS += ("error_replies", "offset", "lag_", "backlog_history", "allocator_")
RESTLESS += ("cluster_stats_", "cluster_messages_")


def mirrored(theirs):
    for (name, pairs), value in theirs.series.items():
        labels = {label: text for label, text in pairs if text}
        is_about_exporter = labels.get("cmd", "set") not in ("set", "get", "incr")
        is_padding = name.startswith("redis_db_keys") and value == 0
        is_left_out = name.startswith(NOT_MIRRORED) or name.endswith(REFUSED_NAMES)
        if name.startswith("redis_") and not (is_left_out or is_about_exporter or is_padding):
            yield name, labels, value


def differences(theirs, ours):
    for name, labels, value in mirrored(theirs):
        own, is_restless = ours(name, **labels), any(part in name for part in RESTLESS)
        if own is None or (not is_restless and own != pytest.approx(value)):
            yield f"{name} {labels} is {own}, not {value}"


@pytest.fixture
def run(servers):
    """Runs a program until the end of the test."""

    def run(program, *flags):
        process = servers.enter_context(subprocess.Popen([tool(program), *flags], env={}))
        servers.callback(process.kill)

    return run


@pytest.fixture
def compare(servers, run):
    """Checks /metrics with promtool, and against the exporter's. Returns the names compared."""

    def compare(server):
        port = servers.port()
        addresses = f"-redis.addr=127.0.0.1:{server.port}", f"-web.listen-address=127.0.0.1:{port}"
        run("prometheus-redis-exporter", *addresses)
        wait_until(lambda: answer(port, "/health"), "the exporter")
        check = [tool("promtool"), "check", "metrics"]
        linted = subprocess.run(check, input=scrape(server).text, capture_output=True, text=True)
        assert (linted.returncode, linted.stderr) == (0, "")
        found, compared = [], set()

        def agree():
            theirs, ours = Metrics(fetch(port, "/metrics").text), scrape(server)
            assert theirs("redis_exporter_last_scrape_error", err="") == 0
            compared.update(name for name, _, _ in mirrored(theirs))
            found[:] = differences(theirs, ours)
            return not found

        # Something may happen between the two scrapes, such as a slow command.
        with suppress(TimeoutError):
            wait_until(agree)
        assert found == []
        return compared

    return compare


def work(client):
    client.pipeline(["SET", f"key:{i}", "value", "EX", 1000] for i in range(100))
    client.pipeline(["GET", f"key:{i}"] for i in range(70, 110))
    client("INCR", "key:1")


def test_a_primary_and_a_replica_have_the_exporters_metrics(start, compare):
    primary = start("--appendonly", "yes", "--appendfsync", "always", "--maxmemory", "1gb")
    replica = start("--replicaof", "127.0.0.1", primary.port, "--slowlog-log-slower-than", -1)
    client = primary.client()
    assert client("CONFIG", "SET", "slowlog-log-slower-than", 0) == OK
    wait_until(
        lambda: scrape(primary)("redis_connected_slave_lag_seconds", slave_state="online") == 0
    )
    work(client)
    assert client("CONFIG", "SET", "slowlog-log-slower-than", -1) == OK
    assert client("WAIT", 1, 0) == 1
    compared = compare(primary)
    assert len(compared) > 70
    assert {"redis_connected_slave_offset_bytes", "redis_latency_percentiles_usec"} <= compared
    assert {"redis_master_link_up", "redis_slave_info"} <= compare(replica)


def test_a_sentinel_has_the_exporters_metrics(watched, compare):
    sentinel = watched.sentinels[0]
    assert {"redis_sentinel_master_status", "redis_sentinel_master_ok_slaves"} <= compare(sentinel)
    wait_until(lambda: answer(http_port(sentinel), "/ready") == (200, "ready"))
    watched.nodes[1].kill()
    wait_until(lambda: scrape(sentinel)("redis_sentinel_master_ok_slaves") == 1)


def test_a_cluster_node_has_the_exporters_metrics(cluster, compare):
    server = cluster.nodes[0].server
    assert {"redis_cluster_state", "redis_cluster_messages_sent_total"} <= compare(server)
    assert scrape(server)("redis_cluster_known_nodes") == 6


def test_prometheus_scrapes_it_with_a_password(servers, start, run, tmp_path):
    ochre, port = start("--requirepass", "secret"), servers.port()
    client = ochre.client()
    client("AUTH", "secret")
    work(client)
    job = {
        "job_name": "ochre",
        "scrape_interval": "1s",
        "basic_auth": {"username": "default", "password": "secret"},
        "static_configs": [{"targets": [f"127.0.0.1:{http_port(ochre)}"]}],
    }
    (tmp_path / "config.yml").write_text(json.dumps({"scrape_configs": [job]}))
    files = f"--config.file={tmp_path}/config.yml", f"--storage.tsdb.path={tmp_path}/data"
    run("prometheus", *files, f"--web.listen-address=127.0.0.1:{port}")
    wait_until(lambda: (answer(port, "/-/ready") or [0])[0] == 200, "Prometheus")

    def query(expression):
        found = json.loads(fetch(port, f"/api/v1/query?{urlencode({'query': expression})}").text)
        return [float(series["value"][1]) for series in found["data"]["result"]]

    wait_until(lambda: query("up") == [1], "a scrape")
    assert query('redis_commands_total{cmd="set"}') == [100]
    assert query("redis_keyspace_hits_total / redis_keyspace_misses_total") == [3]
    assert 0 < query("histogram_quantile(0.5, ochre_command_duration_seconds_bucket)")[0] <= 0.5


def test_scraping_leaves_no_trace(start):
    ochre = start("--slowlog-log-slower-than", 0)
    monitor, client = ochre.client(), ochre.client()
    assert monitor("MONITOR") == OK
    assert client("CLIENT", "PAUSE", 600_000, "WRITE") == OK

    def figures():
        kinds = ("_total", "_count", "slowlog_length")
        timed = ("cpu_", "busy", "queue", "expiry")
        series = scrape(ochre).series.items()
        return {
            k: v for k, v in series if k[0].endswith(kinds) and not any(t in k[0] for t in timed)
        }

    before = figures()
    for path in ["/", "/ready", "/health", "/status.json", "/metrics"] * 3:
        fetch(http_port(ochre), path)
    assert len(before) > 30
    assert figures() == before
    assert client("PING") == Status("PONG")
    assert monitor.read().text.endswith('"PING"')


def test_a_slow_command_shows_as_latency_busy_time_and_a_queue(start):
    ochre = start("--enable-debug-command", "yes", "--latency-monitor-threshold", 100)
    sleeper, *others = (ochre.client() for _ in range(9))
    before = scrape(ochre)
    assert sleeper("DEBUG", "SLEEP", 0.3) == OK
    after = scrape(ochre)

    def growth(name, **labels):
        return after(name, **labels) - before(name, **labels)

    assert growth("ochre_executor_busy_seconds_total") >= 0.29
    assert growth("ochre_command_duration_seconds_count") == 1
    assert growth("ochre_command_duration_seconds_bucket", le="0.25") == 0
    assert after("redis_latency_spike_duration_seconds", event_name="command") >= 0.29
    buckets = sleeper("LATENCY", "HISTOGRAM", "debug")[1][3]
    assert after("redis_commands_latencies_usec_bucket", cmd="debug|sleep", le=str(buckets[0])) == 1

    def deep_turns(metrics):
        name = "ochre_executor_queue_depth_bucket"
        return metrics(name, le="+Inf") - metrics(name, le="4")

    def has_queued():
        sleeper.send("DEBUG", "SLEEP", 0.05)
        for client in others:
            client.send("PING")
        for client in [sleeper, *others]:
            client.read()
        return deep_turns(scrape(ochre)) > deep_turns(after)

    def is_mostly_idle():
        metrics = scrape(ochre)
        return metrics("ochre_executor_busy_seconds_total") < metrics("redis_uptime_in_seconds") / 2

    wait_until(has_queued, "a turn with more than four events")
    wait_until(is_mostly_idle, "waiting not to count as work")


def test_a_stalled_replica_lags(start):
    primary = start()
    replica = start("--replicaof", "127.0.0.1", primary.port)

    def lag():
        return scrape(primary)("ochre_replica_lag_bytes", slave_state="online")

    wait_until(lambda: lag() == 0)
    replica.signal(Signals.SIGSTOP)
    assert primary.client()("SET", "k", "x" * 5000) == OK
    assert lag() > 5000
    replica.signal(Signals.SIGCONT)
    wait_until(lambda: lag() == 0)


def test_a_snapshot_shows_its_progress(start):
    ochre = start("--rdb-key-save-delay", 2000)
    client = ochre.client()
    client.pipeline(["SET", f"key:{i}", "x" * 500] for i in range(4000))
    assert scrape(ochre)("ochre_snapshot_in_progress", purpose="save") == 0
    client("BGSAVE")
    metrics = wait_until(lambda: (it := scrape(ochre))("ochre_snapshot_progress_ratio") and it)
    assert [metrics("ochre_snapshot_in_progress", purpose=it) for it in ("save", "sync")] == [1, 0]
    assert 0 < metrics("ochre_snapshot_keys_written") < metrics("ochre_snapshot_keys") == 4000
