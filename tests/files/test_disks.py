"""The modes of new files, and file systems that sync or lock less than a local one."""

import pytest

from harness import OK, Product, wait_until

OCHRE = Product.OCHRE


def with_umask(mask):
    return ["sh", "-c", f'umask {mask} && exec "$@"', "-"]


def cluster_flags(servers):
    return "--cluster-enabled", "yes", "--cluster-port", servers.port()


def modes(server):
    """The modes of the folders, and those of the files."""
    paths = list(server.folder.rglob("*"))
    return [{p.stat().st_mode & 0o777 for p in paths if p.is_dir() == d} for d in (True, False)]


@pytest.mark.parametrize(("umask", "folders", "files"), [("0", 0o755, 0o644), ("77", 0o700, 0o600)])
def test_nothing_is_made_writable_for_others(servers, umask, folders, files):
    options = {"wrapper": with_umask(umask)}
    primary = servers.ochre("--appendonly", "yes", "--repl-diskless-sync", "no", **options)
    replica = servers.ochre("--repl-diskless-load", "disabled", **options)
    follow = [["REPLICAOF", "127.0.0.1", primary.port], ["CONFIG", "REWRITE"]]
    replica.client().pipeline([["MULTI"], *follow, ["EXEC"]])
    client = primary.client()
    assert [client("SET", "k", 1), client("WAIT", 1, 0), client("SAVE")] == [OK, 1, OK]
    client("BGREWRITEAOF")
    wait_until(lambda: any(primary.folder.glob("appendonlydir/*.history/*")))
    node = servers.ochre("--appendonly", "yes", *cluster_flags(servers), **options)
    sentinel = servers.ochre("--sentinel", **options)
    for server in primary, replica, node, sentinel:
        server.stop()
    assert (replica.folder / "dump.rdb.role").exists()
    assert modes(primary) == modes(node) == [{folders}, {files}]
    assert (modes(replica), modes(sentinel)) == ([set(), {files}], [set(), {0o600}])


def test_a_leftover_temporary_file_does_not_pass_on_its_mode(servers):
    node = servers.prepare(OCHRE, *cluster_flags(servers), wrapper=with_umask("0"))
    (leftover := node.folder / "nodes.conf.new").touch()
    leftover.chmod(0o666)
    node.start().stop()
    assert modes(node) == [set(), {0o644}]


def test_files_are_replaced_where_a_folder_cannot_be_synced(servers, odd_disk, tmp_path):
    config, users = tmp_path / "redis.conf", tmp_path / "users.acl"
    config.touch()
    users.touch()
    client = servers.ochre("--aclfile", users, "--hz", 7, config=config, env=odd_disk).client()
    commands = [["ACL", "SETUSER", "ann"], ["ACL", "SAVE"], ["CONFIG", "REWRITE"], ["SAVE"]]
    assert client.pipeline(commands) == [OK] * 4
    assert "hz 7" in config.read_text() and "user ann" in users.read_text()
    assert sorted(tmp_path.iterdir()) == [config, users]


def test_nodes_conf_stays_locked_where_a_lock_needs_write_access(servers, odd_disk):
    first = servers.ochre(*cluster_flags(servers), env=odd_disk)
    assert first.client()("CLUSTER", "SAVECONFIG") == OK
    same = "--cluster-config-file", first.folder / "nodes.conf"
    second = servers.prepare(OCHRE, *cluster_flags(servers), *same, env=odd_disk)
    assert "already used by a different cluster node" in second.fail_to_start()


def test_a_version_of_nodes_conf_that_cannot_be_locked_is_not_used(servers, odd_disk):
    node = servers.ochre(*cluster_flags(servers), env=odd_disk)
    client, file = node.client(), node.folder / "nodes.conf"
    assert client("CLUSTER", "SAVECONFIG") == OK
    (switch := node.folder / "lock-fails").touch()
    assert "Input/output error" in repr(client("CLUSTER", "SAVECONFIG"))
    second = servers.prepare(OCHRE, *cluster_flags(servers), "--cluster-config-file", file)
    assert "already used by a different cluster node" in second.fail_to_start()
    switch.unlink()
    assert client("CLUSTER", "SAVECONFIG") == OK


@pytest.mark.parametrize("mode", ["cluster", "sentinel"])
def test_a_failed_lock_stops_the_start_unless_the_file_system_has_none(servers, odd_disk, mode):
    flags = cluster_flags(servers) if mode == "cluster" else ["--sentinel"]
    server = servers.prepare(OCHRE, *flags, env=odd_disk)
    (switch := server.folder / "lock-fails").touch()
    assert "Input/output error" in server.fail_to_start()
    switch.rename(server.folder / "no-locks")
    save = ["CLUSTER", "SAVECONFIG"] if mode == "cluster" else ["SENTINEL", "FLUSHCONFIG"]
    assert server.start().client()(*save) == OK
    assert "This file system cannot lock" in server.log()
