"""A backup is fresh and whole, or else the recipe fails and leaves the last one alone."""

import os
from pathlib import Path

import pytest

from harness import OK, Error
from recipes.data import BACKUP, LOG_BACKUP, NO_SYNC_DELAY, loaded_with, write
from recipes.manual import runs

BACKUPS = Path("/backup")
# Microseconds for each key.
SLOW, ENDLESS = 1200, 300_000


def start(site, *flags):
    """The server has a password, and an old snapshot with one key."""
    host = site.local
    host.use_password()
    server = host.serve("config/standalone.toml", *NO_SYNC_DELAY, *flags)
    write(host, "old", 1)
    assert host.ask("SAVE") == OK
    write(host, "new", 1000)
    return host, server


def set_key_delay(host, microseconds):
    assert host.ask("CONFIG", "SET", "rdb-key-save-delay", microseconds) == OK


def begin_snapshot(site, host, *command):
    """It takes over a second, and those after it are quick."""
    set_key_delay(host, SLOW)
    site.enter_context(host.connect()).send(*command)
    host.wait_for(current_save_keys_total=1001)
    set_key_delay(host, 0)


def in_backup():
    assert os.listdir(BACKUPS) == ["dump.rdb"]
    return loaded_with("--dir", BACKUPS)


def in_log_backup():
    [name] = os.listdir(BACKUPS)
    return loaded_with("--dir", BACKUPS, "--appendonly", "yes", "--appenddirname", name)


@runs(BACKUP)
@pytest.mark.parametrize("command", ["BGREWRITEAOF", "BGSAVE", "SYNC"])
def test_a_backup_is_fresh_while_another_snapshot_runs(site, command):
    host, _ = start(site, "--appendonly", "yes")
    begin_snapshot(site, host, command)
    write(host, "since it began")
    host.run(BACKUP.text(), "sh")
    assert len(in_backup()) == 1101
    assert in_backup() == host.dataset()


@runs(BACKUP)
def test_a_server_that_cannot_save_can_be_backed_up(site):
    host, server = start(site)
    (host.folder / f"temp-{server.pid}-dump.rdb").mkdir()
    host.ask("BGSAVE")
    host.wait_for(rdb_last_bgsave_status="err")
    host.run(BACKUP.text(), "sh")
    assert in_backup() == host.dataset()


@runs(BACKUP)
@pytest.mark.parametrize("diskless", ["yes", "no"])
def test_a_user_with_only_the_rights_that_the_page_names_makes_a_backup(site, diskless):
    user = "--user", "backup", "on", ">b", "+sync", "+replconf"
    host, _ = start(site, "--repl-diskless-sync", diskless, *user)
    host.run(BACKUP.text().replace("redis-cli", "REDISCLI_AUTH=b redis-cli --user backup"), "sh")
    assert in_backup() == host.dataset()


def wrong_password(site, host, server):
    host.env["REDISCLI_AUTH"] = "wrong"


def no_password(site, host, server):
    del host.env["REDISCLI_AUTH"]


def no_server(site, host, server):
    server.kill()


def replica_that_is_cut_off(site, host, server):
    assert host.ask("REPLICAOF", "127.0.0.1", 1) == OK


def full_backup_disk(site, host, server):
    assert host.ask("SET", "large", os.urandom(2 << 20)) == OK


def still_loading(site, host, server):
    assert server.stop() == 0
    server.flags += ["--key-load-delay", ENDLESS]
    server.launch()
    host.wait_for(loading=1)


def log_turned_off(site, host, server):
    assert host.ask("CONFIG", "SET", "appendonly", "no") == OK


def log_that_cannot_be_turned_on(site, host, server):
    log_turned_off(site, host, server)
    write(host, "not in the log")
    (host.folder / "appendonlydir/temp-appendonly.aof.incr").mkdir()
    assert not isinstance(host.ask("CONFIG", "SET", "appendonly", "yes"), Error)
    host.wait_for(aof_last_bgrewrite_status="err")


def log_without_its_base(site, host, server):
    [base] = host.folder.glob("appendonlydir/*.base.rdb")
    base.unlink()


TROUBLES = wrong_password, no_password, no_server, full_backup_disk, still_loading
LOG_TROUBLES = log_turned_off, log_that_cannot_be_turned_on, log_without_its_base


def keep_earlier_backup(site):
    site.empty_disk("/backup", "1m")
    (BACKUPS / "dump.rdb").write_text("earlier")


def assert_fails_and_changes_nothing(job):
    assert job.status() != 0
    assert {path.name: path.read_bytes() for path in BACKUPS.iterdir()} == {"dump.rdb": b"earlier"}


@runs(BACKUP)
@pytest.mark.parametrize("trouble", [*TROUBLES, replica_that_is_cut_off])
def test_a_backup_that_cannot_be_made_fails(site, trouble):
    keep_earlier_backup(site)
    trouble(site, *start(site))
    assert_fails_and_changes_nothing(site.local.start(BACKUP.text(), "sh"))


@runs(BACKUP)
def test_a_backup_fails_if_the_server_dies_halfway(site):
    keep_earlier_backup(site)
    host, server = start(site)
    set_key_delay(host, ENDLESS)
    job = host.start(BACKUP.text(), "sh")
    host.wait_for(current_save_keys_total=1001)
    server.kill()
    assert_fails_and_changes_nothing(job)


@runs(LOG_BACKUP)
@pytest.mark.parametrize("is_first", [False, True], ids=["a rewrite", "the first rewrite"])
def test_a_copy_of_the_log_is_fresh_while_it_is_rewritten(site, is_first):
    host, server = start(site, "--appendonly", "yes")
    if is_first:
        log_turned_off(site, host, server)
        begin_snapshot(site, host, "CONFIG", "SET", "appendonly", "yes")
    else:
        begin_snapshot(site, host, "BGREWRITEAOF")
    write(host, "since it began")
    host.run(LOG_BACKUP.text(), "sh")
    assert in_log_backup() == host.dataset()


@runs(LOG_BACKUP)
def test_a_copy_of_the_log_fails_if_a_rewrite_overtakes_it(site):
    keep_earlier_backup(site)
    host, _ = start(site, "--appendonly", "yes")
    [base] = host.folder.glob("appendonlydir/*.base.rdb")
    overtake = f"redis-cli bgrewriteaof; while [ -e {base} ]; do sleep 0.05; done"
    site.stand_in("cp", f'case "$*" in *.base.*) {overtake};; esac; exec /bin/cp "$@"')
    assert_fails_and_changes_nothing(host.start(LOG_BACKUP.text(), "sh"))
    assert not base.exists()


@runs(LOG_BACKUP)
@pytest.mark.parametrize("trouble", [*TROUBLES, *LOG_TROUBLES])
def test_a_copy_of_the_log_that_cannot_be_made_fails(site, trouble):
    keep_earlier_backup(site)
    trouble(site, *start(site, "--appendonly", "yes"))
    assert_fails_and_changes_nothing(site.local.start(LOG_BACKUP.text(), "sh"))
