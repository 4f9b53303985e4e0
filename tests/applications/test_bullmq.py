"""BullMQ, whose every step is a Lua script, from its Python package."""

import asyncio
from collections import Counter

from bullmq import Queue, Worker

JOBS = 1000
DELAY_MS = 200
# Seconds. Only a failing test waits this long.
DEADLINE = 120


def options(number):
    """A quarter each of plain, delayed, prioritised and retried jobs."""
    return [
        {},
        {"delay": DELAY_MS},
        {"priority": 1 + number * 7 % 50},
        {"attempts": 3, "backoff": {"type": "fixed", "delay": 10}},
    ][number % 4]


async def work(url):
    """Runs every job. Gives the attempts in the order they began, the results and the counts."""
    attempts, results, finished = [], {}, asyncio.Event()

    async def process(job, _token):
        attempts.append(job)
        if job.attemptsMade + 1 < options(job.data["number"]).get("attempts", 1):
            raise RuntimeError("not yet")
        return {"square": job.data["number"] ** 2}

    def completed(job, result):
        results[job.data["number"]] = result["square"]
        if len(results) == JOBS:
            finished.set()

    queue = Queue("squares", {"connection": url})
    for number in range(JOBS):
        await queue.add("square", {"number": number}, options(number))
    # One job at a time, so that jobs begin in the order in which the queue gave them out.
    worker = Worker("squares", process, {"connection": url, "concurrency": 1})
    worker.on("completed", completed)
    try:
        await asyncio.wait_for(finished.wait(), DEADLINE)
        return attempts, results, await queue.getJobCounts()
    finally:
        await worker.close(force=True)
        await queue.close()


def test_delayed_prioritised_and_retried_jobs_all_complete(ochre):
    attempts, results, counts = asyncio.run(work(f"redis://127.0.0.1:{ochre.port}"))

    assert results == {number: number**2 for number in range(JOBS)}
    assert {state: count for state, count in counts.items() if count} == {"completed": JOBS}
    numbers = [job.data["number"] for job in attempts]
    assert Counter(numbers) == {n: options(n).get("attempts", 1) for n in range(JOBS)}

    priorities = [options(n)["priority"] for n in numbers if "priority" in options(n)]
    assert priorities == sorted(priorities)
    delayed = [job for job in attempts if "delay" in options(job.data["number"])]
    assert min(job.processedOn - job.timestamp for job in delayed) >= DELAY_MS
