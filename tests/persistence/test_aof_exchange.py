"""The log rebuilds the same data: in Ochre, and in both directions with both peers.

AOF_SEEDS  how many sequences of random commands to run
"""

import os
import subprocess

import pytest

from differential.family import discover
from differential.sequence import generate
from harness import OK, Product, dataset_differences, dump_dataset, tool
from persistence import sample
from persistence.append_only import FOLDER, MANIFEST, ON, check_aof, rewrite, start_on_copy

PEERS = [Product.REDIS, Product.VALKEY]
FAMILIES = {name: family for name, family in discover().items() if family.mixes}


def without_lag(dataset):
    """Each server has its own way to estimate how far a consumer group has read."""
    for entry in dataset.values():
        for group, _, _ in entry.value[1] if entry.type == "stream" else ():
            del group[b"entries-read"], group[b"lag"]
    return dataset


def assert_same_data(writer, reader):
    datasets = [dump_dataset(server.client()) for server in (writer, reader)]
    if writer.product != reader.product:
        datasets = map(without_lag, datasets)
    assert dataset_differences(*datasets) == []


def send(server, steps):
    with server.client() as client:
        client.pipeline(step.arguments for step in steps if step.command.connection == 0)


@pytest.mark.parametrize("seed", range(int(os.environ.get("AOF_SEEDS", "2"))))
def test_the_log_of_random_commands_rebuilds_the_dataset(servers, seed):
    writer = servers.ochre(*ON, "--aof-use-rdb-preamble", ["no", "yes"][seed % 2])
    readers = [Product.OCHRE, *PEERS]
    # Redis cannot load a library that uses Valkey's `server` alias.
    steps = [s for s in generate(FAMILIES, seed, 6000) if b"server." not in b"".join(s.arguments)]
    # Later commands overwrite most of what earlier ones did, so the data is compared often.
    for part, start in enumerate(range(0, len(steps) - 500, 500)):
        send(writer, steps[start : start + 500])
        if part % 4 == 3:
            rewrite(writer.client())
        reader = start_on_copy(servers, readers[(part + seed) % 3], writer)
        assert_same_data(writer, reader)
        assert "A replayed" not in reader.log()
        reader.kill()


@pytest.mark.parametrize("peer", PEERS)
def test_a_peers_log_of_random_commands_loads(servers, peer):
    writer = servers.start(peer, *ON)
    # After a command that has blocked, Valkey 9.1.0 leaves the end of a long pipeline unanswered
    # until more bytes arrive.
    client = writer.client()
    for step in generate(FAMILIES, 1, 3000):
        if step.command.connection == 0:
            client(*step.arguments)
    reader = start_on_copy(servers, Product.OCHRE, writer)
    assert_same_data(writer, reader)
    assert "A replayed" not in reader.log()


def logged_sample(servers, product, preamble):
    """With the sample in the base, and then more of it in an increment."""
    flags = ["--aof-use-rdb-preamble", preamble, "--aof-timestamp-enabled", "yes"]
    server = servers.start(product, *ON, *flags)
    client = server.client()
    sample.fill(client)
    if product != Product.OCHRE:
        # A peer's rewrite as commands forgets entries that are pending but deleted.
        client("XACK", "stream", "busy", "1-1", "4-1")
    rewrite(client)
    client.pipeline([["MULTI"], ["SELECT", 3], ["INCR", "n"], ["SPOP", "set:many", 9], ["EXEC"]])
    client("SELECT", 0)
    client("EVAL", "redis.call('SPOP', 'set:many', 9) redis.call('EXPIRE', 'set:many', 999)", 0)
    for number in range(250):
        client("XADD", "capped", "MAXLEN", "~", 10, "LIMIT", 500, "*", "n", number)
    return server


@pytest.mark.parametrize("preamble", ["yes", "no"])
def test_every_server_and_checker_accepts_ochres_folder(servers, preamble):
    writer = logged_sample(servers, Product.OCHRE, preamble)
    for product in Product:
        reader = start_on_copy(servers, product, writer)
        assert_same_data(writer, reader)
        assert reader.client()("FCALL", "answer", 0) == 42
    manifest = writer.folder / FOLDER / MANIFEST
    assert ("base.rdb" in manifest.read_text()) == (preamble == "yes")
    subprocess.run([tool("redis-check-aof"), manifest], capture_output=True, check=True)
    assert check_aof(manifest).returncode == 0


@pytest.mark.parametrize("preamble", ["yes", "no"])
@pytest.mark.parametrize("peer", PEERS)
def test_a_peers_folder_is_taken_over_and_handed_back(servers, peer, preamble):
    writer = logged_sample(servers, peer, preamble)
    assert check_aof(writer.folder / FOLDER).returncode == 0
    ochre = start_on_copy(servers, Product.OCHRE, writer)
    assert_same_data(writer, ochre)
    assert ochre.client()("FCALL", "answer", 0) == 42
    assert ochre.client()("SET", "by", "ochre") == OK
    assert_same_data(ochre, start_on_copy(servers, peer, ochre))
