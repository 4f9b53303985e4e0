"""`lua-memory-limit`: garbage does not count, and nothing that a script builds escapes it."""

from pathlib import Path

import pytest

from harness import OK, Error, wait_until
from harness.usage import peak_resident_bytes

MB = 1 << 20
LIMIT = 8 * MB


def is_refusal(reply):
    return isinstance(reply, Error) and "not enough memory within 'lua-memory-limit'" in reply.text


@pytest.fixture
def ochre(servers):
    return servers.ochre("--lua-memory-limit", LIMIT)


def test_a_loop_that_holds_one_large_value_runs_to_its_end(servers):
    client = servers.ochre("--lua-memory-limit", "30mb").client()
    client("SET", "key", b"x" * 3 * MB)
    script = "local s for i = 1, 100 do s = redis.call('GET', 'key') .. i end return #s"
    assert client("EVAL", script, 0) == 3 * MB + 3


# Each makes a value of about a tenth of the limit, from the string `s` and the number `i`.
MAKERS = {
    "concatenation": "s .. i",
    "rep": "('x'):rep(#s + i)",
    "sub": "s:sub(i)",
    "upper": "s:sub(i):upper()",
    "format": "('%s%d'):format(s, i)",
    "gsub": "s:gsub('^x', i)",
    "table.concat": "table.concat({s, i})",
    "table growth": "(function() local t = {} for j = 1, 4e4 do t[j] = j end return t end)()",
    "coroutine": "coroutine.wrap(function() return s .. i end)()",
    "pcall": "select(2, assert(pcall(table.concat, {s, i})))",
    "reply": "redis.call('GETRANGE', 'key', i, -1)",
    "arguments": "redis.call('EXISTS', s .. i, s)",
    "cjson": "cjson.decode(cjson.encode({s:sub(i, 1e5)})), s .. i",
    "cmsgpack": "cmsgpack.unpack(cmsgpack.pack(s:sub(i)))",
    "struct": "struct.pack('c0i', s, i)",
    "loadstring": "loadstring('return [[' .. s:sub(i, 1e5) .. ']]'), s .. i",
}


def test_garbage_from_any_source_is_collected_before_a_script_is_refused(client):
    client("SET", "key", b"x" * (LIMIT // 10))

    def run(maker):
        # With the collector held back, only the limit can prompt a collection.
        loop = f"for i = 1, 20 do collectgarbage('stop') local made, more = {maker} end"
        return client("EVAL", f"local s = redis.call('GET', 'key') {loop} return 1", 0)

    assert {name: run(maker) for name, maker in MAKERS.items()} == dict.fromkeys(MAKERS, 1)


def test_a_function_reuses_the_room_of_what_its_last_call_dropped(client):
    library = """#!lua name=lib
        local held
        redis.register_function('swap', function(_, args)
            held = nil
            held = args[1]:rep(5e6)
            return #held
        end)"""
    client("FUNCTION", "LOAD", library)
    assert [client("FCALL", "swap", 0, letter) for letter in "abc"] == [5_000_000] * 3


def test_what_a_script_holds_is_still_refused_and_the_error_can_be_caught(client):
    hoard = "for i = 1, 12 do t[i] = s .. i end"
    start = "local t, s = {}, ('x'):rep(1e6)"
    assert is_refusal(client("EVAL", f"{start} {hoard}", 0))
    script = f"{start} local _, why = pcall(function() {hoard} end) t = nil return {{why, #(s..s)}}"
    assert client("EVAL", script, 0) == [b"not enough memory", 2_000_000]


def test_a_script_that_keeps_running_out_of_memory_can_be_killed(servers):
    server = servers.ochre("--lua-memory-limit", LIMIT, "--busy-reply-threshold", 10)
    caller, other = server.client(), server.client()
    grow = "pcall(function() local more = s .. 'x' end)"
    caller.send("EVAL", f"local s = ('x'):rep(3e6) while true do {grow} end", 0)
    wait_until(lambda: other("SCRIPT", "KILL") == OK, "the script to be busy")
    assert "killed by user" in caller.read().text


PRELUDE = """
local function times(count, value)
  local list = {}
  for i = 1, count do list[i] = value end
  return list
end
local many = times(100, (' '):rep(1e6))
"""

# Unbounded, each would take ten times the limit or more.
OVERSIZED = {
    "shared values": "return #redis.call('MGET', unpack(times(100, 'string')))",
    "copied values": "return #redis.pcall('MGET', unpack(times(7000, 'short')))",
    "fields": "return #redis.call('HMGET', 'hash', unpack(times(100, 'field')))",
    "random draws": "return #redis.call('HRANDFIELD', 'hash', -100, 'WITHVALUES')",
    "arguments": "return redis.call('DEL', unpack(many))",
    "result": "return many",
    "cmsgpack": "return #cmsgpack.pack(many)",
    "struct": "return #struct.pack(('s'):rep(100), unpack(many))",
    "format": "return #('%s'):rep(100):format(unpack(many))",
    "load": "error(select(2, load(function() return table.remove(many) end)), 0)",
}


@pytest.mark.parametrize("script", OVERSIZED.values(), ids=OVERSIZED)
def test_nothing_large_is_built_outside_the_limit(ochre, client, script):
    client("MSET", "string", b"x" * MB, "short", b"x" * 15_000)
    client("HSET", "hash", "field", b"x" * MB)
    before = peak_resident_bytes(ochre.pid)
    assert is_refusal(client("EVAL", PRELUDE + script, 0))
    assert peak_resident_bytes(ochre.pid) - before < 5 * LIMIT
    assert client("EVAL", "return #redis.call('GET', 'string')", 0) == MB


@pytest.mark.parametrize(
    ("size", "expression"),
    [
        (8 * LIMIT, "redis.call('HSCAN', 'hash', 0)"),
        (7 * MB, "cjson.encode(redis.call('HGET', 'hash', 'field'))"),
        (7 * MB, "('%q'):format(redis.call('HGET', 'hash', 'field'))"),
    ],
)
def test_one_value_is_not_copied_or_escaped_beyond_the_limit(ochre, client, size, expression):
    client("HSET", "hash", "field", bytes(size))
    # Makes the peak the present size.
    Path(f"/proc/{ochre.pid}/clear_refs").write_text("5")
    before = peak_resident_bytes(ochre.pid)
    assert is_refusal(client("EVAL", f"return #{expression}", 0))
    assert peak_resident_bytes(ochre.pid) - before < 4 * LIMIT


def test_a_write_whose_reply_is_too_large_stays_and_is_logged(servers):
    server = servers.ochre("--lua-memory-limit", LIMIT, "--appendonly", "yes")
    client = server.client()
    client("RPUSH", "list", *[b"x" * MB] * 12)
    assert is_refusal(client("EVAL", "return #redis.call('LPOP', 'list', 10)", 0))
    server.restart()
    assert server.client()("LLEN", "list") == 2
