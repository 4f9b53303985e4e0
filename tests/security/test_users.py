"""Users in files, secrets, and the settings that shut doors."""

import pytest

from harness import OK, Client, Error, Product


def refused_start(servers, *flags):
    return servers.prepare(Product.OCHRE, *flags).fail_to_start()


@pytest.fixture
def aclfile(tmp_path):
    path = tmp_path / "users.acl"
    path.write_text("# Staff\nuser ann on >pw ~a* &news +@all (+get ~b*)\r\n\nuser bob on nopass\n")
    return path


def test_saved_users_survive_a_restart(servers, aclfile):
    aclfile.chmod(0o640)
    server = servers.ochre("--aclfile", aclfile)
    admin = server.client()
    assert admin("ACL", "SETUSER", "cy", "on", ">hunter2", "%R~c*", "+select|1", "(&x)") == OK
    users = admin("ACL", "LIST")
    assert admin("ACL", "SAVE") == OK
    assert aclfile.read_bytes().splitlines() == users
    assert (list(aclfile.parent.iterdir()), aclfile.stat().st_mode & 0o777) == ([aclfile], 0o640)
    server.restart()
    assert server.client()("ACL", "LIST") == users
    assert server.client()("AUTH", "cy", "hunter2") == OK


def test_the_file_may_have_any_unicode_encoding_and_line_ends(servers, aclfile):
    admin = servers.ochre("--aclfile", aclfile).client()
    users, text = admin("ACL", "LIST"), aclfile.read_text()
    for saved in [
        text.encode("utf-8-sig"),
        text.encode("utf-16"),
        text.replace("\n", "\r").encode(),
    ]:
        aclfile.write_bytes(saved)
        assert (admin("ACL", "LOAD"), admin("ACL", "LIST")) == (OK, users)


def test_loading_is_all_or_nothing(servers, aclfile):
    server = servers.ochre("--aclfile", aclfile)
    admin, ann, bob = server.client(), server.client(), server.client()
    assert [ann("AUTH", "ann", "pw"), bob("AUTH", "bob", "")] == [OK, OK]
    users = admin("ACL", "LIST")
    aclfile.write_text("user ann off\nuser cy +nosuch\nuser ann\n")
    error = admin("ACL", "LOAD").text
    assert ":2: Error in applying operation '+nosuch'" in error
    assert ":3: Duplicate user 'ann'" in error
    assert admin("ACL", "LIST") == users

    aclfile.write_text("user ann on +set ~z\n")
    assert admin("ACL", "LOAD") == OK
    assert ann("SET", "z", 1) == OK
    assert ann("SET", "a", 1).text.startswith("NOPERM")
    assert bob.read_until_closed() == b""


def test_requirepass_holds_when_the_file_has_no_default_user(servers, aclfile):
    client = servers.ochre("--aclfile", aclfile, "--requirepass", "secret").client()
    assert client("GET", "k").text.startswith("NOAUTH")
    assert client("AUTH", "secret") == OK


@pytest.mark.parametrize(
    ("name", "text"),
    [("redis.conf", "user old on >pw +get\n"), ("ochre.toml", 'user = ["old on >pw +get"]\n')],
)
def test_config_rewrite_keeps_users(servers, tmp_path, name, text):
    config = tmp_path / name
    config.write_text(text)
    server = servers.ochre(config=config)
    admin = server.client()
    assert admin("ACL", "DELUSER", "old") == 1
    assert admin("ACL", "SETUSER", "new", "on", ">hunter2", '~a"b', "(+get ~c)") == OK
    assert admin("ACL", "SETUSER", "default", "-flushall") == OK
    users = admin("ACL", "LIST")
    assert admin("CONFIG", "REWRITE") == OK
    assert "hunter2" not in config.read_text()
    server.restart()
    assert server.client()("ACL", "LIST") == users


def test_bad_users_stop_the_start_without_showing_passwords(servers, aclfile):
    assert "not both" in refused_start(servers, "--aclfile", aclfile, "--user", "a on")
    assert "No such file" in refused_start(servers, "--aclfile", "missing")
    aclfile.write_text("user a on hunter2\nuser b <hunter2\nhunter2\nuser c (>hunter2\n")
    for flags, place in [
        (["--aclfile", aclfile], "users.acl:4: Unmatched"),
        (["--user", "a on hunter2"], "user 'a': Syntax error"),
    ]:
        log = refused_start(servers, *flags)
        assert place in log
        assert "hunter2" not in log


def test_passwords_are_not_shown(servers):
    server = servers.ochre("--loglevel", "debug", "--slowlog-log-slower-than", 0)
    client, monitor = server.client(), server.client()
    assert monitor("MONITOR") == OK
    for line in [
        "ACL SETUSER u on >hunter2 +@all",
        "ACL SETUSER u <hunter22",
        "ACL DRYRUN u AUTH hunter2",
        "AUTH u hunter22",
        "AUTH hunter2",
        "HELLO 2 AUTH u hunter2",
        "CONFIG SET requirepass hunter2",
        "MULTI",
        "AUTH hunter2",
        "EXEC",
        "ECHO last",
    ]:
        client(*line.split())
    shown = [monitor.read()]
    while "last" not in shown[-1].text:
        shown.append(monitor.read())
    shown += [client("SLOWLOG", "GET", -1), client("ACL", "LOG"), client("ACL", "LIST")]
    assert "(redacted)" in repr(shown)
    assert "hunter2" not in repr(shown) + server.log()


@pytest.mark.parametrize(("gate", "allowed"), [("no", False), ("local", True), ("yes", True)])
def test_protected_settings(servers, tmp_path, gate, allowed):
    client = servers.ochre("--enable-protected-configs", gate).client()
    for name, value in [("dir", str(tmp_path)), ("dbfilename", "other.rdb")]:
        reply = client("CONFIG", "SET", name, value)
        assert reply == OK if allowed else "protected config" in reply.text
        assert (client("CONFIG", "GET", name)[1] == value.encode()) == allowed


def test_renamed_commands_keep_their_rules(servers, tmp_path):
    config = tmp_path / "redis.conf"
    config.write_text('rename-command flushall ""\nrename-command set put\n')
    client = servers.ochre(config=config).client()
    assert "unknown command" in client("FLUSHALL").text
    assert "unknown command" in client("SET", "k", 1).text
    assert "Unknown Redis command" in client("EVAL", "redis.call('flushall')", 0).text
    assert client("PUT", "k", 1) == OK
    assert client("ACL", "SETUSER", "default", "-set") == OK
    assert client("PUT", "k", 1) == Error(
        "NOPERM User default has no permissions to run the 'set' command"
    )


def test_an_address_may_overlap_the_one_that_it_replaces(servers):
    server = servers.ochre()
    admin = server.client()
    for address in ("0.0.0.0", "127.0.0.1"):
        assert admin("CONFIG", "SET", "bind", address) == OK
        assert server.client()("SET", "k", 1) == OK
    assert "Unable to listen" in admin("CONFIG", "SET", "bind", "0.0.0.0 127.0.0.2").text
    with Client.tcp(server.port) as client:
        assert client("SET", "k", 1) == OK


def test_a_taken_port_is_named_at_the_start(servers, ochre):
    log = refused_start(servers, "--port", ochre.port)
    assert f"cannot listen on 127.0.0.1 port {ochre.port}: Address already in use" in log


def test_a_file_that_could_not_be_loaded_is_not_saved(servers, aclfile):
    admin, before = servers.ochre("--aclfile", aclfile).client(), aclfile.read_bytes()
    assert admin("ACL", "SETUSER", "") == OK
    assert "error trying to save" in admin("ACL", "SAVE").text
    assert aclfile.read_bytes() == before
