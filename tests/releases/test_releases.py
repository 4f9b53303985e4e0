"""This version opens all that each release stored. Change no file of a release: migrate it."""

import shutil

import pytest

from harness import (
    OK,
    Client,
    Product,
    dataset_differences,
    dump_dataset,
)
from harness.cluster import Line
from harness.sentinel import NAME, fields
from harness.server import own_network
from releases.record import HERE, SETTINGS, replay

pytestmark = pytest.mark.parametrize("release", sorted(HERE.glob("*.*.*/")), ids=lambda p: p.name)


def start_alone(servers, files, *flags, port=None):
    """The files name ports, so the server gets a network of its own, with nothing in it."""
    wrapper = own_network()
    server = servers.prepare(Product.OCHRE, "--unixsocket", "socket", *flags, wrapper=wrapper)
    server.port = port or server.port
    shutil.copytree(files, server.folder, dirs_exist_ok=True)
    server.launch()
    server.wait_for_log("Ready to accept connections")
    return servers.enter_context(Client.unix(server.folder / "socket"))


@pytest.mark.parametrize(("kind", "log"), [("rdb", "no"), ("aof", "yes"), ("aof-text", "yes")])
def test_data(servers, release, kind, log):
    oracle = servers.valkey().client()
    replay(release / "commands.txt", oracle)
    client = start_alone(servers, release / kind, "--appendonly", log)
    assert not dataset_differences(dump_dataset(oracle), dump_dataset(client))
    assert client("FCALL", "answer", 0) == 42


def test_a_clusters_nodes(servers, release):
    def lasting(text):
        lines = [Line.parse(line) for line in text.splitlines() if not line.startswith("vars")]
        return {n.id: ("myself" in n.flags, n.primary, n.ranges, n.open_slots) for n in lines}

    saved = (release / "cluster/nodes.conf").read_text()
    client = start_alone(servers, release / "cluster", "--cluster-enabled", "yes", port=7000)
    assert lasting(client("CLUSTER", "NODES").decode()) == lasting(saved)
    assert b"cluster_current_epoch:3\r\n" in client("CLUSTER", "INFO")


def test_a_sentinels_state(servers, release):
    [file] = (release / "sentinel").iterdir()
    lines = [line.split() for line in file.read_text().splitlines()]
    saved = {words[1]: words[2:] for words in lines if words[0] == "sentinel"}
    [first] = [words[2:] for words in lines if words[:2] == ["configured", "monitor"]]
    flags = "--sentinel", "monitor", *first
    client = start_alone(servers, file.parent, *flags, port=int(file.stem.partition("-")[2]))
    assert client("SENTINEL", "MYID").decode() == saved["myid"][0]
    primary = fields(client("SENTINEL", "MASTER", NAME))
    assert primary["port"] == saved["monitor"][2] != first[2]
    kept = ["config-epoch", "parallel-syncs", "num-slaves", "num-other-sentinels"]
    assert [primary[field] for field in kept] == ["1", "3", "1", "1"]


def test_the_role_from_a_failover(servers, release):
    port = (release / "role/dump.rdb.role").read_text().splitlines()[0].rpartition(":")[2]
    assert start_alone(servers, release / "role").info("replication")["master_port"] == port


@pytest.mark.parametrize("name", ["ochre.toml", "redis.conf"])
def test_a_rewritten_configuration(servers, release, name):
    client = servers.ochre(config=release / name, plain=True).client()
    assert fields(client("CONFIG", "GET", *SETTINGS)) == SETTINGS
    assert client("ACL", "DRYRUN", "reader", "GET", "report:1") == OK
    assert client("AUTH", "reader", "secret") == OK


def test_the_example_configurations(servers, release):
    examples = sorted((release / "examples").iterdir())
    assert len(examples) >= 4
    for example in examples:
        mode = ["--sentinel"] * (example.stem == "sentinel")
        check = servers.prepare(Product.OCHRE, *mode, "--check-config", config=example)
        check.launch()
        assert check.wait() == 0, check.log()
