"""Starting from an RDB file."""

import pytest

from harness import OK, Error, Product, wait_until
from harness.client import Client


def saved(servers, *commands):
    """A stopped server with a file."""
    server = servers.ochre()
    assert server.client().pipeline([*commands, ["SAVE"]])[-1] == OK
    server.kill()
    return server


def launch_slowly(server):
    def listens():
        try:
            Client.tcp(server.port).close()
        except ConnectionError:
            return False
        return True

    server.flags = ["--key-load-delay", 20_000, "--save", "900 1"]
    server.launch()
    wait_until(listens, "the listener")
    return server.client()


@pytest.mark.parametrize("how", ["signal", "SHUTDOWN", "SHUTDOWN SAVE"])
def test_a_loading_server_shows_progress_and_never_saves_half(servers, how):
    server = saved(servers, *(["SET", f"key:{i}", "value"] for i in range(5000)))
    file = (server.folder / "dump.rdb").read_bytes()
    client = launch_slowly(server)
    for command in (["GET", "key:1"], ["SET", "key:1", "new"], ["PING"], ["BGSAVE"]):
        assert client(*command) == Error("LOADING Redis is loading the dataset in memory")
    wait_until(lambda: float(client.info("persistence")["loading_loaded_perc"]) > 0, "progress")
    info = client.info("persistence")
    assert (info["loading"], info["loading_total_bytes"]) == ("1", str(len(file)))
    server.wait_for_log("% of ")

    if how == "signal":
        assert server.stop() == 0
    else:
        client.send(*how.split())
        assert server.wait() == 0
    assert (server.folder / "dump.rdb").read_bytes() == file


def test_keys_that_expired_meanwhile_are_not_loaded(servers):
    server = servers.prepare(Product.OCHRE)
    expired = b"\xfc" + (1000).to_bytes(8, "little") + b"\x00\x03old\x01v"
    (server.folder / "dump.rdb").write_bytes(b"REDIS0004" + expired + b"\x00\x03new\x01v\xff")
    client = server.start().client()
    info = client.info("persistence")
    assert (info["rdb_last_load_keys_loaded"], info["rdb_last_load_keys_expired"]) == ("1", "1")
    assert (info["loading"], info["rdb_changes_since_last_save"]) == ("0", "0")
    assert client("KEYS", "*") == [b"new"]


@pytest.mark.parametrize(
    ("damage", "flags", "message"),
    [
        (lambda file: file[:-12], [], 'key "key": the data ends too early'),
        (lambda file: file.replace(b"value", b"vague"), [], "the checksum is wrong"),
        (lambda file: b"", [], "the data ends too early"),
        (lambda file: b"*1\r\n$4\r\nPING\r\n", [], "not an RDB file"),
        (lambda file: file, ["--databases", 2], "keys in database 3, but `databases` is 2"),
        (lambda file: b"REDIS0010\xf5\x04junk\xff" + bytes(8), [], "function library"),
    ],
)
def test_a_file_that_cannot_be_loaded_stops_the_start_and_is_kept(servers, damage, flags, message):
    server = saved(servers, ["SELECT", 3], ["SET", "key", "value"])
    path = server.folder / "dump.rdb"
    path.write_bytes(damaged := damage(path.read_bytes()))
    server.flags = ["--save", "900 1", *flags]
    assert "dump.rdb" in server.fail_to_start()
    assert message in server.log()
    assert path.read_bytes() == damaged


def test_dir_and_dbfilename_say_where_the_file_is(servers, tmp_path):
    server = servers.ochre("--dir", tmp_path, "--dbfilename", "my data.rdb")
    assert server.client().pipeline([["SET", "key", "value"], ["SAVE"]]) == [OK, OK]
    assert [path.name for path in tmp_path.iterdir()] == ["my data.rdb"]
    server.restart()
    assert server.client()("GET", "key") == b"value"
