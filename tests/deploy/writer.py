"""Writes through application.py, and remembers what was acknowledged."""

import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from deploy.commands import LABEL
from deploy.stack import PASSWORD, PATIENCE, Stack
from harness import wait_until

APPLICATION = Path(__file__).with_name("application.py")


class Writer:
    def __init__(self, stack: Stack, wrapper: Sequence[str | Path]) -> None:
        seeds = [f"{name}:{stack.ports[name]}" for name in stack.entrances]
        self._process = subprocess.Popen(
            [*wrapper, sys.executable, APPLICATION, stack.kind, *seeds],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._send(PASSWORD)
        self.written: dict[str, str] = {}

    @classmethod
    def beside(cls, stack: Stack) -> Self:
        """In a container on the stack's network, which borrows this machine's Python."""
        borrowed = {"/usr", "/lib", sys.base_prefix, sys.prefix, str(APPLICATION)}
        mounts = [f"--volume={path}:{path}:ro" for path in borrowed]
        place = f"--network={stack.network}", f"--ip={stack.spare_address()}", "--dns=127.0.0.1"
        plain = "--user=0", "--no-healthcheck", "--entrypoint=", f"--label={LABEL}"
        return cls(stack, ["docker", "run", "--rm", "-i", *plain, *place, *mounts, stack.image])

    def write(self) -> None:
        """Enough new keys to reach every shard."""
        for n in range(len(self.written), len(self.written) + 30):
            assert self._insist("SET", f"key:{n}", f"value {n}") is True
            self.written[f"key:{n}"] = f"value {n}"

    def read(self) -> dict[str, object]:
        return {key: self._insist("GET", key) for key in self.written}

    def _insist(self, *command: str) -> object:
        def attempt() -> list[object]:
            self._send(command)
            assert self._process.stdout
            answer = json.loads(self._process.stdout.readline())
            if "error" in answer:
                print(command, answer["error"])
            return [answer["reply"]] if "reply" in answer else []

        return wait_until(attempt, f"the client to recover for {command}", PATIENCE)[0]

    def _send(self, value: object) -> None:
        print(json.dumps(value), file=self._process.stdin, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate(timeout=PATIENCE)
