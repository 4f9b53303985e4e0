"""A write that gives blocked readers nothing does not run their commands again."""

import pytest

from harness import wait_until


@pytest.mark.parametrize(
    "write", [("EXPIRE", "s", 100), ("XDEL", "s", 1), ("XTRIM", "s", "MAXLEN", 0)]
)
def test_a_reader_of_a_group_is_left_alone(ochre, client, write):
    client.pipeline([("XADD", "s", 1, "a", "b"), ("XGROUP", "CREATE", "s", "g", "$")])
    reader = ochre.client()
    reader.send("XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", "s", ">")
    wait_until(lambda: client("XINFO", "CONSUMERS", "s", "g"), "the reader to block")
    # Running its command again would bring the consumer back.
    assert client.pipeline([("XGROUP", "DELCONSUMER", "s", "g", "c"), write]) == [0, 1]
    assert client("XINFO", "CONSUMERS", "s", "g") == []
    client("XADD", "s", 2, "a", "b")
    assert reader.read() == [[b"s", [[b"2-0", [b"a", b"b"]]]]]
