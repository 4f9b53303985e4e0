"""Keeping the data of a protected replica, after its primary has come back empty."""

from harness import OK, Servers, wait_until
from harness.cluster import BUS_OFFSET, Cluster, Node
from recipes.data import NO_SYNC_DELAY, write
from recipes.group import EVERYWHERE
from recipes.machines import PASSWORD, PORT

NOTHING_ON_DISK = "--appendonly", "no", "--save", ""
FLAGS = *EVERYWHERE, *NO_SYNC_DELAY, *NOTHING_ON_DISK, "--replica-protect-data", "yes"


def lose_the_data(primary, server, replica):
    write(primary, "{b}")
    wanted = primary.dataset()
    wait_until(lambda: replica.ask("DBSIZE") == len(wanted), "the replica to have the writes")
    server.kill()
    server.start()
    replica.wait_for(replica_protecting_data=1)
    return wanted


def assert_have_changed_places(primary, replica, wanted):
    primary.wait_for(role="slave", master_link_status="up")
    assert primary.ask("DBSIZE") == len(wanted)
    assert replica.dataset() == wanted


def test_the_replica_is_promoted_and_the_old_primary_follows_it(site):
    """As docs/replication.md says under "Protecting a replica's data"."""
    primary, replica = site.host("db-1"), site.host("db-2")
    server = primary.serve(None, *FLAGS)
    replica.serve(None, *FLAGS, "--replicaof", "db-1", PORT)
    wanted = lose_the_data(primary, server, replica)
    assert replica.ask("REPLICAOF", "NO", "ONE") == OK
    assert primary.ask("REPLICAOF", "db-2", PORT) == OK
    assert_have_changed_places(primary, replica, wanted)


def test_in_a_cluster_the_replica_forces_a_failover(site):
    """As docs/cluster.md says under "Failure and failover"."""
    hosts = primary, _, replica = [site.host(f"node-{number}") for number in (1, 2, 3)]
    # Long enough that the restart never counts as a failure.
    timeout = "--cluster-node-timeout", 60_000, "--cluster-ping-interval", 100
    servers = [host.serve("config/cluster.toml", *FLAGS, *timeout) for host in hosts]
    nodes = [Node(server, PORT + BUS_OFFSET, PASSWORD) for server in servers]
    cluster = Cluster(site.enter_context(Servers()))
    cluster.form(nodes, shards=2)
    wanted = lose_the_data(primary, servers[0], replica)
    assert replica.ask("CLUSTER", "FAILOVER", "FORCE") == OK
    replica.wait_for(role="master")
    cluster.settle()
    assert_have_changed_places(primary, replica, wanted)
