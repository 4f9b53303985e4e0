"""Has a server evaluate Lua expressions, and gives each one's results or error as text."""

import re
from collections.abc import Sequence
from pathlib import Path

from harness import Client

RUNNER = Path(__file__).with_name("runner.lua").read_text()
CASES_PER_SCRIPT = 500
ADDRESS = re.compile(r"(table|function|thread): 0x[0-9a-f]+")


def answers(client: Client, cases: Sequence[str]) -> list[str]:
    """Each case has a line to itself, so the line that an error names is compared too."""
    found = []
    for start in range(0, len(cases), CASES_PER_SCRIPT):
        batch = cases[start : start + CASES_PER_SCRIPT]
        lines = [f"answer(function() return all({case}) end)\n" for case in batch]
        reply = client("EVAL", "".join([RUNNER, *lines, "return answers"]), 0)
        assert isinstance(reply, list), reply
        for line, text in enumerate(reply, RUNNER.count("\n") + 1):
            assert isinstance(text, bytes)
            answer = text.decode("latin-1").replace(f"user_script:{line}: ", "here: ")
            found.append(ADDRESS.sub(r"\1: address", answer))
    return found
