"""RDB files and DUMP payloads pass between Ochre and both peers."""

import shutil
import subprocess

import pytest

from harness import OK, Product, dataset_differences, dump_dataset, tool
from harness.programs import built
from persistence import sample
from persistence.conditions import finish_saving

PEERS = [Product.REDIS, Product.VALKEY]
DIRECTIONS = [
    *((Product.OCHRE, peer) for peer in PEERS),
    *((peer, Product.OCHRE) for peer in PEERS),
]


def start(servers, product, *flags, file=None):
    strict = ["--sanitize-dump-payload", "yes"] if product != Product.OCHRE else []
    server = servers.prepare(product, *strict, *flags)
    if file:
        shutil.copy(file, server.folder / "dump.rdb")
    return server.start()


def saved_sample(servers, product, *flags):
    server = start(servers, product, *flags)
    client = server.client()
    sample.fill(client)
    client("BGSAVE")
    assert finish_saving(client) == "ok"
    return client, server.folder / "dump.rdb"


def check(*command):
    return subprocess.run(command, capture_output=True, errors="replace", check=False)


@pytest.mark.parametrize(("source", "target"), DIRECTIONS)
@pytest.mark.parametrize("option", ["yes", "no"])
def test_a_file_gives_the_same_data(servers, source, target, option):
    writer, file = saved_sample(
        servers, source, "--rdbcompression", option, "--rdbchecksum", option
    )
    reader = start(servers, target, file=file).client()
    assert dataset_differences(dump_dataset(writer), dump_dataset(reader)) == []
    assert reader("FCALL", "answer", 0) == 42


@pytest.mark.parametrize(("source", "target"), DIRECTIONS)
def test_payloads_give_the_same_data(servers, source, target):
    writer, reader = start(servers, source).client(), start(servers, target).client()
    sample.fill(writer)
    expected = {place: entry for place, entry in dump_dataset(writer).items() if place[0] == 0}
    for (_, key), entry in expected.items():
        assert reader("RESTORE", key, max(entry.expires_at, 0), writer("DUMP", key), "ABSTTL") == OK
    assert dataset_differences(expected, dump_dataset(reader)) == []


@pytest.mark.parametrize(("source", "target"), DIRECTIONS)
@pytest.mark.parametrize(
    ("policy", "measure"), [("allkeys-lru", "IDLETIME"), ("allkeys-lfu", "FREQ")]
)
def test_the_record_of_use_is_carried(servers, source, target, policy, measure):
    flags = ["--maxmemory-policy", policy, "--lfu-decay-time", 0]
    server = start(servers, source, *flags)
    writer = server.client()
    writer("SET", "key", "value")
    assert writer("RESTORE", "key", 0, writer("DUMP", "key"), "REPLACE", measure, 200) == OK
    assert writer("SAVE") == OK
    reader = start(servers, target, *flags, file=server.folder / "dump.rdb").client()
    assert 199 <= reader("OBJECT", measure, "key") < 255


def test_both_checkers_accept_our_file_and_refuse_a_damaged_one(servers):
    client, file = saved_sample(servers, Product.OCHRE)
    checkers = [[tool("redis-check-rdb"), file], [built("ochre-admin"), "check-rdb", file]]
    theirs, ours = (check(*command) for command in checkers)
    assert (theirs.returncode, ours.returncode) == (0, 0), theirs.stdout + ours.stderr
    assert f"db0: keys={client('DBSIZE')} " in ours.stdout
    assert "db9: keys=1 expires=1 string=1" in ours.stdout

    file.write_bytes(file.read_bytes().replace(b"elsewhere", b"elsewhera"))
    theirs, ours = (check(*command) for command in checkers)
    assert (theirs.returncode, ours.returncode) == (1, 1)
    assert "the checksum is wrong" in ours.stderr


def test_check_rdb_finds_a_repeated_key(tmp_path):
    file = tmp_path / "dump.rdb"
    file.write_bytes(b"REDIS0004" + b"\x00\x01k\x01v" * 2 + b"\xff")
    result = check(built("ochre-admin"), "check-rdb", file)
    assert result.returncode == 1
    assert 'the key "k" occurs twice in database 0' in result.stderr


def test_a_type_that_only_valkey_has_is_refused_by_name(servers):
    valkey = servers.valkey()
    client = valkey.client()
    client("HSETEX", "session", "EX", 1000, "FIELDS", 1, "field", "value")
    assert client("SAVE") == OK
    server = servers.prepare(Product.OCHRE)
    shutil.copy(valkey.folder / "dump.rdb", server.folder)
    assert 'key "session": the value is a hash with field expiry' in server.fail_to_start()
