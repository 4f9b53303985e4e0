-- Goes before the cases of one script: what they may use, and how their results become text.

local INF, NAN, NEGATIVE_ZERO, ONE, NIL = math.huge, math.huge - math.huge, -1 / math.huge, 1, nil
local LONG = ("x"):rep(9000)
local function id(...) return ... end
local function NOTHING() end
local function FAIL() error("failed") end
local function YIELD(...) return id(coroutine.yield(...)) end
local function DESCENDING(a, b) return a > b end
local function BY_PARITY(a, b) return a % 2 < b % 2 end
local IDENTITY, THREAD, DEAD = id, coroutine.create(NOTHING), coroutine.create(NOTHING)
coroutine.resume(DEAD)

local function all(...) return { n = select("#", ...), ... } end

-- The table that a case may change, which is shown after its results.
local kept
local function keep(t)
  kept = t
  return t
end

local function drain(step, state, key)
  local seen = {}
  for a, b in step, state, key do seen[#seen + 1] = { a, b } end
  return seen
end

local function count(first, last, step)
  local seen = {}
  for i = first, last, step do
    seen[#seen + 1] = i
    if #seen == 3 then break end
  end
  return seen
end

local function reader(...)
  local pieces, read = all(...), 0
  return function()
    read = read + 1
    return pieces[read]
  end
end

local function run(chunk, problem)
  if chunk then return id(pcall(chunk, 2)) end
  return problem
end

local function resumed(body, ...) return id(coroutine.resume(coroutine.create(body), ...)) end

local function show(value, depth)
  if value ~= value then
    return "nan"
  elseif type(value) == "number" then
    return ("%.17g"):format(value)
  elseif type(value) == "string" then
    return "'" .. value .. "'"
  elseif type(value) == "boolean" then
    return tostring(value)
  elseif type(value) ~= "table" or depth == 3 or value == string then
    return type(value)
  end
  local fields = {}
  for key, field in pairs(value) do
    fields[#fields + 1] = show(key, 3) .. "=" .. show(field, depth + 1)
  end
  table.sort(fields)
  return "{" .. table.concat(fields, " ") .. "}"
end

local answers = {}
local function answer(case)
  kept = nil
  math.randomseed(1)
  local succeeded, results = pcall(case)
  local shown = {}
  if succeeded then
    for i = 1, results.n do shown[i] = show(results[i], 0) end
    shown[#shown + 1] = kept and "leaving " .. show(kept, 0)
  else
    shown[1] = "error " .. show(results, 0)
  end
  answers[#answers + 1] = table.concat(shown, ", ")
end
