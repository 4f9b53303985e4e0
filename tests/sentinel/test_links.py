"""How sentinels reach nodes and each other: by name, with passwords, and over TLS."""

import pytest

from harness import Product, wait_until
from harness.certificates import Authority
from harness.names import Names
from harness.sentinel import NAME, fields

OCHRE, REDIS = Product.OCHRE, Product.REDIS


def test_a_name_that_vanishes_is_down_and_may_return_at_another_address(deployment, tmp_path):
    names = Names(tmp_path)
    names.set(one="127.0.0.11", two="127.0.0.12")

    def node(name, ip, *flags):
        flags += ("--replica-announce-ip", name, "--bind", "127.0.0.1", ip)
        return deployment.add_node(REDIS, *flags, wrapper=names.wrapper)

    old = node("one", "127.0.0.11")
    new = node("two", "127.0.0.12", "--replicaof", "one", old.port)
    for _ in range(3):
        deployment.add_sentinel(
            OCHRE,
            monitor=f"one {old.port} 2",
            lines=["announce-hostnames yes"],
            wrapper=names.wrapper,
        )
    deployment.settle()

    names.set(two="127.0.0.12")
    old.kill()
    assert deployment.wait_for_successor(old) is new
    names.set(one="127.0.0.21", two="127.0.0.12")
    old.restart(*old.flags[:-1], "127.0.0.21")
    deployment.settle()
    for sentinel in deployment.sentinels:
        assert [replica["ip"] for replica in deployment.listed(sentinel, "REPLICAS")] == ["one"]
    assert deployment.info(old)["master_host"] == "two"


def test_one_node_under_two_addresses_is_never_its_own_replica(deployment):
    primary = deployment.add_node(REDIS, "--bind", "127.0.0.1", "127.0.0.2")
    sentinel = deployment.add_sentinel(
        OCHRE, lines=[f"known-replica {NAME} 127.0.0.2 {primary.port}"]
    )
    sentinel.wait_for_log("-dup-slave")
    assert deployment.listed(sentinel, "REPLICAS") == []
    assert deployment.info(primary)["role"] == "master"


def test_a_sentinel_that_reaches_itself_at_the_address_of_another_is_no_majority(
    deployment, servers
):
    port, other = servers.port(), "b" * 40
    sentinel = deployment.add_sentinel(
        OCHRE,
        *("--bind", "127.0.0.1", "127.0.0.2"),
        monitor=f"127.0.0.1 {port} 2",
    )
    hello = f"127.0.0.2,{sentinel.port},{other},0,{NAME},127.0.0.1,{port},0"
    assert deployment.ask(sentinel, "PUBLISH", "__sentinel__:hello", hello) == 1
    sentinel.wait_for_log(f"+sdown sentinel {other}")
    assert f"and not {other}" in sentinel.log() and "+odown" not in sentinel.log()


def test_a_password_that_a_node_quotes_back_stays_out_of_the_log(deployment):
    deployment.add_node(REDIS, "--rename-command", "AUTH", "LOGIN")
    sentinel = deployment.add_sentinel(OCHRE, lines=[f"auth-pass {NAME} hunter2"])
    sentinel.wait_for_log("refused a command: ERR unknown command")
    assert "hunter2" not in sentinel.log()


@pytest.mark.parametrize("nodes", [OCHRE, REDIS])
def test_passwords_and_acl_users_on_every_link(deployment, nodes):
    deployment.password = "admin"
    rights = "+multi +slaveof +ping +exec +subscribe +config|rewrite +role +publish +info"
    rights += " +client|setname +client|kill +script|kill &__sentinel__:hello"
    for _ in range(2):
        secrets = "--requirepass", "admin", "--masterauth", "admin"
        deployment.add_node(nodes, *secrets, "--user", "watcher", "on", ">w", *rights.split())
    logins = [f"auth-user {NAME} watcher", f"auth-pass {NAME} w"]
    logins += ["sentinel-user peer", "sentinel-pass p"]
    for product in [OCHRE, OCHRE, REDIS]:
        peer = "--user", "peer", "on", ">p", "allchannels", "+@all"
        deployment.add_sentinel(product, "--requirepass", "admin", *peer, lines=logins)
    old = deployment.settle()
    assert deployment.sentinels[0].client()("SENTINEL", "MASTERS").text.startswith("NOAUTH")
    old.kill()
    new = deployment.wait_for_successor(old)
    assert deployment.info(new)["role"] == "master"


@pytest.mark.parametrize(("setting", "lines"), [("w", []), ("wrong", [f"auth-pass {NAME} w"])])
def test_masterauth_is_the_login_of_a_group_that_has_no_other(deployment, setting, lines):
    watcher = "--user", "watcher", "on", ">w", "allchannels", "+@all"
    deployment.add_node(OCHRE, "--requirepass", "admin", *watcher)
    login = "--masteruser", "watcher", "--masterauth", setting
    sentinel = deployment.add_sentinel(OCHRE, *login, lines=lines)
    wait_until(lambda: fields(deployment.ask(sentinel, "SENTINEL", "MASTER", NAME))["runid"])


def test_tls_on_every_link(deployment, servers, tmp_path):
    tls = [*Authority(tmp_path).server_flags(), "--tls-replication", "yes"]
    ports = [servers.port() for _ in range(5)]
    old = deployment.add_node(REDIS, *tls, "--tls-port", ports[0])
    deployment.add_node(REDIS, *tls, "--tls-port", ports[1], "--replicaof", "127.0.0.1", ports[0])
    wait_until(lambda: deployment.info(deployment.nodes[1])["master_link_status"] == "up")
    for port, product in zip(ports[2:], [OCHRE, OCHRE, REDIS], strict=True):
        deployment.add_sentinel(
            product, *tls, "--tls-port", port, monitor=f"127.0.0.1 {ports[0]} 3"
        )

    def every_sentinel(holds):
        return lambda: all(map(holds, deployment.sentinels))

    def usable(sentinel, kind):
        listed = deployment.listed(sentinel, kind)
        return {int(one["port"]) for one in listed if one["flags"] in ("slave", "sentinel")}

    def primary_port(sentinel):
        return int(fields(deployment.ask(sentinel, "SENTINEL", "MASTER", NAME))["port"])

    wait_until(every_sentinel(lambda s: usable(s, "REPLICAS") == {ports[1]}))
    wait_until(every_sentinel(lambda s: len(usable(s, "SENTINELS") & set(ports)) == 2))
    old.kill()
    wait_until(every_sentinel(lambda s: primary_port(s) == ports[1]), timeout=60)
