"""`ochre-admin cluster add-node`, `rebalance` and `remove-node`."""

import os
import pty
from contextlib import ExitStack, contextmanager, suppress

from cluster.load import Writer, contents, fill, numbered
from cluster.tools import SUBJECT, manage, refusal
from harness import OK, Product, wait_until
from harness.admin import launch_admin
from harness.cluster import tag_for

LIBRARY = "#!lua name=greetings\nredis.register_function('greet', function() return 'hi' end)"


def shares(nodes):
    return sorted(len(node.myself().slots) for node in nodes)


@contextmanager
def denying(node, command):
    """Stops a run at the very step that needs the command."""
    node.run("ACL", "SETUSER", "default", f"-{command}")
    yield
    node.run("ACL", "SETUSER", "default", "+@all")


def kill_when(condition, *arguments):
    with launch_admin("cluster", *arguments) as run:
        try:
            wait_until(lambda: condition() or run.poll() is not None, "the run to get going")
        finally:
            run.kill()
        assert run.stderr.read() == ""


def has_left(cluster, node):
    """The members know only each other, and the node is as good as new."""
    ids = {member.id for member in cluster.nodes}
    is_blank = (len(node.table()), node.myself().primary, node("DBSIZE")) == (1, None, 0)
    return is_blank and all(member.table().keys() == ids for member in cluster.nodes)


def test_growing_and_shrinking_under_load_loses_and_doubles_nothing(cluster):
    """Each move is killed on its way, and run again."""
    old = cluster.build([SUBJECT] * 3)
    new, entry = cluster.start_node(SUBJECT), old[0].address
    for node in old:
        node("FUNCTION", "LOAD", LIBRARY)
    crowd = [f"{tag_for(5000)}{n}" for n in range(1100)]
    with Writer(cluster, fill(cluster, numbered(2000) + crowd)) as writer:
        assert "a primary without slots" in manage("add-node", entry, new.address)
        cluster.nodes.append(new)
        kill_when(lambda: len(new.myself().slots) > 500, "rebalance", entry)
        manage("rebalance", entry)
        assert shares(cluster.nodes) == [4096] * 4
        assert new("DBSIZE") > 1100
        assert new("FCALL", "greet", 0) == b"hi"
        assert "even already" in manage("rebalance", entry)
        writer.wait_for_more()

        kill_when(lambda: len(new.myself().slots) < 3500, "remove-node", entry, new.address)
        manage("remove-node", entry, new.address)
        cluster.nodes.remove(new)
        writer.wait_for_more()
    assert has_left(cluster, new)
    assert shares(old) == [5461, 5461, 5462]
    assert (writer.doubtful, writer.met_an_outage) == (set(), False)
    writer.check()


def test_rebalance_finishes_a_move_from_every_step(cluster):
    source, target = cluster.build([SUBJECT] * 2)
    keys = {slot: [f"{tag_for(slot)}{n}" for n in range(3)] for slot in range(1, 7)}
    lists = fill(cluster, [key for group in keys.values() for key in group])

    target.run("CLUSTER", "SETSLOT", 1, "IMPORTING", source.id)
    for slot in range(2, 7):
        cluster.open_slot(slot, source, target)
    cluster.migrate(source, target, keys[3][0])
    # A MIGRATE whose reply was lost leaves a copy, which the next write outdates.
    source.run("MIGRATE", "127.0.0.1", target.port, keys[4][0], 0, 30000, "COPY")
    assert source("RPUSH", keys[4][0], "later") == 2
    lists[keys[4][0].encode()].append(b"later")
    cluster.migrate(source, target, *keys[5])
    target.run("CLUSTER", "SETSLOT", 5, "NODE", target.id)
    # Failovers erase both notes of a move.
    cluster.migrate(source, target, keys[6][0])
    for node in source, target:
        node.run("CLUSTER", "SETSLOT", 6, "STABLE")
    assert f"{target.address} is amid a move of slots 1-4 6" in refusal("status", source.address)

    # A client makes the key anew, so now there are two of it.
    assert source("RPUSH", keys[6][0], "rival") == 1
    assert f'both have the key "{keys[6][0]}"' in refusal("rebalance", source.address)
    assert source("DEL", keys[6][0]) == 1
    with denying(source, "migrate"):
        assert "MIGRATE was refused: NOPERM" in refusal("rebalance", source.address)
    with denying(target, "restore-asking"):
        assert "MIGRATE was refused" in refusal("rebalance", source.address)

    manage("rebalance", source.address)
    assert contents(cluster) == lists
    assert target.myself().slots[:6] == list(keys)
    assert shares(cluster.nodes) == [8192, 8192]
    manage("status", source.address)


def test_replicas_are_added_and_rehomed_from_every_step(cluster):
    cluster.password = "secret"
    env = {"REDISCLI_AUTH": "secret"}
    big, other, small = (cluster.start_node(SUBJECT) for _ in range(3))
    for node, slots in [(small, (0, 199)), (big, (200, 8291)), (other, (8292, 16383))]:
        node.run("CLUSTER", "ADDSLOTSRANGE", *slots)
    cluster.join(big, other, small)
    cluster.settle()
    lists = fill(cluster, numbered(1000))

    first, second = cluster.start_node(SUBJECT), cluster.start_node(SUBJECT)
    add = "add-node", big.address, first.address, "--replica-of", f"localhost:{small.port}"
    for command in "cluster|meet", "cluster|replicate":
        with denying(first, command):
            assert "NOPERM" in refusal(*add, env=env)
    assert manage(*add, env=env) == manage(*add, env=env)
    assert (first.myself().primary, first("DBSIZE")) == (small.id, small("DBSIZE"))
    manage("add-node", big.address, second.address, "--replica", env=env)
    assert second.myself().primary in (big.id, other.id)
    cluster.nodes += [first, second]

    remove = "remove-node", big.address, small.id[:8]
    for node, command in [(first, "cluster|replicate"), (small, "cluster|reset")]:
        with denying(node, command):
            assert "NOPERM" in refusal(*remove, env=env)
    # Any node that forgot it would tell the others to.
    with ExitStack() as denials:
        for node in big, other, first, second:
            denials.enter_context(denying(node, "cluster|forget"))
        assert "NOPERM" in refusal(*remove, "--wait", 0.1, env=env)
    assert "has left" in manage(*remove, env=env)
    assert "Nothing has changed" in manage(*remove, env=env)
    cluster.nodes.remove(small)
    assert has_left(cluster, small)
    assert {first.myself().primary, second.myself().primary} == {big.id, other.id}
    assert contents(cluster) == lists

    cluster.kill(second)
    assert "has left" in manage("remove-node", big.address, second.address, env=env)
    manage("status", big.address, env=env)


def test_what_would_lose_data_is_refused(cluster):
    first, second = cluster.build([SUBJECT] * 2)
    loner, spare = cluster.start_node(SUBJECT), cluster.start_node(SUBJECT)
    manage("create", loner.address)
    assert loner("SET", "k", "v") == OK
    assert "holds 1 key" in refusal("add-node", first.address, loner.address)
    assert "another cluster" in refusal("add-node", loner.address, first.address)
    assert "is in no cluster" in refusal("add-node", spare.address, first.address)
    assert "owns slots" in refusal("add-node", first.address, second.address, "--replica")
    assert "not in this cluster" in manage("remove-node", first.address, loner.address)
    assert "one that stays" in refusal("remove-node", first.address, first.id)

    manage("add-node", loner.address, spare.address, "--replica")
    assert "the only primary" in refusal("remove-node", spare.address, loner.address)
    assert loner("GET", "k") == b"v"

    cluster.kill(second)
    assert "does not answer" in refusal("remove-node", first.address, second.address)
    assert "out of reach" in refusal("rebalance", first.address, "--wait", 0.1)
    assert second.id in first.table()


def test_slots_stay_on_a_valkey_node_that_uses_several_databases(cluster):
    source = cluster.start_node(Product.VALKEY, "--cluster-databases", 2)
    manage("create", source.address)
    with source.connect() as client:
        assert client.pipeline([("SELECT", 1), ("SET", tag_for(16000), "v")]) == [OK, OK]
    manage("add-node", source.address, cluster.start_node(SUBJECT).address)
    assert "keys outside database 0" in refusal("rebalance", source.address)
    assert shares([source]) == [16384]


def test_a_terminal_gets_a_progress_bar(cluster):
    source, target = cluster.build([SUBJECT] * 2)
    cluster.open_slot(1, source, target)
    screen, terminal = pty.openpty()
    arguments = "cluster", "rebalance", source.address
    with launch_admin(*arguments, env={"TERM": "xterm"}, stderr=terminal) as run:
        os.close(terminal)
        shown = b""
        # Reading fails once the other end is closed.
        with suppress(OSError), open(screen, "rb", buffering=0) as reader:
            while chunk := reader.read(4096):
                shown += chunk
        assert "Moved 2 slots" in run.stdout.read()
    assert b"/1 slots" in shown
