"""The commands that start a server, a replica, a sentinel and a cluster, and the systemd unit."""

import re
import signal
from pathlib import Path

import pytest

from harness import OK, Product, wait_until
from harness.programs import ROOT, built
from harness.sentinel import fields
from recipes.data import write
from recipes.group import EVERYWHERE, NAME, Group, ask_sentinel
from recipes.machines import PASSWORD
from recipes.manual import Recipe, runs

FIRST_STEPS = Recipe("README.md", "Ochre", 2)
REPLICA = Recipe("replication.md", "Replication")
SENTINEL = Recipe("sentinel.md", "Starting")
SENTINEL_RIGHTS = Recipe("sentinel.md", "Directives")
CLUSTER = Recipe("cluster.md", "Starting one")
SYSTEMD = Recipe("deployment.md", "systemd")

EXAMPLES = sorted(path.name for path in ROOT.glob("config/*.toml"))


@runs(FIRST_STEPS)
def test_the_first_steps(site):
    """The last line needs Docker, and tests/deploy runs its target."""
    host = site.local
    greet, serve, _ = FIRST_STEPS.commands()
    (host.folder / "target").mkdir()
    (host.folder / "target/release").symlink_to("/tmp/bin")
    host.start(serve)
    host.wait_for(maxmemory=1 << 30)
    assert host.run(greet) == "OK\n"


@runs(REPLICA)
def test_a_replica(site):
    host = site.local
    primary, replica, look = REPLICA.commands()
    host.start(primary)
    assert host.ask("CONFIG", "SET", "repl-diskless-sync-delay", 0) == OK
    write(host, "key")
    host.start(replica)
    host.wait_for(port=6380, master_link_status="up")
    assert "master_link_status:up" in host.run(look)
    assert host.ask("DBSIZE", port=6380) == 100


def wait_for_contact(host):
    """A sentinel knows a node's run id only once it has logged in there."""
    wait_until(lambda: fields(ask_sentinel(host, "MASTER", NAME))["runid"], "the sentinel's INFO")


@runs(SENTINEL)
def test_a_sentinel_from_a_file(site):
    host = site.local
    host.serve("config/standalone.toml")
    Path("/etc/redis").mkdir()
    Path("/etc/redis/sentinel.conf").write_text(f"sentinel monitor {NAME} 127.0.0.1 6379 2\n")
    for command in SENTINEL.commands()[:2]:
        sentinel = host.start(f"exec {command}")
        wait_for_contact(host)
        sentinel.process.send_signal(signal.SIGTERM)
        sentinel.succeed()
        (host.folder / "sentinel-26379.state").unlink()


@runs(SENTINEL)
def test_a_sentinel_from_flags(site):
    """A node on another machine has a password, or else protected mode refuses the sentinel."""
    node, watcher = site.host("db-1"), site.host("watcher")
    node.serve("config/standalone.toml", *EVERYWHERE)
    watcher.env = {"REDISCLI_AUTH": PASSWORD}
    [command] = SENTINEL.commands()[2:]
    watcher.start(command)
    wait_for_contact(watcher)


@runs(SENTINEL_RIGHTS)
def test_the_rights_of_a_sentinel_are_enough_for_a_failover(site):
    group = Group(site)
    for host in group.hosts:
        assert host.ask("ACL", "SETUSER", "w", "on", ">w", *SENTINEL_RIGHTS.text().split()) == OK
    for host in group.hosts:
        assert ask_sentinel(host, "SET", NAME, "auth-user", "w", "auth-pass", "w") == OK
    old, _ = group.settle()
    wait_until(lambda: all(b"user=w " in host.ask("CLIENT", "LIST") for host in group.hosts))
    assert ask_sentinel(old, "FAILOVER", NAME) == OK
    old.wait_for(role="slave")
    assert group.settle()[0] is not old
    assert [host.ask("ACL", "LOG") for host in group.hosts] == [[]] * 3


@runs(CLUSTER)
def test_a_cluster(site):
    host = site.local
    host.env["OCHRE_REPL_DISKLESS_SYNC_DELAY"] = "0"
    host.run(CLUSTER.text())
    assert host.run("redis-cli -c -p 7003 get greeting") == "hello\n"
    roles = [host.info(port)["role"] for port in range(7000, 7006)]
    assert sorted(roles) == ["master"] * 3 + ["slave"] * 3


@runs(SYSTEMD)
def test_the_unit_is_installed_where_it_finds_its_files(site):
    """The sandbox has one user and no systemd, so `useradd` and `systemctl` are stand-ins."""
    host = site.local
    site.empty_disk("/usr/local/bin", "1g")
    Path("/etc/systemd/system").mkdir(parents=True)
    (host.folder / "bin").mkdir()
    for program in Product.OCHRE.binary(), built("ochre-admin"):
        (host.folder / "bin" / program.name).write_text(f'#!/bin/sh\nexec {program} "$@"\n')
    add_user = 'echo "$3:x:0:0::/:/bin/false" >>/etc/passwd; echo "$3:x:0:" >>/etc/group'
    site.stand_in("useradd", add_user)
    start_unit = """
        unit=/etc/systemd/system/${3%@*}@.service name=${3#*@}
        setting() { sed -n "s/%i/$name/g; s/^$1=//p" "$unit"; }
        id "$(setting User)"
        mkdir -p "/var/lib/$(setting StateDirectory)"
        cd "$(setting WorkingDirectory)"
        $(setting ExecStart) &
    """
    site.stand_in("systemctl", start_unit)
    host.run(SYSTEMD.text())
    assert host.ask("CONFIG", "GET", "dir") == [b"dir", b"/var/lib/ochre/main"]
    assert host.run("/usr/local/bin/ochre-admin ping") == "PONG\n"


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_starts_as_its_first_line_says(site, example):
    host = site.local
    text = (host.folder / "config" / example).read_text()
    host.start(re.search("ochre-server .*", text.splitlines()[0])[0])
    port = int(re.search(r"^port = (\d+)", text, re.MULTILINE)[1])
    assert host.info(port)["config_file"].endswith(example)
