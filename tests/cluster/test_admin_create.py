"""`ochre-admin cluster create` and `status`."""

from cluster.load import contents, fill, numbered
from cluster.tools import SUBJECT, manage, refusal
from harness import Product
from harness.admin import LONGEST_RUN, launch_admin
from harness.certificates import Authority
from harness.cluster import tag_for


def roles(nodes):
    return [(line.primary, line.ranges, line.epoch) for line in (n.myself() for n in nodes)]


def test_it_waits_for_its_nodes_and_then_changes_nothing(cluster):
    cluster.password = "secret"
    env = {"OCHRE_REQUIREPASS": "secret"}
    nodes = [cluster.prepare_node(SUBJECT) for _ in range(6)]
    create = "create", "--replicas", 1, *(f"localhost:{node.port}" for node in nodes)
    assert "refused" in refusal(*create, "--wait", 0.1, env=env)
    with launch_admin("cluster", *create, env=env) as first_run:
        for node in nodes:
            node.server.start()
        output, errors = first_run.communicate(timeout=LONGEST_RUN)
    assert (first_run.returncode, errors) == (0, "")
    assert output.endswith("The cluster is formed.\n")
    cluster.nodes += nodes
    assert [len(node.myself().slots) for node in nodes] == [5461, 5462, 5461, 0, 0, 0]
    assert [cluster.replicas_of(node) for node in nodes[:3]] == [[node] for node in nodes[3:]]
    assert {node.info()["master_link_status"] for node in nodes[3:]} == {"up"}
    lists = fill(cluster, numbered(100))

    assert "Nothing has changed" in manage(*create, env=env)
    cluster.fail_over(nodes[4])
    before = roles(nodes)
    assert "Nothing has changed" in manage(*create, env=env)
    assert (roles(nodes), contents(cluster)) == (before, lists)

    report = manage("status", nodes[0].address, env=env)
    rows = {row.split()[0]: row.split()[1:] for row in report.splitlines()}
    keys = str(nodes[4]("DBSIZE"))
    assert rows[nodes[4].address] == [nodes[4].id[:8], "primary", keys, "5462:", "5461-10922"]
    assert rows[nodes[1].address][1] == "replica"
    assert "needs a password" in refusal(*create)
    cluster.kill(nodes[5])
    assert nodes[5].address in refusal("status", nodes[0].address, env=env)


def test_it_goes_on_from_every_step_and_with_every_product(cluster):
    """A node that denies a command stops the run at that very step."""
    products = [SUBJECT, Product.REDIS, SUBJECT, Product.VALKEY]
    nodes = [cluster.start_node(product) for product in products]
    create = "create", "--replicas", 1, *(f"localhost:{node.port}" for node in nodes)
    nodes[1].run("CLUSTER", "ADDSLOTSRANGE", 9000, 9999)
    for place, command in [(1, "addslotsrange"), (2, "meet"), (3, "replicate")]:
        nodes[place].run("ACL", "SETUSER", "default", f"-cluster|{command}")
        assert f"CLUSTER {command.upper()} was refused: NOPERM" in refusal(*create)
        nodes[place].run("ACL", "SETUSER", "default", "+@all")
    assert "The cluster is formed" in manage(*create)
    assert [role[:2] for role in roles(nodes)] == [
        (None, (range(8192),)),
        (None, (range(8192, 16384),)),
        (nodes[0].id, ()),
        (nodes[1].id, ()),
    ]


def test_it_refuses_nodes_that_have_something_to_lose(cluster, servers):
    used, empty = cluster.start_node(SUBJECT), cluster.start_node(SUBJECT)
    used.run("CLUSTER", "ADDSLOTS", 16000)
    assert "already owns slots 16000" in refusal("create", used.address, empty.address)
    used.run("CLUSTER", "ADDSLOTSRANGE", 0, 15999, 16001, 16383)
    assert "is not in that one" in refusal("create", empty.address, used.address)
    assert "the same node" in refusal("create", empty.address, f"localhost:{empty.port}")
    plain = f"127.0.0.1:{servers.start(SUBJECT).port}"
    assert "cluster support disabled" in refusal("create", empty.address, plain)
    assert (roles([empty]), len(empty.table())) == ([(None, (), 0)], 1)
    assert "no node owns slots 0-16383" in refusal("status", empty.address)


def test_a_cluster_is_made_and_its_keys_are_moved_over_tls(cluster, servers, tmp_path):
    authority = Authority(tmp_path)
    cluster.flags += [*authority.server_flags(), "--tls-cluster", "yes", "--tls-replication", "yes"]
    ports = [servers.port(), servers.port()]
    for port in ports:
        flags = "--tls-port", port, "--cluster-port", servers.port()
        cluster.nodes.append(cluster.start_node(SUBJECT, *flags))
    first, second = (f"127.0.0.1:{port}" for port in ports)
    certificate, key = authority.issue("admin")
    tls = "--tls", "--cacert", authority.certificate, "--cert", certificate, "--key", key
    manage("create", first, second, *tls)
    lists = fill(cluster, [tag_for(1)])
    cluster.open_slot(1, *cluster.nodes)
    assert "Moved 2 slots with 1 key" in manage("rebalance", first, *tls)
    assert contents(cluster) == lists
