"""What came from the environment stays out of files."""

from hashlib import sha256

import pytest

from harness import OK, Error, Product, wait_until
from harness.sentinel import fields

SECRET = "hunter2"
REWRITE = "CONFIG", "REWRITE"


def is_in(path):
    return any(form in path.read_text() for form in (SECRET, sha256(SECRET.encode()).hexdigest()))


def logged_in(server, *login):
    client = server.client()
    assert client("AUTH", *login) == OK
    return client


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("redis.conf", "masterauth own\nuser app on >own\nrename-command keys own\n"),
        ("a.toml", "masterauth = 'own'\nuser = ['app on >own']\nrename-command = ['keys own']\n"),
    ],
)
def test_a_failover_leaves_the_files_own_values(servers, tmp_path, name, text):
    (config := tmp_path / name).write_text(text)
    env = {
        "OCHRE_MASTERAUTH": SECRET,
        "OCHRE_REQUIREPASS": SECRET,
        "OCHRE_MAXMEMORY": "1gb",
        "OCHRE_USER": f"app on >{SECRET}\nextra on >{SECRET}",
        "OCHRE_RENAME_COMMAND": f"keys {SECRET}\nflushall {SECRET}2",
    }
    server = servers.ochre(config=config, env=env)
    follow = "REPLICAOF", "127.0.0.1", servers.port()
    assert logged_in(server, SECRET).pipeline([["MULTI"], follow, REWRITE, ["EXEC"]])[-1] == [
        OK,
        OK,
    ]
    written = config.read_text()
    assert written.startswith(text) and "replicaof" in written
    assert not any(word in written for word in ("maxmemory", "requirepass", "extra", "flushall"))
    assert not any(map(is_in, [config, *server.folder.iterdir()]))


def test_a_value_that_a_command_or_a_flag_gave_is_written(servers, tmp_path):
    (config := tmp_path / "redis.conf").touch()
    env = {
        "OCHRE_MASTERAUTH": SECRET,
        "OCHRE_HZ": "7",
        "OCHRE_TIMEOUT": "100",
        "OCHRE_REPLICAOF": f"127.0.0.1 {servers.port()}",
        "OCHRE_USER": f"app on >{SECRET}",
    }
    client, primary = (
        servers.ochre("--timeout", 200, config=config, env=env).client(),
        servers.port(),
    )
    assert client("CONFIG", "SET", "masterauth", "later", "hz", 7) == OK
    assert client("ACL", "SETUSER", "app", "+get", ">added") == OK
    assert client("REPLICAOF", "127.0.0.1", primary) == client(*REWRITE) == OK
    lines = config.read_text().splitlines()
    assert {"masterauth later", "hz 7", "timeout 200", f"replicaof 127.0.0.1 {primary}"} < set(
        lines
    )
    assert not is_in(config)
    assert logged_in(servers.ochre(config=config), "app", "added")("GET", "k").text.endswith("key")


@pytest.mark.parametrize("changes", [["on"], ["-flushall"]], ids=["as it was", "changed"])
@pytest.mark.parametrize("save", [REWRITE, ("ACL", "SAVE")], ids=" ".join)
def test_the_default_user_is_saved_without_its_password(servers, tmp_path, save, changes):
    (file := tmp_path / "file").touch()
    flags, options = (["--aclfile", file], {}) if save[0] == "ACL" else ([], {"config": file})
    env = {"OCHRE_REQUIREPASS": SECRET}
    server = servers.ochre(*flags, env=env, **options)
    for password, following in (SECRET, SECRET), (SECRET, "rotated"):
        client = logged_in(server, password)
        assert client("ACL", "SETUSER", "default", *changes) == client(*save) == OK
        assert not is_in(file)
        env["OCHRE_REQUIREPASS"] = following
        server.restart()
    assert server.client()("AUTH", SECRET).text.startswith("WRONGPASS")
    assert isinstance(logged_in(server, "rotated")("FLUSHALL"), Error) == (changes != ["on"])
    if changes != ["on"]:
        server.stop()
        env.clear()
        assert "the rule 'requirepass' needs that setting" in server.fail_to_start()


@pytest.mark.parametrize(
    ("save", "password"),
    [(REWRITE, "requirepass"), (REWRITE, f">{SECRET}"), (("ACL", "SAVE"), "requirepass")],
)
def test_a_file_that_closed_the_server_still_does_without_the_variable(
    servers, tmp_path, save, password
):
    (file := tmp_path / "file").write_text(f"user default on {password} ~* &* +@all\n")
    flags, options = (["--aclfile", file], {}) if save[0] == "ACL" else ([], {"config": file})
    env = {"OCHRE_REQUIREPASS": SECRET}
    server = servers.ochre(*flags, env=env, **options)
    assert logged_in(server, SECRET).pipeline([save, save]) == [OK, OK]
    server.stop()
    env.clear()
    if password == "requirepass":
        assert "the rule 'requirepass' needs that setting" in server.fail_to_start()
    else:
        assert server.start().client()("PING").text.startswith("NOAUTH")


@pytest.mark.parametrize("new", ["rotated", ""])
def test_the_rule_follows_the_setting_as_a_restart_would(servers, tmp_path, new):
    (config := tmp_path / "redis.conf").write_text("requirepass old\nuser app on requirepass\n")
    server = servers.ochre(config=config)
    client = logged_in(server, "old")
    assert client("CONFIG", "SET", "requirepass", new) == client(*REWRITE) == OK
    for _ in range(2):
        accepted = [it for it in ("old", "rotated", "") if server.client()("AUTH", "app", it) == OK]
        assert accepted == ([new] if new else [])
        server.restart()


@pytest.mark.parametrize("variable", ["OCHRE_MASTERAUTH", "OCHRE_SENTINEL"])
def test_a_sentinel_keeps_a_login_only_if_a_command_gave_it(servers, variable):
    def give(password):
        lines = f"auth-pass m {password}\nsentinel-pass {password}"
        env[variable] = lines if variable == "OCHRE_SENTINEL" else password

    def logs_in():
        wait_until(lambda: fields(sentinel.client()("SENTINEL", "MASTER", "m"))["runid"])

    node, env = servers.ochre("--requirepass", SECRET), {}
    admin = logged_in(node, SECRET)
    give("outdated")
    sentinel = servers.ochre("--sentinel", "monitor", "m", "127.0.0.1", node.port, 1, env=env)
    give(SECRET)
    sentinel.restart()
    logs_in()
    assert not any(map(is_in, sentinel.folder.iterdir()))

    assert admin("CONFIG", "SET", "requirepass", "later") == OK
    assert sentinel.client()("SENTINEL", "SET", "m", "auth-pass", "later") == OK
    sentinel.restart()
    logs_in()
    assert not any(map(is_in, sentinel.folder.iterdir()))


def test_a_password_that_an_earlier_version_stored_leaves_the_state_file(servers):
    monitor = "--sentinel", "monitor", "m", "127.0.0.1", servers.port(), 1
    sentinel = servers.prepare(Product.OCHRE, *monitor, env={"OCHRE_MASTERAUTH": SECRET})
    lines = [" ".join(map(str, monitor[1:])), "auth-pass m outdated"]
    state = sentinel.folder / f"sentinel-{sentinel.port}.state"
    plans = [f"{kind} {line}\n" for kind in ("sentinel", "configured") for line in lines]
    state.write_text("".join(plans) + "end\n")
    sentinel.start()
    assert "auth-pass" not in state.read_text()
