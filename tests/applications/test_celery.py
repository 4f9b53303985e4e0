"""Celery, with the server as both its broker and its result backend."""

import subprocess
import sys
from pathlib import Path

from applications.celery_squares import app, square
from harness import wait_until

JOBS = 1000
# Seconds. Only a failing test waits this long.
DEADLINE = 120


def test_every_task_completes_and_is_acknowledged(ochre, client, servers, monkeypatch):
    monkeypatch.setenv("CELERY_BROKER_URL", f"redis://127.0.0.1:{ochre.port}/0")
    monkeypatch.setenv("CELERY_RESULT_BACKEND", f"redis://127.0.0.1:{ochre.port}/1")
    command = [sys.executable, "-m", "celery", "--quiet", "--app", "celery_squares", "worker"]
    command += ["--pool", "solo", "--without-mingle"]
    worker = servers.enter_context(subprocess.Popen(command, cwd=Path(__file__).parent))
    servers.callback(worker.kill)

    with app:
        pending = [square.delay(number) for number in range(JOBS)]
        assert [result.get(DEADLINE) for result in pending] == [n * n for n in range(JOBS)]
        assert list(app.control.ping(timeout=DEADLINE, limit=1)[0].values()) == [{"ok": "pong"}]

    wait_until(lambda: client("EXISTS", "celery", "unacked") == 0, "the last acknowledgement")
