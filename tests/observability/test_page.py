"""The status page in Chromium, under load. PAGE_SCREENSHOTS names a folder for pictures of it."""

import os
import re
import threading
from contextlib import closing, suppress
from pathlib import Path
from signal import Signals

import pytest

from harness import OK, Client, wait_until
from harness.browser import Browser, Tab
from harness.cluster import tag_for
from harness.web import http_port

MARKUP = "<img/src=x/onerror=alert(1)>"
MOST_ROUNDS = 10_000


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with closing(Browser(tmp_path_factory.mktemp("chromium"))) as started:
        yield started


@pytest.fixture
def visit(browser):
    """Opens a server's page, which must raise no fault and ask nothing of anyone else."""
    tabs = {}

    def visit(server, login=""):
        address = f"127.0.0.1:{http_port(server)}/"
        tabs[address] = Tab(browser, f"http://{login}{address}")
        return tabs[address]

    yield visit
    for address, tab in tabs.items():
        with closing(tab):
            assert tab.faults() == []
            assert all(re.match(rf"http://(\w+:\w+@)?{address}", url) for url in tab.requested())


@pytest.fixture
def load(servers):
    """Keeps a server at work until the test ends. Three in four reads find their key."""
    ended = threading.Event()

    def work(port, prefix):
        writes = [["SET", f"{prefix}{i}", "value", "EX", 1000] for i in range(3)]
        reads = [["GET", f"{prefix}{i}"] for i in range(4)]
        with suppress(ConnectionError), Client.tcp(port) as client:
            for _ in range(MOST_ROUNDS):
                client.pipeline(writes + reads * 2)
                if ended.wait(0.01):
                    return

    def load(server, prefix="key:"):
        thread = threading.Thread(target=work, args=(server.port, prefix))
        thread.start()
        servers.callback(thread.join)
        servers.callback(ended.set)

    return load


def photograph(tab, name):
    if folder := os.environ.get("PAGE_SCREENSHOTS"):
        tab.save_screenshot(Path(folder) / f"{name}.png")


def assert_live(tab, *plots):
    """Waits until each plot has a figure above zero, and a line through several samples."""
    for plot in plots:
        line = f"document.querySelector('#{plot} .series-0 .line')?.getAttribute('d') ?? ''"
        wait_until(lambda line=line: "L" in tab.evaluate(line), f"a line of {plot}")
        figure = f"#{plot} .legend .series-0 b"
        wait_until(lambda it=figure: re.match(r"[0.]*[1-9]", tab.texts(it)[0]), f"{plot} above 0")


def test_a_standalone_server(start, visit, load):
    ochre = start("--appendonly", "yes", "--slowlog-log-slower-than", 0)
    client = ochre.client()
    client("CLIENT", "SETNAME", MARKUP)
    client("GET", MARKUP.encode() + b"\xff\n")
    assert client("CONFIG", "SET", "slowlog-log-slower-than", -1) == OK
    load(ochre)
    tab = visit(ochre)
    assert_live(tab, "requests", "latency", "memory", "hits", "network", "executor")
    tab.wait_for("#hits .legend", "75% of reads")
    assert tab.texts("#identity .badge") == ["primary", "ready"]
    assert tab.texts("#facts > div")[0] == "Keys 3 100% with expiry"
    assert sorted(tab.texts("#commands code")) == ["GET", "SET"]
    assert "Append-only file on ok" in tab.texts("#persistence")[0]
    assert tab.texts("#alerts p") == []

    assert tab.texts("#slowlog code")[0] == rf"GET {MARKUP}\xff\n"
    assert tab.texts("#slowlog td b")[0] == MARKUP
    assert tab.texts("main img") == []

    assert client("CONFIG", "SET", "rdb-key-save-delay", 1_000_000_000) == OK
    client("BGSAVE")
    tab.wait_for("#persistence .progress", "of 3 keys")
    assert "Last save none since the start" in tab.texts("#persistence")[0]
    photograph(tab, "standalone")

    ochre.kill()
    tab.wait_for("#alerts", "cannot be reached")
    photograph(tab, "unreachable")
    ochre.start()
    tab.wait_for("#identity", "ready")
    assert tab.texts("#alerts p") == []


def test_a_user_with_few_rights(start, visit):
    ochre = start("--requirepass", "secret", "--user", "eye", "on", ">pw", "+info")
    tab = visit(ochre, "eye:pw@")
    tab.wait_for("#slowlog", "may not run SLOWLOG GET")
    assert_live(tab, "memory")


def test_replication(start, visit, load):
    primary = start()
    stalled, healthy = (start("--replicaof", "127.0.0.1", primary.port) for _ in range(2))
    load(primary)
    above, below = visit(primary), visit(healthy)
    wait_until(lambda: len(above.texts("#topology li.good")) == 2, "two replicas")
    stalled.signal(Signals.SIGSTOP)
    above.wait_for("#topology li.warn", f"KiB behind 127.0.0.1:{stalled.port} replica")
    above.wait_for("#topology li.good", f"behind 127.0.0.1:{healthy.port} replica")
    assert above.texts("#topology .self")[0].startswith(f"127.0.0.1:{primary.port} this server")
    assert_live(above, "requests")
    photograph(above, "primary")

    below.wait_for("#topology li", f"link up 127.0.0.1:{healthy.port} this server replica")
    primary.kill()
    below.wait_for("#alerts", f"The link to the primary 127.0.0.1:{primary.port} is down")
    assert below.texts("#identity .badge") == ["replica", "syncing"]
    photograph(below, "replica")


def test_a_sentinel_through_a_failover(watched, visit, load):
    old, root = watched.nodes[0], "#topology .picture > .tree > .node"
    load(old)
    tab = visit(watched.sentinels[0])
    tab.wait_for(root, f"127.0.0.1:{old.port} primary")
    tab.wait_for("#topology h3", "main quorum 2 of 3")
    assert len(tab.texts("#topology li")) == 2
    others = [f"127.0.0.1:{sentinel.port}" for sentinel in watched.sentinels[1:]]
    assert sorted(tab.texts(".peers .badge")[1:]) == sorted(others)
    assert_live(tab, "requests", "latency")
    assert tab.texts("#memory, #hits, #slowlog, #persistence") == []

    old.kill()
    new = watched.wait_for_successor(old)
    tab.wait_for(root, f"127.0.0.1:{new.port} primary")
    tab.wait_for("#topology li.bad", f"127.0.0.1:{old.port} replica · not answering")
    photograph(tab, "sentinel")


def test_a_cluster_through_a_migration_and_a_failover(cluster, visit, load):
    first, second, third, *replicas = cluster.nodes
    load(first.server, tag_for(0))
    tab = visit(first.server)
    tab.wait_for("#topology .heading", "6 nodes · 16,384 of 16,384 slots assigned")
    assert tab.texts(".slots i") == ["0\u20135460", "5461\u201310921", "10922\u201316383"]
    assert tab.texts("#identity .badge") == ["cluster primary", "ready"]
    tab.wait_for("#topology .picture", f"behind {replicas[0].address} replica")
    assert_live(tab, "requests", "hits")

    cluster.open_slot(5460, first, second)
    tab.wait_for("#topology", f"Slot 5460 is moving to {second.address}")
    cluster.move_slot(5460, first, second)
    tab.wait_for("#topology .picture", f"{second.address} 5,462 slots")

    for node in cluster.nodes:
        node.run("CONFIG", "SET", "cluster-node-timeout", 1000)
    cluster.kill(third)
    cluster.settle()
    tab.wait_for("#topology .picture", f"{replicas[2].address} 5,462 slots")
    tab.wait_for("#topology .node.bad", f"{third.address} 0 slots · failed")
    tab.wait_for("#alerts", "A node of the cluster has failed")
    photograph(tab, "cluster")
