"""The manual's alerts have their metrics, for the manual's user, and nothing is missing unsaid."""

import re

from harness import OK, Product, wait_until
from harness.cluster import Cluster
from harness.mint import AUTHORITY, DAY, EXPIRED, LEAF, Mint
from harness.programs import ROOT
from harness.sentinel import Deployment
from harness.web import scrape

MANUAL = (ROOT / "docs/observability.md").read_text()
ALERTS = re.findall(r"^\| [^|]+ \| ([^|]+) \| `(.+)` \|$", MANUAL.split("| To alert on")[1], re.M)
RIGHTS = re.search(r"# user prometheus on >… (.+)", MANUAL)[1].split()
LOGIN = "prometheus:pw"


def names(metrics):
    return {name for name, _ in metrics.series}


def withheld(metrics):
    series = metrics.series.items()
    return [dict(it) for (name, it), value in series if name == "ochre_metrics_withheld" and value]


def check(server, *kinds):
    client = server.client()
    assert client("ACL", "SETUSER", "prometheus", "on", ">pw", *RIGHTS) == OK
    expressions = [it for where, it in ALERTS if where in ("all", *kinds)]
    needed = set(re.findall(r"\b(?:redis|ochre)_\w+", " ".join(expressions)))
    assert {where for where, _ in ALERTS} >= set(kinds)
    assert needed - names(scrape(server, LOGIN)) == set()

    # Each right that the metrics ask for brings some, and together they bring all.
    for part in withheld(scrape(server, LOGIN)):
        before = names(scrape(server, LOGIN))
        assert client("ACL", "SETUSER", "prometheus", *part["needs"].split()) == OK
        assert names(scrape(server, LOGIN)) > before, part
    everything = names(scrape(server))
    assert everything <= names(granted := scrape(server, LOGIN))
    assert withheld(granted) == []


def make_a_spike(server):
    client = server.client()
    client("CONFIG", "SET", "latency-monitor-threshold", 1)
    assert client("DEBUG", "SLEEP", "0.002") == OK


def test_the_manual_has_no_alert_that_these_tests_pass_over():
    kinds = {"all", "data nodes", "primaries", "replicas", "cluster nodes", "sentinels"}
    assert {where for where, _ in ALERTS} == kinds | {"servers with TLS"}


def test_a_primary_and_its_replica(start):
    primary = start("--enable-debug-command", "yes")
    replica = start("--enable-debug-command", "yes", "--replicaof", "127.0.0.1", primary.port)
    wait_until(lambda: scrape(replica)("redis_master_link_up"))
    for server, kind in [(primary, "primaries"), (replica, "replicas")]:
        make_a_spike(server)
        check(server, "data nodes", kind)


def test_a_cluster_node(servers):
    flags = "--http-port", servers.port(), "--enable-debug-command", "yes"
    node = Cluster(servers).start_node(Product.OCHRE, *flags)
    make_a_spike(node.server)
    node.run("ACL", "SETUSER", "prometheus", "on", ">pw", *RIGHTS)
    assert scrape(node.server, LOGIN)("redis_cluster_state") == 0
    node.run("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    wait_until(lambda: scrape(node.server, LOGIN)("redis_cluster_state") == 1)
    check(node.server, "data nodes", "cluster nodes")


def test_a_sentinel(servers):
    deployment = Deployment(servers)
    deployment.add_node(Product.OCHRE)
    sentinel = deployment.add_sentinel(Product.OCHRE, "--http-port", servers.port())
    assert sentinel.client()("ACL", "SETUSER", "prometheus", "on", ">pw", *RIGHTS) == OK
    assert scrape(sentinel, LOGIN)("redis_sentinel_master_ckquorum_status") == 0
    check(sentinel, "sentinels")


def test_a_server_with_tls(servers, start, tmp_path):
    def days_left():
        metrics, name = scrape(server), "ochre_tls_certificate_expires_in_seconds"
        seconds = {kind: metrics(name, kind=kind) for kind in ("server", "client", "ca")}
        return {kind: round(left / DAY) for kind, left in seconds.items() if left is not None}

    mint = Mint(tmp_path)
    root = mint.issue(None, AUTHORITY, dates=(0, 300 * DAY))
    own, old = (mint.issue(root, LEAF, dates=it) for it in [(0, 40 * DAY), EXPIRED])
    server = start("--enable-debug-command", "yes", *mint.flags([own], [root]))
    client = server.client()
    assert days_left() == {}
    assert client("CONFIG", "SET", "tls-port", servers.port()) == OK
    assert days_left() == {"server": 40, "ca": 300}
    files = "tls-client-cert-file", str(old.file), "tls-client-key-file", str(old.key)
    assert client("CONFIG", "SET", *files) == OK
    assert days_left() == {"server": 40, "client": 0, "ca": 300}
    make_a_spike(server)
    check(server, "servers with TLS")


def test_a_setting_that_hides_an_alerts_metric_is_named(start):
    metrics = scrape(start("--latency-tracking", "no"))
    assert withheld(metrics) == [{"part": "run_times", "needs": "latency-tracking"}]
