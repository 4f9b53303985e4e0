"""Builds the image, runs pytest with the given arguments, and removes all that the run has made."""

import os
import signal
import subprocess
import sys

from deploy import standins
from deploy.commands import RUN, environment, remove_everything
from harness.programs import ROOT

# The tests mostly wait for failovers, so more of them run at once than there may be cores.
WORKERS = 3


def build_image() -> str:
    print("Making stand-ins for the base images", flush=True)
    bases = {"BUILDER_IMAGE": standins.builder(), "RUNTIME_IMAGE": standins.runtime()}
    flags = " ".join(f"--build-arg {name}={base}" for name, base in bases.items())
    make = ["make", "image", f"IMAGE={RUN}", "PROFILE=dev", f"IMAGE_FLAGS=--network none {flags}"]
    subprocess.run(make, cwd=ROOT, env=environment({}), check=True)
    return RUN


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        env = environment({"DEPLOY_IMAGE": os.environ.get("DEPLOY_IMAGE") or build_image()})
        pytest = [sys.executable, "-m", "pytest", "tests/deploy", "--timeout=900"]
        pytest += [f"--numprocesses={WORKERS}", "--maxschedchunk=1", *sys.argv[1:]]
        return subprocess.run(pytest, cwd=ROOT, env=env).returncode
    finally:
        remove_everything()


sys.exit(main())
