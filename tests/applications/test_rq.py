"""RQ, with two worker processes on one queue."""

import subprocess
import sys

from redis import Redis
from rq import Queue
from rq.job import Job

JOBS = 1000
# Seconds. Only a failing test waits this long.
DEADLINE = 120


def test_every_job_completes_once(ochre, servers):
    url = f"redis://127.0.0.1:{ochre.port}"
    connection = servers.enter_context(Redis.from_url(url))
    queue = Queue(connection=connection)
    jobs = queue.enqueue_many([Queue.prepare_data("operator.mul", (n, n)) for n in range(JOBS)])

    command = [sys.executable, "-m", "rq.cli", "worker", "--burst", "--quiet", "--url", url]
    command += ["--worker-class", "rq.worker.SimpleWorker"]
    workers = [servers.enter_context(subprocess.Popen(command)) for _ in range(2)]
    for worker in workers:
        servers.callback(worker.kill)
    assert [worker.wait(DEADLINE) for worker in workers] == [0, 0]

    jobs = Job.fetch_many([job.id for job in jobs], connection)
    results = [[result.return_value for result in job.results()] for job in jobs]
    assert results == [[n * n] for n in range(JOBS)]
    assert queue.finished_job_registry.count == JOBS
    assert (queue.count, queue.started_job_registry.count) == (0, 0)
