"""The examples of configuration, users, TLS and scripts."""

import hashlib
import re
import shlex
from pathlib import Path

import pytest

from harness import OK, Client
from harness.certificates import Authority
from harness.programs import ROOT
from recipes.manual import Recipe, fill_in, runs

TOML = Recipe("configuration.md", "TOML")
LOCKED_DOWN = Recipe("security.md", "Security")
SCRIPT = Recipe("scripting.md", "Scripting")


@runs(TOML)
def test_the_toml_example(site):
    host = site.local
    host.run("/usr/sbin/ip address add 10.0.0.5/32 dev lo")
    host.address = "10.0.0.5"
    (host.folder / "conf.d").mkdir()
    (host.folder / "conf.d/memory.conf").write_text("maxmemory 1gb\n")
    (host.folder / "base.toml").write_text("protected-mode = false\n")
    (host.folder / "ochre.toml").write_text(TOML.text())
    host.start("ochre-server ochre.toml")
    host.wait_for(maxmemory=1 << 30)
    assert host.ask("CONFIG", "GET", "save") == [b"save", b"3600 1 60 10000"]
    assert host.ask("FLUSHALL").text.startswith("ERR unknown command")
    assert host.ask("ACL", "DRYRUN", "reports", "GET", "report:1") == OK


@runs(LOCKED_DOWN)
def test_tls_with_a_user_for_each_application(site):
    host = site.local
    authority = Authority(host.folder)
    authority.issue("server")
    hashed = {"<SHA-256 of the password>": hashlib.sha256(b"word").hexdigest()}
    (host.folder / "ochre.conf").write_text(fill_in(LOCKED_DOWN.text(), hashed))
    host.run("ochre-server ochre.conf --check-config")
    host.start("ochre-server ochre.conf").wait_for("Ready to accept")

    assert host.start("redis-cli ping").status() != 0
    with Client.tls(6379, authority.client_context(authority.issue("client"))) as client:
        assert client("PING").text.startswith("NOAUTH")
        assert client("AUTH", "shop", "word") == OK
        assert client("SET", "shop:1", "v") == OK
        assert client("SET", "other", "v").text.startswith("NOPERM")
        assert client("FLUSHALL").text.startswith("NOPERM")
        assert client("AUTH", "admin", "word") == OK
        assert client("FLUSHALL") == OK


@runs(SCRIPT)
def test_the_script_gives_the_reply_that_is_shown(site):
    site.local.serve(None)
    request, reply = SCRIPT.commands()
    command = shlex.join(["redis-cli", "--no-raw", *shlex.split(request.removeprefix("> "))])
    assert site.local.run(command).strip() == reply


@pytest.mark.parametrize("example", sorted(path.name for path in ROOT.glob("config/*.toml")))
def test_the_lines_that_an_example_comments_out_are_valid(site, example):
    host = site.local
    Authority(Path("/etc/ochre")).issue("server")
    for folder in "/var/lib/ochre", "/var/log/ochre":
        Path(folder).mkdir(parents=True)
    text = (host.folder / "config" / example).read_text()
    text, count = re.subn(r'^( *)# ([a-z-]+ = .*|".*",)$', r"\1\2", text, flags=re.MULTILINE)
    assert count > 0
    (host.folder / example).write_text(text)
    tls = "--tls-cert-file server.crt --tls-key-file server.key --tls-ca-cert-file ca.crt"
    host.run(f"ochre-server {example} {tls} --dir /etc/ochre --check-config")
