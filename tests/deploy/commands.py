"""Runs docker, make and cargo, and removes what one run of the tests has made in Docker."""

import os
import subprocess
import uuid
from collections.abc import Mapping
from pathlib import Path

from harness.programs import ROOT

# Starts the name of everything that this run makes. pytest's workers inherit it.
RUN = os.environ.setdefault("DEPLOY_RUN", f"ochre-test-{uuid.uuid4().hex[:8]}")
# Images pass their label on to the images and containers that are made from them.
LABEL = f"ochre.test={RUN}"


class CommandError(Exception):
    pass


def environment(extra: Mapping[str, str]) -> dict[str, str]:
    """Without the caller's settings for the server, for Compose, or for an outer make."""
    foreign = "OCHRE_", "COMPOSE_", "PUBLISH_ON", "IMAGE", "MAKEFLAGS", "ARGS"
    return {k: v for k, v in os.environ.items() if not k.startswith(foreign)} | dict(extra)


def run(*words: str | Path, env: Mapping[str, str] = {}, cwd: Path = ROOT) -> str:
    """Returns standard output."""
    outcome = subprocess.run(
        words,
        cwd=cwd,
        env=environment(env),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    if outcome.returncode != 0:
        output = (outcome.stdout + outcome.stderr)[-4000:]
        raise CommandError(f"{words} ended with status {outcome.returncode}:\n{output}")
    return outcome.stdout.strip()


def docker(*words: str | Path) -> str:
    return run("docker", *words)


def remove_labelled(label: str) -> None:
    """Removes the containers, networks and volumes with this label."""
    having = "--quiet", "--filter", f"label={label}"
    if containers := docker("container", "ls", "--all", *having).split():
        docker("container", "rm", "--force", "--volumes", *containers)
    for kind in "network", "volume":
        if made := docker(kind, "ls", *having).split():
            docker(kind, "rm", *made)


def remove_everything() -> None:
    remove_labelled(LABEL)
    docker("image", "prune", "--all", "--force", "--filter", f"label={LABEL}")
