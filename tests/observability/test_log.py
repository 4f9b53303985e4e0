"""The spans in the JSON log, by whose fields an operator searches it."""

import json

from harness import OK, wait_until
from harness.cluster import tag_for
from harness.sentinel import fields

JSON = "--log-format", "json"


def records(server, span, **values):
    """The log's records in the spans of that name that have those fields."""
    wanted = {"name": span, **values}.items()
    lines = server.log().split("\n")[:-1]
    return [record for record in map(json.loads, lines) if wanted <= record.get("span", {}).items()]


def wait_for_story(server, beginnings, span, **values):
    """Waits for messages that begin so, in that order, all in the one span."""

    def is_told():
        messages = (record["message"] for record in records(server, span, **values))
        return all(any(message.startswith(it) for message in messages) for it in beginnings)

    wait_until(is_told, f"{beginnings} in {span} {values}")


def test_connections_and_commands(start):
    ochre = start(*JSON, "--loglevel", "debug", "--requirepass", "hunter2")
    client = ochre.client()
    client("AUTH", "hunter2")
    number, peer = client("CLIENT", "ID"), f"127.0.0.1:{client.socket.getsockname()[1]}"
    client("SELECT", 3)
    client("EVAL", "return redis.call('SET', 'hunter2', 'hunter2')", 0)
    client("INCR", "hunter2")
    client("CONFIG", "SET", "masterauth", "hunter2")
    client("BLPOP", "list", 0.01)
    client.close()
    wait_for_story(ochre, ["Opened", "Closed"], "connection", client=number, peer=peer)

    ran = records(ochre, "command", client=number, user="default", db=3)
    assert [(it["span"]["command"], it["span"]["origin"], it["outcome"]) for it in ran] == [
        ("set", "script", "ok"),
        ("eval", "client", "ok"),
        ("incr", "client", "error"),
        ("config|set", "client", "ok"),
        ("blpop", "client", "blocked"),
    ]
    assert ran[1]["micros"] >= ran[0]["micros"]
    assert "hunter2" not in ochre.log()


def test_commands_are_traced_only_while_that_is_on(start):
    ochre = start(*JSON, "--loglevel", "verbose")
    client = ochre.client()
    for level, command in [("verbose", "DBSIZE"), ("debug", "TIME"), ("notice", "RANDOMKEY")]:
        assert client("CONFIG", "SET", "loglevel", level) == OK
        client(command)
    assert [record["span"]["command"] for record in records(ochre, "command")] == ["time"]


def test_snapshots_and_syncs(start):
    primary = start(*JSON)
    client = primary.client()
    client("MSET", "a", 1, "b", 2)
    client("BGSAVE")
    story = ["Background saving started", "The snapshot is written", "Background saving terminated"]
    wait_for_story(primary, story, "snapshot", id=1, purpose="save")
    assert records(primary, "snapshot", id=1)[1]["keys"] == 2

    replica = start(*JSON, "--replicaof", "127.0.0.1", primary.port)
    above, below = (f"127.0.0.1:{server.port}" for server in (primary, replica))
    wait_for_story(primary, ["The replica", "Full sync of"], "sync", replica=below)
    wait_for_story(primary, ["Making", "The snapshot is written"], "snapshot", id=2, purpose="sync")
    assert client("CLIENT", "KILL", "TYPE", "replica") == 1
    story = ["Full sync with", "Full sync with", "The link to the primary", "Partial resync"]
    wait_for_story(replica, story, "sync", primary=above)


def test_a_warning_keeps_its_span_at_the_warning_level(servers, start):
    port = servers.port()
    replica = start(*JSON, "--loglevel", "warning", "--replicaof", "127.0.0.1", port)
    wait_for_story(replica, ["Cannot sync"], "sync", primary=f"127.0.0.1:{port}")


def test_an_election(watched):
    watched.nodes[0].kill()
    watched.wait_for_successor(watched.nodes[0])
    group = fields(watched.ask(watched.sentinels[0], "SENTINEL", "MASTER", "main"))
    election = {"group": "main", "epoch": int(group["config-epoch"])}
    for sentinel in watched.sentinels:
        wait_for_story(sentinel, ["+switch-master"], "election", **election)
    story = ["+try-failover", "+vote-for-leader", "+elected-leader", "+promoted-slave"]
    [leader] = [
        s for s in watched.sentinels if "+elected" in str(records(s, "election", **election))
    ]
    wait_for_story(leader, story, "election", **election)
    wait_for_story(leader, ["+sdown", "+odown"], "group", group="main")


def test_a_clusters_migration_and_election(cluster):
    first, second, third, replica, *_ = cluster.nodes
    first.run("SET", tag_for(0), "value")
    first.run("CONFIG", "SET", "loglevel", "verbose")
    cluster.move_slot(0, first, second)
    wait_until(lambda: records(first.server, "migration", to=second.address, keys=1))

    cluster.fail_over(replica)
    epoch = replica.myself().epoch
    wait_for_story(replica.server, ["Asking for votes", "Won"], "election", epoch=epoch)
    voters = first, second, third
    assert sum(bool(records(voter.server, "vote", epoch=epoch)) for voter in voters) >= 2
