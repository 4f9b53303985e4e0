"""What was restored stays: on one server, under sentinels and in a cluster."""

import shutil
import time
from pathlib import Path

import pytest

from harness import OK, Servers, wait_until
from harness.cluster import BUS_OFFSET, Cluster, Node, key_slot
from harness.sentinel import fields
from recipes.data import BACKUP, LOG_BACKUP, NO_SYNC_DELAY, loaded_with, write
from recipes.group import EVERYWHERE, NAME, Group, ask_sentinel
from recipes.machines import PASSWORD, PORT
from recipes.manual import Recipe, fill_in, runs

STOP, PUT_BACK = (Recipe("persistence.md", "Restore", number) for number in (1, 2))
REPAIR = Recipe("append-only.md", "Loading and repair", 2)


def stop(servers):
    for host, server in servers.items():
        host.run(STOP.text(), "sh")
        assert server.wait() == 0


def restore(servers, may_start=lambda: True):
    """`servers` has each host's, with the primary last."""
    stop(servers)
    for host in servers:
        host.run(PUT_BACK.text(), "sh")
    wait_until(may_start)
    for server in reversed(servers.values()):
        server.start()


def put_log(folder, host):
    (host.folder / "appendonlydir").rename(host.folder / "replaced")
    shutil.copytree(folder, host.folder / "appendonlydir")


def make_a_mistake(host):
    write(host, "unwanted")
    assert host.ask("DEL", "wanted:0") == 1


@runs(BACKUP, STOP, PUT_BACK)
@pytest.mark.parametrize("appendonly", ["no", "yes"])
def test_one_server(site, appendonly):
    host = site.local
    host.use_password()
    flags = "--appendonly", appendonly
    server = host.serve("config/standalone.toml", *NO_SYNC_DELAY, *flags)
    write(host, "wanted")
    host.run(BACKUP.text())
    wanted = host.dataset()
    make_a_mistake(host)
    replaced = host.dataset()
    # A log from before Redis 7 wins over a snapshot too.
    (host.folder / "appendonly.aof").write_bytes(b"*3\r\n$3\r\nSET\r\n$3\r\nold\r\n$1\r\n1\r\n")

    restore({host: server})
    assert host.dataset() == wanted
    [kept] = host.folder.glob("replaced.*")
    assert loaded_with("--dir", kept, *flags) == replaced

    if appendonly == "yes":
        write(host, "later")
        wanted = host.dataset()
        (host.folder / "dump.rdb").unlink()
    server.kill()
    server.start()
    assert host.dataset() == wanted


@runs(BACKUP, PUT_BACK)
def test_a_new_machine(site):
    old, new = site.host("old"), site.host("new")
    old.serve("config/standalone.toml", *EVERYWHERE, *NO_SYNC_DELAY)
    write(old, "wanted")
    old.run(BACKUP.text())
    new.run(PUT_BACK.text())
    new.serve("config/standalone.toml", *EVERYWHERE, "--appendonly", "yes")
    assert new.dataset() == old.dataset() != {}


@runs(BACKUP, STOP, PUT_BACK)
def test_a_damaged_backup_replaces_nothing(site):
    host = site.local
    server = host.serve("config/standalone.toml", *NO_SYNC_DELAY, "--appendonly", "yes")
    write(host, "wanted")
    host.run(BACKUP.text())
    backup, wanted = Path("/backup/dump.rdb"), host.dataset()
    backup.write_bytes(backup.read_bytes()[:-20])
    stop({host: server})
    before = sorted(host.folder.rglob("*"))
    assert host.start(PUT_BACK.text(), "sh").status() != 0
    assert sorted(host.folder.rglob("*")) == before
    server.start()
    assert host.dataset() == wanted


@runs(STOP)
def test_a_server_that_will_not_stop_fails_the_first_step(site):
    site.local.serve("config/standalone.toml")
    (site.local.folder / "dump.rdb").mkdir()
    assert site.local.start(STOP.text(), "sh").status() != 0


def hand_over(group):
    old, _ = group.settle()
    assert ask_sentinel(old, "FAILOVER", NAME) == OK
    old.wait_for(role="slave")
    return group.settle()


def assert_all_have(group, wanted):
    """With the replicas in step, no server has other data left that could come back."""
    primary, _ = group.settle()
    assert [host.dataset() for host in group.hosts] == [wanted] * 3
    write(primary, "later", 1)
    group.settle()
    assert [host.ask("DBSIZE") for host in group.hosts] == [len(wanted) + 1] * 3


@runs(BACKUP, STOP, PUT_BACK)
@pytest.mark.parametrize(
    ("source", "appendonly", "is_quick"), [("primary", "yes", True), ("replica", "no", False)]
)
def test_under_sentinels_with_protected_replicas(site, source, appendonly, is_quick):
    group = Group(site, appendonly)
    write(group.hosts[0], "wanted")
    primary, replicas = group.settle()
    (primary if source == "primary" else replicas[0]).run(BACKUP.text())
    wanted = primary.dataset()
    if source == "primary":
        primary, replicas = hand_over(group)
    make_a_mistake(primary)
    group.settle()

    def is_known_to_be_down():
        return "o_down" in fields(ask_sentinel(primary, "MASTER", NAME))["flags"]

    servers = {host: group.nodes[host] for host in [*replicas, primary]}
    restore(servers, lambda: is_quick or is_known_to_be_down())
    assert_all_have(group, wanted)


@runs(BACKUP, STOP, PUT_BACK)
def test_restoring_only_the_primary_is_undone_as_the_page_warns(site):
    group = Group(site)
    write(group.hosts[0], "wanted")
    primary, _ = group.settle()
    primary.run(BACKUP.text())
    make_a_mistake(primary)
    group.settle()
    restore({primary: group.nodes[primary]})

    def has_successor():
        return any(host.info()["role"] == "master" for host in group.hosts if host is not primary)

    wait_until(has_successor, "the sentinels to promote a replica", 60)
    assert all(host.ask("EXISTS", "unwanted:0") for host in group.hosts if host is not primary)


@runs(LOG_BACKUP, STOP)
def test_a_copy_of_the_log_under_sentinels(site):
    group = Group(site)
    write(group.hosts[0], "wanted")
    primary, replicas = group.settle()
    primary.run(LOG_BACKUP.text())
    wanted = primary.dataset()
    make_a_mistake(primary)
    group.settle()

    stop({host: group.nodes[host] for host in [*replicas, primary]})
    [copy] = Path("/backup").iterdir()
    for host in primary, *replicas:
        put_log(copy, host)
        group.nodes[host].start()
    assert_all_have(group, wanted)


@runs(REPAIR, STOP)
def test_a_group_goes_back_to_a_time(site):
    group = Group(site)
    primary, replicas = group.settle()
    assert primary.ask("CONFIG", "SET", "aof-timestamp-enabled", "yes") == OK
    write(primary, "wanted")
    wanted, then = primary.dataset(), int(time.time())
    wait_until(lambda: int(primary.ask("TIME")[0]) > then, "the next second")
    make_a_mistake(primary)
    group.settle()

    stop({host: group.nodes[host] for host in [*replicas, primary]})
    primary.run(fill_in(REPAIR.commands()[2], {"1767225600": str(then)}))
    for host in replicas:
        put_log(primary.folder / "appendonlydir", host)
    for host in primary, *replicas:
        group.nodes[host].start()
    assert_all_have(group, wanted)


@runs(REPAIR)
def test_a_damaged_log_is_repaired(site):
    host = site.local
    server = host.serve("config/standalone.toml", "--appendonly", "yes")
    write(host, "wanted")
    wanted = host.dataset()
    server.kill()
    [log] = host.folder.glob("appendonlydir/*.incr.aof")
    log.write_bytes(log.read_bytes() + b"stale bytes\r\n")
    assert "Bad file format" in server.fail_to_start()

    check, fix, _ = REPAIR.commands()
    assert host.start(check).status() == 1
    host.run(f"{fix}\n{check}")
    server.start()
    assert host.dataset() == wanted


@runs(BACKUP, STOP, PUT_BACK)
def test_one_shard_of_a_cluster(site):
    hosts = primary, other, replica = [site.host(f"node-{number}") for number in (1, 2, 3)]
    flags = *EVERYWHERE, *NO_SYNC_DELAY, "--replica-protect-data", "yes"
    servers = {host: host.serve("config/cluster.toml", *flags) for host in hosts}
    nodes = [Node(server, PORT + BUS_OFFSET, PASSWORD) for server in servers.values()]
    cluster = Cluster(site.enter_context(Servers()))
    cluster.form(nodes, shards=2)
    write(primary, "{b}wanted")
    write(primary, "{f}moved", 1)
    primary.run(BACKUP.text())
    wanted = primary.dataset()
    write(primary, "{b}unwanted")
    write(other, "{a}elsewhere")
    elsewhere = other.dataset()

    shard = {host: servers[host] for host in (replica, primary)}
    restore(shard)
    cluster.settle()
    assert [host.dataset() for host in (primary, other)] == [wanted, elsewhere]
    assert replica.ask("DBSIZE") == len(wanted)
    status = "ochre-admin cluster status node-1"
    primary.run(status)

    # The page says what becomes of a slot that has left the shard since the backup.
    assert primary.ask("DEL", "{f}moved:0") == 1
    cluster.move_slot(key_slot("f"), nodes[0], nodes[1])
    cluster.settle()
    restore(shard)
    cluster.settle()
    assert primary.ask("GET", "{f}moved:0").text.startswith("MOVED")
    assert other.ask("EXISTS", "{f}moved:0") == 0
    assert primary.ask("CLUSTER", "COUNTKEYSINSLOT", key_slot("f")) == 1
    job = primary.start(status)
    assert job.status() == 1 and str(key_slot("f")) in job.output()
