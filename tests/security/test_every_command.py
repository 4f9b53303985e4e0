"""Walks the command table: nothing runs before authentication, and no key escapes the patterns."""

from harness import OK, Error

BEFORE_AUTHENTICATION = {"auth", "hello", "quit", "reset"}
NO_KEY = Error("NOPERM No permissions to access a key")
# Requests whose keys are not where a specification alone would put them. A key is `K`.
IRREGULAR = {
    "sort": ["K STORE K", "K STORE x STORE K"],
    "sort_ro": ["K"],
    "georadius": ["K 0 0 1 m STORE K", "K 0 0 1 m STOREDIST K", "K 0 0 1 m STORE x STORE K"],
    "georadiusbymember": ["K m 1 m STORE K", "K m 1 m STOREDIST K"],
    "xread": ["COUNT 1 STREAMS K K 0 0"],
    "xreadgroup": ["GROUP g c STREAMS K K > >", "GROUP STREAMS STREAMS STREAMS K >"],
    "migrate": ["127.0.0.1 0 K 0 1", "127.0.0.1 0  0 1 KEYS K K"],
}


def table(entries):
    for name, arity, *_, specs, subcommands in entries:
        yield name.decode(), arity, specs
        yield from table(subcommands)


def fields(pairs):
    return dict(zip(pairs[::2], pairs[1::2], strict=True))


def shortest(name, arity):
    words = name.split("|")
    return words + ["1"] * (abs(arity) - len(words))


def with_keys(name, arity, specs):
    """A request with `K` for each key, and two of them wherever there may be several."""
    words = dict(enumerate(shortest(name, arity)))
    for spec in map(fields, specs):
        begin = fields(fields(spec[b"begin_search"])[b"spec"])[b"index"]
        find = fields(fields(spec[b"find_keys"])[b"spec"])
        if b"keynumidx" in find:
            words |= {begin: "2", begin + 1: "K", begin + 2: "K"}
        elif (last := find[b"lastkey"]) >= 0:
            words |= dict.fromkeys(range(begin, begin + last + 1), "K")
        else:
            step = find[b"keystep"]
            words |= dict.fromkeys(range(begin, begin + 2 * step - last - 1), "1")
            words |= {begin: "K", begin + step: "K"}
    return [words[index] for index in sorted(words)]


def test_every_command_is_refused_before_authentication(servers):
    server = servers.ochre("--requirepass", "secret", "--enable-debug-command", "yes")
    admin, stranger = server.client(), server.client()
    assert admin("AUTH", "secret") == OK
    commands = list(table(admin("COMMAND")))
    containers = {name.split("|")[0] for name, _, _ in commands if "|" in name} - {"command"}
    served = set()
    for name, arity, _ in commands:
        if name not in containers:
            reply = stranger(*shortest(name, arity))
            if not (isinstance(reply, Error) and "NOAUTH Authentication required." in reply.text):
                served.add(name)
                stranger = server.client()
    assert served == BEFORE_AUTHENTICATION
    assert len(commands) > 300


def test_every_key_is_checked_against_the_patterns(servers):
    server = servers.ochre()
    admin, user, peer = server.client(), server.client(), servers.valkey().client()
    assert admin("ACL", "SETUSER", "u", "on", "nopass", "+@all", "&*", "~mine", "~x") == OK
    assert user("AUTH", "u", "") == OK
    # The peer says where the keys are, so that one which Ochre does not declare is noticed.
    theirs = {name: specs for name, _, specs in table(peer("COMMAND"))}
    checked = 0
    for name, arity, _ in table(admin("COMMAND")):
        specs = [spec for spec in theirs.get(name, []) if "not_key" not in repr(spec)]
        if name in IRREGULAR:
            requests = [[name, *line.split(" ")] for line in IRREGULAR[name]]
        else:
            requests = [with_keys(name, arity, specs)] if specs else []
        for request in requests:
            allowed = ["mine" if word == "K" else word for word in request]
            assert admin("ACL", "DRYRUN", "u", *allowed) == OK, allowed
            for index in (index for index, word in enumerate(request) if word == "K"):
                forbidden = [*allowed[:index], "theirs", *allowed[index + 1 :]]
                assert user(*forbidden) == NO_KEY, forbidden
                checked += 1
    assert checked > 230
