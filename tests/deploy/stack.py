"""One of the compose files, as a project of the test's own."""

import fcntl
import ipaddress
import json
import os
import random
import shlex
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from deploy.commands import LABEL, RUN, docker, remove_labelled, run
from harness import Argument, Client, Reply
from harness.programs import ROOT

# It has what a shell, YAML, Compose or redis.conf might take for syntax.
PASSWORD = """--it's a "pa$$word" #\\"""
# Seconds for a failover. A sentinel that a busy machine has stalled does nothing for 30 of them.
PATIENCE = 120.0
COMPOSE = os.environ.get("COMPOSE", "docker-compose")

PORTS = {
    "standalone": {"ochre": 6379},
    "sentinel": {f"ochre-{n}": 6380 + n for n in (1, 2, 3)}
    | {f"sentinel-{n}": 26380 + n for n in (1, 2, 3)},
    "cluster": {f"node-{n}": 7000 + n for n in range(1, 7)},
}


class Stack:
    """Its network is internal, unless its ports are to be published."""

    def __init__(self, kind: str, image: str, folder: Path, published: bool) -> None:
        self.kind, self.image, self.ports = kind, image, PORTS[kind]
        self.data_nodes = [name for name in self.ports if not name.startswith("sentinel")]
        self.sentinels = [name for name in self.ports if name not in self.data_nodes]
        self.entrances = self.sentinels or self.data_nodes
        self.network = self._project = f"{RUN}-{uuid.uuid4().hex[:4]}"
        # Not 127.0.0.1, where a server of the machine's own may have the same port.
        self.published_on = f"127.{random.randint(1, 254)}.{random.randint(0, 255)}.1"
        self._label = f"com.docker.compose.project={self._project}"
        self._folder, self._override = ROOT / f"docker/ochre-{kind}", folder / "override.json"
        self.env = {
            "COMPOSE_PROJECT_NAME": self._project,
            "COMPOSE_FILE": f"compose.yaml:{self._override}",
            "IMAGE": image,
            "OCHRE_REQUIREPASS": PASSWORD,
            "PUBLISH_ON": self.published_on,
        }
        self._subnet = self._create_network(published)
        # Docker hands out the lowest addresses, so the test takes its own from further up.
        self._unused = (str(self._subnet[n]) for n in range(100, 250))
        self.addresses: dict[str, str] = {}
        self.move({name: self.spare_address() for name in self.ports})

    def _create_network(self, published: bool) -> ipaddress.IPv4Network:
        """Docker chooses a free subnet, but lets addresses be chosen only in one that was named."""
        create = ["network", "create", f"--label={self._label}", f"--label={LABEL}", self.network]
        create += [] if published else ["--internal"]
        with Path(__file__).open() as turn:
            # Another worker must not be given the subnet in between.
            fcntl.flock(turn, fcntl.LOCK_EX)
            docker(*create)
            subnet = json.loads(docker("inspect", self.network))[0]["IPAM"]["Config"][0]["Subnet"]
            docker("network", "rm", self.network)
            docker(*create, f"--subnet={subnet}")
        return ipaddress.IPv4Network(subnet)

    def spare_address(self) -> str:
        return next(self._unused)

    def move(self, addresses: Mapping[str, str]) -> None:
        """The next `up` makes these services anew, at these addresses."""
        self.addresses |= addresses
        # Docker would ask the machine's resolver for the name of a container that is away.
        isolated = {"dns": ["127.0.0.1"], "labels": [LABEL]}
        services: dict[str, object] = {"create": isolated} if self.kind == "cluster" else {}
        for name, address in self.addresses.items():
            services[name] = isolated | {"networks": {"default": {"ipv4_address": address}}}
        network = {"external": True, "name": self.network}
        volumes = {name: {"labels": [LABEL]} for name in self.ports}
        override = {"services": services, "networks": {"default": network}, "volumes": volumes}
        self._override.write_text(json.dumps(override))

    def up(self) -> None:
        run("make", "--assume-old=image", f"up-{self.kind}", env=self.env)

    def down(self) -> None:
        run("make", f"down-{self.kind}", env=self.env | {"OCHRE_REQUIREPASS": ""})

    def compose(self, *words: str) -> str:
        return run(*shlex.split(COMPOSE), *words, env=self.env, cwd=self._folder)

    def container(self, service: str) -> str:
        labels = self._label, f"com.docker.compose.service={service}"
        return docker("ps", "--all", "--quiet", *(f"--filter=label={label}" for label in labels))

    def inspect(self, service: str) -> Any:
        return json.loads(docker("inspect", self.container(service)))[0]

    def stop(self, service: str) -> int:
        """Returns the exit status."""
        docker("stop", self.container(service))
        return int(self.inspect(service)["State"]["ExitCode"])

    def start(self, service: str) -> None:
        docker("start", self.container(service))

    def disconnect(self, service: str) -> None:
        docker("network", "disconnect", self.network, self.container(service))

    def reconnect(self, service: str) -> None:
        place = f"--alias={service}", f"--ip={self.addresses[service]}"
        docker("network", "connect", *place, self.network, self.container(service))

    def connect(self, service: str) -> Client:
        """Straight to the container's address."""
        client = Client.tcp(self.ports[service], host=self.addresses[service])
        client("AUTH", PASSWORD)
        return client

    def ask(self, service: str, *command: Argument) -> Reply:
        with self.connect(service) as client:
            return client(*command)

    def info(self, service: str) -> dict[str, str]:
        with self.connect(service) as client:
            return client.info()

    def close(self) -> None:
        try:
            # pytest shows this only for a test that failed.
            for name in self.ports:
                if container := self.container(name):
                    print(f"--- log of {name}\n{docker('logs', '--tail=60', container)}")
        finally:
            remove_labelled(self._label)
