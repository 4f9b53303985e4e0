"""The ways for a client on the host that docs/deployment.md gives, through published ports."""

import base64
import re
from contextlib import closing
from http.client import HTTPConnection

import pytest
import redis

from deploy.commands import CommandError
from deploy.stack import PASSWORD, PORTS, Stack
from deploy.writer import Writer
from harness import Client
from harness.names import Names

STATUS_PAGES = {"standalone": 9121, "sentinel": 9122, "cluster": 9123}


def client_that_maps_names(kind, host):
    if kind == "standalone":
        return redis.Redis(host, 6379, password=PASSWORD)
    if kind == "sentinel":
        sentinels = redis.Sentinel(
            [(host, port) for port in (26381, 26382, 26383)],
            sentinel_kwargs={"password": PASSWORD},
            force_master_ip=host,
        )
        return sentinels.master_for("mymaster", password=PASSWORD)
    return redis.RedisCluster(
        host, 7001, password=PASSWORD, address_remap=lambda address: (host, address[1])
    )


@pytest.mark.parametrize("kind", PORTS)
def test_a_client_on_the_host_reaches_every_server(start, tmp_path, kind):
    stack = start(kind, published=True)
    for port in stack.ports.values():
        with Client.tcp(port, host=stack.published_on) as stranger:
            assert stranger("PING").text.startswith("NOAUTH")

    hosts_file = Names(tmp_path)
    hosts_file.set(**dict.fromkeys(stack.ports, stack.published_on))
    with Writer(stack, hosts_file.wrapper) as writer:
        writer.write()
    with client_that_maps_names(kind, stack.published_on) as client:
        assert {key: client.get(key).decode() for key in writer.written} == writer.written

    login = base64.b64encode(f"default:{PASSWORD}".encode()).decode()
    with closing(HTTPConnection(stack.published_on, STATUS_PAGES[kind])) as browser:
        browser.request("GET", "/", headers={"Authorization": f"Basic {login}"})
        assert browser.getresponse().status == 200


@pytest.mark.parametrize("kind", PORTS)
def test_ports_are_on_loopback_and_there_is_no_default_password(request, image, tmp_path, kind):
    stack = Stack(kind, image, tmp_path, published=False)
    request.addfinalizer(stack.close)
    del stack.env["PUBLISH_ON"]
    # Compose 1.29 prints a port as one line with its address, and v2 as several.
    config = stack.compose("config")
    addresses = re.findall(r"- (\S+):\d+:\d+/tcp|host_ip: (\S+)", config)
    assert ["".join(found) for found in addresses] == ["127.0.0.1"] * (len(stack.ports) + 1)
    assert config.count("published:") == config.count("host_ip:")

    stack.env["OCHRE_REQUIREPASS"] = ""
    with pytest.raises(CommandError, match="set it to a password"):
        stack.up()
