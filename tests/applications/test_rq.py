"""RQ, with two worker processes on one queue."""

import subprocess
import sys

from redis import Redis
from rq import Queue
from rq.job import Job

from harness import wait_until

JOBS = 1000
# Seconds. Only a failing test waits this long.
DEADLINE = 120


def test_every_job_completes_once(ochre, servers):
    url = f"redis://127.0.0.1:{ochre.port}"
    connection = servers.enter_context(Redis.from_url(url))
    queue = Queue(connection=connection)
    jobs = queue.enqueue_many([Queue.prepare_data("operator.mul", (n, n)) for n in range(JOBS)])

    command = [sys.executable, "-m", "rq.cli", "worker", "--quiet", "--url", url]
    command += ["--worker-class", "rq.worker.SimpleWorker"]
    for _ in range(2):
        # Killed and not awaited, since a worker's own exit can idle for a minute.
        servers.callback(servers.enter_context(subprocess.Popen(command)).kill)
    wait_until(lambda: queue.finished_job_registry.count == JOBS, "every job", DEADLINE)

    jobs = Job.fetch_many([job.id for job in jobs], connection)
    results = [[result.return_value for result in job.results()] for job in jobs]
    assert results == [[n * n] for n in range(JOBS)]
    assert (queue.count, queue.started_job_registry.count) == (0, 0)
