"""An error in a configuration names the file, the line, the cause and the fix, and no secret."""

import pytest

from harness import OK, Product

COMMENT = "a comment must have a line of its own"
SPACE = "a no-break space (U+00A0); type a plain space"
QUOTE = "a curly quote (U+201C); type a plain quote"
MONITOR = "sentinel monitor m 127.0.0.1 1 1"

# The last line of each is wrong.
REDIS_CONF = [
    ("user ann on >hunter2 # the app", f"user 'ann': {COMMENT}"),
    ("user ann on >hunter2 #(app", f"user 'ann': {COMMENT}"),
    ("user ann on >hunter2 # Ann's", f"user: {COMMENT}"),
    ("user ann on hunter2", "Syntax error (rule 2); start a password with '>'"),
    ("user >hunter2 ann", "user: Syntax error (rule 1)"),
    ("user ann +gte", "'+gte': Unknown command or category name in ACL; use a name from"),
    ("user ann +get>hunter2", "Unknown command or category name in ACL (rule 1)"),
    ("aclfile users.acl\nuser ann on", "not both; move them"),
    ("rename-command flushal hunter2", "no such command 'flushal'; correct the name"),
    ("rename-command hunter2 flushall", "give the command first"),
    ("rename-command keys get", "already a command; choose another"),
    ("rename-command keys", "give a command and its new name"),
    ("rename-command keys hunter2 # hidden", COMMENT),
    ("include other.conf # more", COMMENT),
    ("requirepass\xa0hunter2", SPACE),
    ("requirepass hunter2\xa0", SPACE),
    ("\xa0# a comment", SPACE),
    ("user ann on >hunter2\xa0~*", SPACE),
    ("requirepass “hunter2”", QUOTE),
    ("rename-command flushall “”", QUOTE),
    ("requirepass=hunter2", "requirepass: only a space may follow the name"),
    ("hunter2", "stands alone"),
    ("port 1 requirepass hunter2", "port: wrong number of arguments; give one value"),
    (f"{MONITOR} # the primary", f"sentinel monitor m: {COMMENT}"),
    (f"{MONITOR}\nsentinel auth-pass m hunter2 # old", f"sentinel auth-pass m: {COMMENT}"),
    (f"{MONITOR}\nsentinel auth-pass hunter2 x", "give a group's name first"),
    (f"{MONITOR}\nsentinel failover-timeout m 5s", "a positive whole number, without a unit"),
    (f"{MONITOR}\nsentinel notification-script m gone", "correct its path"),
    ("sentinel resolve-hostnames no\nsentinel monitor m db 1 1", "a host name needs"),
]
TOML = [
    ("requirepass = false", "requirepass: the value is text, so put it in quotes"),
    ("requirepass = “hunter2”", QUOTE),
    ("save = '1\xa01'", SPACE),
    ("user = ['ann on',\n'bob hunter2']", "user 'bob': Syntax error"),
    ("user = ['ann on\xa0>hunter2']", SPACE),
]
ACL_FILE = [
    ("user ann on >hunter2 # the app", COMMENT),
    ("user ann on hunter2", "start a password with '>'"),
    ("user\xa0ann on", SPACE),
    ("user ann +get\xa0>hunter2", SPACE),
    ("user ann on >“hunter2”", "a password has a curly quote"),
    ("user ann\nuser ann", "Duplicate user 'ann' found; keep one line"),
]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        (name, *case)
        for name, cases in [("a.conf", REDIS_CONF), ("a.toml", TOML), ("a.acl", ACL_FILE)]
        for case in cases
    ],
)
def test_a_wrong_line(servers, tmp_path, name, text, expected):
    (file := tmp_path / name).write_text(f"# first\n\n{text}\n", encoding="utf-8")
    line, is_acl = 3 + text.count("\n"), name == "a.acl"
    flags = ["--aclfile", file] if is_acl else ["--sentinel"] * ("sentinel" in text)
    options = {} if is_acl else {"config": file}
    log = servers.prepare(Product.OCHRE, "--check-config", *flags, **options).fail_to_start()
    assert log.count(f"{file}:{line}: " if is_acl else f"{file}, line {line}: ") == 1
    assert expected in log and "hunter2" not in log


def test_a_wrong_variable_is_named_once(servers):
    server = servers.prepare(Product.OCHRE, env={"OCHRE_USER": "ann on hunter2"})
    log = server.fail_to_start()
    assert log.count("environment variable OCHRE_USER: user 'ann': Syntax error") == 1


def test_lookalikes_that_the_server_saved_are_read_back(servers, tmp_path):
    (file := tmp_path / "file").touch()
    for flags, options, save in [
        (["--aclfile", file], {}, ["ACL", "SAVE"]),
        ([], {"config": file}, ["CONFIG", "REWRITE"]),
    ]:
        server = servers.ochre(*flags, **options)
        client = server.client()
        assert client("ACL", "SETUSER", "“a\xa0b”", "~“c\xa0”", ">“d”") == client(*save) == OK
        users = client("ACL", "LIST")
        server.restart()
        assert server.client()("ACL", "LIST") == users
        file.write_text("")


@pytest.mark.parametrize("mode", ["cluster", "sentinel"])
def test_a_state_file_may_have_been_through_an_editor(servers, mode):
    cluster = "--cluster-enabled", "yes", "--cluster-port", servers.port()
    server = servers.ochre(*(cluster if mode == "cluster" else ["--sentinel"]))
    identity = server.client()(mode, "MYID")
    file = server.folder / ("nodes.conf" if mode == "cluster" else f"sentinel-{server.port}.state")
    for encoding in "utf-8-sig", "utf-16":
        server.stop()
        file.write_text(file.read_text(), encoding=encoding, newline="\r\n")
        assert server.start().client()(mode, "MYID") == identity
    server.stop()
    first, second, rest = file.read_text().split("\n", 2)
    file.write_text("\n".join([first, second.replace(" ", "\xa0"), rest]), encoding="utf-8")
    assert ("line 2 has a no-break" if mode == "cluster" else "line 2 is") in server.fail_to_start()
