"""A sentinel's commands, beside a real sentinel's."""

import pytest

from harness import OK, Error, Product, wait_until
from harness.resp import as_dict
from harness.sentinel import NAME, fields

OCHRE, REDIS, VALKEY = Product.OCHRE, Product.REDIS, Product.VALKEY
A, B = "a" * 40, "b" * 40

LIKE_REDIS = """
    SENTINEL MASTER nobody
    SENTINEL REPLICAS nobody
    SENTINEL GET-MASTER-ADDR-BY-NAME nobody
    SENTINEL GET-MASTER-ADDR-BY-NAME main
    SENTINEL FAILOVER nobody
    SENTINEL REMOVE nobody
    SENTINEL NONSENSE
    SENTINEL PENDING-SCRIPTS
    SENTINEL DEBUG
    SENTINEL DEBUG nonsense 1
    SENTINEL DEBUG ping-period 0
    SENTINEL SIMULATE-FAILURE HELP
    SENTINEL SIMULATE-FAILURE nonsense
    SENTINEL MONITOR main 127.0.0.1 {unused} 1
    SENTINEL MONITOR other 127.0.0.1 70000 1
    SENTINEL MONITOR other 127.0.0.1 port 1
    SENTINEL MONITOR other 127.0.0.1 {unused} 0
    SENTINEL MONITOR other 127.0.0.1 {unused} few
    SENTINEL MONITOR other 127.0.0.1 {unused} 2
    SENTINEL CKQUORUM other
    SENTINEL FAILOVER other
    SENTINEL SET other quorum 0
    SENTINEL SET other nonsense 1
    SENTINEL SET other failover-timeout soon
    SENTINEL SET other notification-script /bin/true
    SENTINEL SET other rename-command CONFIG secret parallel-syncs 3 quorum 1
    SENTINEL CKQUORUM other
    SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 {unused} 0 *
    SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 {unused} 5 {a}
    SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 {unused} 5 {b}
    SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 {unused} 6 {b}
    SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 {unused} soon {b}
    SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.2 {unused} 7 {b}
    SENTINEL RESET oth*
    SENTINEL REMOVE other
    SENTINEL CONFIG SET nonsense 1
    SENTINEL CONFIG SET announce-port many
    SENTINEL CONFIG SET sentinel-user someone
    SENTINEL CONFIG GET sentinel-*
    SENTINEL FLUSHCONFIG
    ROLE
    PUBLISH news hello
    PUBLISH __sentinel__:hello nonsense
    GET key
    CONFIG GET dir
"""


def test_replies_are_those_of_redis(deployment, servers, protocol):
    deployment.add_node(REDIS)
    ochre, redis = (deployment.add_sentinel(p).client(protocol) for p in (OCHRE, REDIS))
    for line in LIKE_REDIS.format(unused=servers.port(), a=A, b=B).strip().splitlines():
        assert ochre(*line.split()) == redis(*line.split()), line
    assert list(as_dict(ochre("HELLO"))) == list(as_dict(redis("HELLO")))
    assert ochre.info()["redis_mode"] == "sentinel"
    assert list(ochre.info("sentinel")) == list(redis.info("sentinel"))


def test_descriptions_have_the_fields_of_redis(deployment):
    deployment.build([REDIS] * 2, [OCHRE, REDIS])

    def describe(sentinel):
        primary = fields(deployment.ask(sentinel, "SENTINEL", "MASTER", NAME))
        (replica,) = deployment.listed(sentinel, "REPLICAS")
        (other,) = deployment.listed(sentinel, "SENTINELS")
        varying = ("time", "ping", "refresh", "offset", "pending", "epoch")
        steady = [
            {name: value for name, value in node.items() if not any(v in name for v in varying)}
            for node in (primary, replica)
        ]
        cached = deployment.ask(sentinel, "SENTINEL", "INFO-CACHE", NAME)[1]
        roles = [b"role:master" in text for _, text in cached]
        return list(primary), list(replica), list(other), steady, roles

    ochre, redis = deployment.sentinels
    wait_until(lambda: describe(ochre) == describe(redis))


@pytest.fixture
def lone(deployment, servers):
    """A sentinel whose primary has never run, but is not yet held to be down."""
    deployment.down_after_ms, port = 600_000, servers.port()
    sentinel = deployment.add_sentinel(OCHRE, monitor=f"127.0.0.1 {port} 2")

    def vote(epoch, candidate):
        ask = "SENTINEL", "IS-MASTER-DOWN-BY-ADDR", "127.0.0.1", port, epoch, candidate
        return deployment.ask(sentinel, *ask)[1].decode()

    sentinel.vote = vote
    return sentinel


def test_a_vote_outlives_a_crash(lone):
    assert lone.vote(5, A) == A
    lone.kill()
    lone.start()
    assert lone.vote(5, B) == "*"
    assert lone.vote(6, B) == B


def test_a_vote_that_cannot_be_saved_is_not_told(lone):
    obstacle = lone.folder / f"sentinel-{lone.port}.new"
    obstacle.mkdir()
    assert lone.vote(5, A) == "*"
    assert isinstance(lone.client()("SENTINEL", "FLUSHCONFIG"), Error)
    obstacle.rmdir()
    assert lone.vote(5, B) == A


def test_a_refused_change_changes_nothing_and_an_accepted_one_lasts(lone):
    def syncs():
        return fields(lone.client()("SENTINEL", "MASTER", NAME))["parallel-syncs"]

    change = "SENTINEL", "SET", NAME, "parallel-syncs", 7, "auth-pass", "hunter2", "quorum"
    assert isinstance(lone.client()(*change, 0), Error)
    assert syncs() == "1"
    assert lone.client()(*change, 3) == OK
    lone.restart()
    assert syncs() == "7"
    assert "hunter2" not in lone.log()
    assert (lone.folder / f"sentinel-{lone.port}.state").stat().st_mode & 0o777 == 0o600


def test_a_sentinel_never_writes_a_snapshot(lone):
    (lone.folder / "dump.rdb").write_text("a data node's")
    lone.restart("--save", "1 0", "--shutdown-on-sigterm", "save", "--sentinel")
    lone.restart()
    lone.client().send("SHUTDOWN", "SAVE")
    assert lone.wait() == 0
    assert (lone.folder / "dump.rdb").read_text() == "a data node's"


def test_several_options_change_together_or_not_at_all(lone):
    client, change = lone.client(), ("SENTINEL", "CONFIG", "SET", "loglevel", "debug")
    read = "SENTINEL", "CONFIG", "GET", "announce-port", "log*"
    assert isinstance(client(*change, "announce-port", 70000), Error)
    assert fields(client(*read)) == {"announce-port": "0", "loglevel": "notice"}
    assert client(*change, "announce-port", 7) == OK
    assert fields(client(*read)) == {"announce-port": "7", "loglevel": "debug"}
