"""Lua's standard library and operators answer as Redis's do, but for what the manual lists.

LUA_SEED   the seed of the generated cases
LUA_CASES  how many calls of each function to generate
"""

import os

import pytest

from differential.lua.answers import answers
from differential.lua.cases import PARAMETERS, generate
from differential.lua.differences import RECOGNISERS, documented, explanation
from harness import Servers

SEED = int(os.environ.get("LUA_SEED", "1"))
CASES = int(os.environ.get("LUA_CASES", "150"))

FUNCTION_NAMES = """
local names = {}
for _, library in ipairs{'_G', 'bit', 'coroutine', 'math', 'os', 'string', 'table'} do
  for name, value in pairs(_G[library]) do
    if type(value) == 'function' and name ~= '__redis__err__handler' then
      names[#names + 1] = library == '_G' and name or library .. '.' .. name
    end
  end
end
return names
"""


@pytest.fixture(scope="module")
def redis():
    with Servers() as servers:
        yield servers.redis_8("--locale-collate", "C").client()


def test_cases_are_generated_for_every_function_that_either_server_has(redis, client):
    for server in (redis, client):
        assert {name.decode() for name in server("EVAL", FUNCTION_NAMES, 0)} == set(PARAMETERS)


def test_generated_cases_differ_only_as_the_manual_says(redis, client):
    cases = generate(SEED, CASES)
    compared = zip(cases, answers(redis, cases), answers(client, cases), strict=True)
    unlisted = [
        f"{case}\n  Redis {theirs!a}\n  Ochre {ours!a}"
        for case, theirs, ours in compared
        if theirs != ours and not explanation(case, theirs, ours)
    ]
    assert not unlisted, f"{len(unlisted)} differences:\n" + "\n".join(unlisted[:20])


def test_each_difference_in_the_manual_is_as_it_says(redis, client):
    def as_written(answer, expected):
        is_error = expected.startswith("…") and answer.startswith("error '")
        return expected if is_error and answer.endswith(f"{expected[2:]}'") else answer

    rows = documented()
    assert set(RECOGNISERS) <= {row.name for row in rows}
    for row in rows:
        [theirs], [ours] = answers(redis, [row.example]), answers(client, [row.example])
        assert row.redis != row.ochre
        assert (as_written(theirs, row.redis), as_written(ours, row.ochre)) == (
            row.redis,
            row.ochre,
        )


@pytest.mark.parametrize(
    "script",
    [
        "return ('abcdef'):sub(1, 9999999999)",
        "return (function(...) return #{...} end)(1, 2, nil, 4)",
        "return string.format('%s', nil)",
        "return tostring(math.log(8, 2))",
        "return tonumber('0b101') or 'no number'",
        "return error('at the end')",
        "local t = {} table.insert(t, 2^32 + 1, 'a') return t",
    ],
)
def test_a_whole_script_gets_the_reply_that_redis_gives(redis, client, script):
    assert client("EVAL", script, 0) == redis("EVAL", script, 0)
