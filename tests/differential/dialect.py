"""Every place where Valkey 9, the oracle, is known to differ from Redis 7.2, which Ochre follows.

Options that only Valkey 9 has need no entry: no family sends them.
"""

import re
from typing import Any

from harness.dataset import Dataset
from harness.resp import Error, Reply

# A pattern in one of Valkey's errors, and what Redis says there.
WORDING: list[tuple[str, str]] = [
    (r"^NOSCRIPT No matching script\.$", "NOSCRIPT No matching script. Please use EVAL."),
    (r"(?s)^ERR member .* does not exist$", "ERR could not decode requested zset member"),
]

# Valkey abandons a transaction that holds one of these, where Redis only refuses the command.
NOT_SENT_IN_TRANSACTIONS = (b"MULTI", b"WATCH")


def in_redis_words(reply: Reply) -> Reply:
    if not isinstance(reply, Error):
        return reply
    text = reply.text
    for valkey, redis in WORDING:
        text = re.sub(valkey, redis, text)
    return Error(text)


def without_lag(dataset: Dataset) -> Dataset:
    """Ochre has a group's lag from Redis 8, and test_stream_lag.py compares it with that."""
    streams: list[Any] = [entry.value for entry in dataset.values() if entry.type == "stream"]
    for _, groups in streams:
        for group, _, _ in groups:
            del group[b"lag"]
    return dataset
