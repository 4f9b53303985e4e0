"""Failovers with real processes, of Ochre and its peers in every part."""

from signal import Signals

import pytest
import redis

from harness import OK, Product, wait_until
from harness.sentinel import NAME
from sentinel.writer import follow

OCHRE, REDIS, VALKEY = Product.OCHRE, Product.REDIS, Product.VALKEY
# A peer may take a second to dial a new primary, and must not hold it to be down by then.
PEERS_DOWN_AFTER_MS = 2000


def increments(client):
    try:
        return client.incr("count")
    except redis.RedisError:
        return None


@pytest.mark.parametrize(
    ("sentinels", "nodes"),
    [
        pytest.param([OCHRE] * 3, OCHRE, id="ochre-over-ochre"),
        pytest.param([OCHRE] * 3, REDIS, id="ochre-over-redis"),
        pytest.param([REDIS] * 3, OCHRE, id="redis-over-ochre"),
        pytest.param([OCHRE, REDIS, VALKEY], OCHRE, id="mixed-over-ochre"),
    ],
)
def test_a_client_follows_a_failover_and_the_old_primary_rejoins(deployment, sentinels, nodes):
    if REDIS in sentinels:
        deployment.down_after_ms = PEERS_DOWN_AFTER_MS
    old = deployment.build([nodes] * 3, sentinels)
    with follow(deployment) as client:
        assert client.set("kept", "yes")
        for node in deployment.nodes:
            wait_until(lambda node=node: deployment.ask(node, "GET", "kept") == b"yes")
        old.kill()
        new = deployment.wait_for_successor(old)
        wait_until(lambda: increments(client), "redis-py to find the new primary")
        assert client.get("kept") == b"yes"
    old.start()
    assert deployment.settle() is new
    wait_until(lambda: deployment.ask(old, "EXISTS", "count") == 1, "the old primary to catch up")


@pytest.mark.parametrize("leader", [OCHRE, REDIS])
def test_each_product_wins_the_votes_of_the_others(deployment, leader):
    """Only the leader's quorum can be met, and it needs every vote."""
    old = deployment.build([VALKEY] * 2, [OCHRE, REDIS, VALKEY])
    for sentinel in deployment.sentinels:
        quorum = 3 if sentinel.product is leader else 4
        assert deployment.ask(sentinel, "SENTINEL", "SET", NAME, "quorum", quorum) == OK
    old.kill()
    deployment.wait_for_successor(old)
    assert [s.product for s in deployment.sentinels if "+elected-leader" in s.log()] == [leader]


def test_events_and_scripts_tell_the_story_in_the_words_of_redis(deployment, tmp_path):
    calls, script = tmp_path / "calls", tmp_path / "script"
    script.write_text(f'#!/bin/sh\necho "$@" >> {calls}\n')
    script.chmod(0o755)
    old, other = deployment.add_node(REDIS), deployment.add_node(REDIS)
    new = deployment.add_node(REDIS, "--replica-priority", 1)
    scripts = [f"{kind}-script {NAME} {script}" for kind in ("notification", "client-reconfig")]
    sentinel = deployment.add_sentinel(OCHRE, monitor=f"127.0.0.1 {old.port} 1", lines=scripts)
    deployment.settle()
    listener = sentinel.client()
    listener("PSUBSCRIBE", "+*")
    old.kill()
    events = {}
    while "+switch-master" not in events:
        _, _, name, text = listener.read()
        events[name.decode()] = text.decode()

    primary = f"{NAME} 127.0.0.1 {old.port}"
    switch = f"{primary} 127.0.0.1 {new.port}"
    assert events["+switch-master"] == switch
    assert events["+odown"] == f"master {primary} #quorum 1/1"
    for name, node in {"+promoted-slave": new, "+slave-reconf-done": other}.items():
        assert events[name] == f"slave 127.0.0.1:{node.port} 127.0.0.1 {node.port} @ {primary}"
    steps = ["+sdown", "+odown", "+new-epoch", "+try-failover", "+vote-for-leader"]
    steps += ["+elected-leader", "+failover-state-select-slave", "+selected-slave"]
    steps += ["+failover-state-send-slaveof-noone", "+failover-state-wait-promotion"]
    steps += ["+promoted-slave", "+failover-state-reconf-slaves", "+slave-reconf-sent"]
    steps += ["+slave-reconf-inprog", "+slave-reconf-done", "+failover-end", "+switch-master"]
    assert [name for name in events if name in steps] == steps
    reconfigured = f"{NAME} leader start 127.0.0.1 {old.port} 127.0.0.1 {new.port}"
    expected = {f"+switch-master {switch}", reconfigured}
    wait_until(lambda: calls.exists() and expected <= set(calls.read_text().splitlines()))


def test_a_primary_that_hangs_is_replaced_and_then_demoted(deployment):
    old = deployment.build([REDIS] * 2, [OCHRE] * 3)
    old.signal(Signals.SIGSTOP)
    new = deployment.wait_for_successor(old)
    old.signal(Signals.SIGCONT)
    assert deployment.settle() is new
    assert deployment.info(old)["role"] == "slave"


def test_a_restarted_sentinel_remembers_the_failover_that_its_config_does_not(deployment):
    old = deployment.build([REDIS] * 2, [OCHRE] * 3)
    sentinel = deployment.sentinels[0]
    config = sentinel.folder.parent.glob("*/sentinel.conf")
    texts = {path: path.read_text() for path in config}
    identity = deployment.ask(sentinel, "SENTINEL", "MYID")
    old.kill()
    new = deployment.wait_for_successor(old)
    state = sentinel.folder / f"sentinel-{sentinel.port}.state"
    wait_until(lambda: f"sentinel monitor {NAME} 127.0.0.1 {new.port} " in state.read_text())
    for server in [*deployment.sentinels, new]:
        server.kill()
    sentinel.start()
    ask = sentinel.client()
    assert ask("SENTINEL", "GET-MASTER-ADDR-BY-NAME", NAME) == [b"127.0.0.1", b"%d" % new.port]
    assert ask("SENTINEL", "MYID") == identity
    assert len(deployment.listed(sentinel, "SENTINELS")) == 2
    assert len(texts) == 3 and all(path.read_text() == text for path, text in texts.items())


def test_groups_that_crash_together_are_each_failed_over(deployment, servers):
    pairs, lines = {}, []
    for name in ["a", "b", "c"]:
        primary = servers.redis("--repl-diskless-sync-delay", 0)
        pairs[name] = primary, servers.redis("--replicaof", "127.0.0.1", primary.port)
        lines += [f"monitor {name} 127.0.0.1 {primary.port} 2"]
        lines += [f"down-after-milliseconds {name} 1000", f"failover-timeout {name} 5000"]
    deployment.add_node(REDIS)
    for primary, replica in pairs.values():
        deployment.wait_for_replicas(primary, [replica])
    for _ in range(3):
        deployment.add_sentinel(OCHRE, lines=lines)

    def reported(text_of):
        views = [deployment.info(sentinel).values() for sentinel in deployment.sentinels]
        return all(any(text_of(name) in v for v in view) for name in pairs for view in views)

    def group(name, node):
        return f"name={name},status=ok,address=127.0.0.1:{node.port},slaves=1,sentinels=3"

    wait_until(lambda: reported(lambda name: group(name, pairs[name][0])), "discovery")
    for primary, _ in pairs.values():
        primary.kill()
    wait_until(lambda: reported(lambda name: group(name, pairs[name][1])), "failovers", 60)
    assert [
        one["link-refcount"] for one in deployment.listed(deployment.sentinels[0], "SENTINELS")
    ] == ["4"] * 2


def test_a_failover_survives_the_crash_of_its_leader(deployment):
    old = deployment.build([REDIS] * 2, [OCHRE] * 3)
    doomed, *others = deployment.sentinels
    assert deployment.ask(doomed, "SENTINEL", "SIMULATE-FAILURE", "crash-after-promotion") == OK
    for sentinel in others:
        assert deployment.ask(sentinel, "SENTINEL", "SET", NAME, "failover-timeout", 500) == OK
        assert deployment.ask(sentinel, "SENTINEL", "SET", NAME, "quorum", 4) == OK
    old.kill()
    assert doomed.wait() == 99
    deployment.start_sentinel(doomed)
    for sentinel in others:
        assert deployment.ask(sentinel, "SENTINEL", "SET", NAME, "quorum", 2) == OK
    assert deployment.info(deployment.wait_for_successor(old))["role"] == "master"
