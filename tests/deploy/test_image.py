"""The image by itself, under `docker run`."""

import json

import pytest

from deploy.commands import LABEL, CommandError, docker, run
from harness import wait_until
from harness.programs import ROOT

ALONE = "--network=none", f"--label={LABEL}"


def inspect(name):
    return json.loads(docker("inspect", name))[0]


@pytest.mark.parametrize(
    "command",
    [["--maxmemory", "1mb"], ["redis-server", "--maxmemory", "1mb"], ["/redis.conf"]],
    ids=["flags", "redis-server", "file"],
)
def test_the_command_may_be_written_as_for_the_redis_image(image, tmp_path, command):
    (tmp_path / "redis.conf").write_text("maxmemory 1mb\n")
    mount = f"--volume={tmp_path}/redis.conf:/redis.conf:ro"
    assert "1048576" in docker("run", "--rm", *ALONE, mount, image, *command, "--check-config")


def test_the_server_is_healthy_and_not_root_and_saves_in_its_volume(image):
    server = docker("run", "--detach", *ALONE, "--health-interval=200ms", image)
    run(ROOT / "docker/wait-until-ready", server)
    processes = docker("top", server, "-o", "pid,uid,comm").splitlines()
    assert ["999", "ochre-server"] in [line.split()[1:] for line in processes]

    docker("stop", server)
    assert inspect(server)["State"]["ExitCode"] == 0
    check = "ochre-admin", "check-rdb", "/data/dump.rdb"
    docker("run", "--rm", *ALONE, f"--volumes-from={server}", image, *check)


def test_a_server_that_does_not_answer_is_unhealthy(image):
    quick = "--health-interval=200ms", "--health-timeout=1s", "--health-start-period=1ms"
    server = docker("run", "--detach", *ALONE, *quick, image)
    wait_until(lambda: inspect(server)["State"]["Health"]["Status"] == "healthy")
    docker("kill", "--signal=STOP", server)
    wait_until(lambda: inspect(server)["State"]["Health"]["Status"] == "unhealthy")
    with pytest.raises(CommandError, match="unhealthy"):
        run(ROOT / "docker/wait-until-ready", server)


def test_waiting_for_a_server_that_cannot_start_gives_its_reason(image):
    server = docker("run", "--detach", *ALONE, "--env=OCHRE_MAXMEMORY=plenty", image)
    with pytest.raises(CommandError, match="OCHRE_MAXMEMORY"):
        run(ROOT / "docker/wait-until-ready", server)
