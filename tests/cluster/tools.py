"""The programs that manage a cluster."""

import os
import subprocess

from harness import Product, tool
from harness.admin import LONGEST_RUN, admin

# A peer in Ochre's place shows whether a failure is the test's own.
SUBJECT = Product(os.environ.get("CLUSTER_SUBJECT", "ochre"))


def manage(*arguments, **options):
    """The report of an `ochre-admin cluster` that must succeed."""
    result = admin("cluster", *arguments, **options)
    assert (result.returncode, result.stderr) == (0, ""), result.stdout + result.stderr
    return result.stdout


def refusal(*arguments, **options):
    result = admin("cluster", *arguments, **options)
    assert result.returncode == 1, result.stdout + result.stderr
    return result.stderr


def redis_cli(*arguments, status=0):
    """The output of `redis-cli --cluster`."""
    command = [tool("redis-cli"), "--cluster", *map(str, arguments), "--cluster-yes"]
    # `fix` asks before it covers a slot, whatever its flags say.
    result = subprocess.run(
        command, input="yes\n", capture_output=True, text=True, timeout=LONGEST_RUN
    )
    output = result.stdout[-3000:] + result.stderr
    assert result.returncode == status, output
    return output
