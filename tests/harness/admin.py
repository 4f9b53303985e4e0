"""Running `ochre-admin`."""

import os
import subprocess
from collections.abc import Mapping

from harness.programs import built
from harness.server import Flag

# Seconds.
LONGEST_RUN = 200


def launch_admin(
    *arguments: Flag, env: Mapping[str, Flag] | None = None, stderr: int = subprocess.PIPE
) -> subprocess.Popen[str]:
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("OCHRE_", "REDISCLI_"))}
    return subprocess.Popen(
        [built("ochre-admin"), *map(str, arguments)],
        env=inherited | {name: str(value) for name, value in (env or {}).items()},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
    )


def admin(
    *arguments: Flag, env: Mapping[str, Flag] | None = None
) -> subprocess.CompletedProcess[str]:
    with launch_admin(*arguments, env=env) as process:
        try:
            output, errors = process.communicate(timeout=LONGEST_RUN)
        finally:
            process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)
