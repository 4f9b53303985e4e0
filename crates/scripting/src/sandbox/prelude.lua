-- Builds the globals that scripts see. What is not named here is out of their reach.
--
-- LuaJIT has no read-only tables, so a script only ever holds a view: an empty table whose
-- metatable reads from the real one and refuses writes. The functions that go around metatables
-- are wrapped, to refuse a view or to read through it.

local native = ...
native.correct(_G)

local error, ipairs, next, pairs, select, type = error, ipairs, next, pairs, select, type

local READONLY = "Attempt to modify a readonly table"

-- Each view's real table.
local contents = {}

local function refuse_write()
  error(READONLY, 2)
end

local function view(real)
  local shown = {}
  contents[shown] = real
  return setmetatable(shown, { __index = real, __newindex = refuse_write, __metatable = false })
end

local strict = {
  __index = function(_, name)
    if type(name) ~= "string" and type(name) ~= "number" then
      error("Second argument to luaProtectedTableError must be a string or number", 2)
    end
    error("Script attempted to access nonexistent global variable '" .. name .. "'", 2)
  end,
}

-- The wrappers pass on their arguments as they came, and in a tail call, so that an error is worded
-- and placed as though the script had made the call itself.
local function refusing_views(write)
  return function(...)
    if contents[...] then
      error(READONLY, 0)
    end
    return write(...)
  end
end

local function reading_views(read)
  return function(...)
    local real = contents[...]
    if real then
      return read(real, select(2, ...))
    end
    return read(...)
  end
end

local next_through_views = reading_views(next)

-- Without a table, `next` raises the error that Lua 5.1 has for these two.
local function checked_pairs(...)
  local target = ...
  if target == nil then
    return next(...)
  elseif contents[target] then
    return next_through_views, target, nil
  end
  return pairs(target)
end

local function checked_ipairs(...)
  local target = ...
  if target == nil then
    return next(...)
  end
  return ipairs(target)
end

local can_yield, yield = coroutine.isyieldable, coroutine.yield
local function checked_yield(...)
  if not can_yield() then
    error("attempt to yield across metamethod/C-call boundary", 0)
  end
  return yield(...)
end

-- Adds to `library` the members of `source` that `names` lists.
local function keep(source, names, library)
  for name in string.gmatch(names, "%S+") do
    library[name] = source[name]
  end
  return library
end

local strings = keep(string, [[
  byte char dump find format gmatch gsub len lower match rep reverse sub upper
]], { gfind = string.gmatch })

local tables = keep(table, "concat foreachi getn maxn remove setn sort", {
  foreach = reading_views(table.foreach),
  insert = refusing_views(table.insert),
})

local numbers = keep(math, [[
  abs acos asin atan atan2 ceil cos cosh deg exp floor fmod frexp huge ldexp log log10 max min
  modf pi pow rad random randomseed sin sinh sqrt tan tanh
]], { mod = math.fmod })

local coroutines = keep(coroutine, "create resume running status wrap", { yield = checked_yield })

local api = view(native.api)

local globals = keep(_G, [[
  _VERSION assert collectgarbage error gcinfo getmetatable rawequal select tonumber tostring type
  unpack
]], {
  ipairs = checked_ipairs,
  load = native.load,
  loadstring = native.loadstring,
  next = next_through_views,
  pairs = checked_pairs,
  pcall = native.pcall,
  rawget = reading_views(rawget),
  rawset = refusing_views(rawset),
  setmetatable = refusing_views(setmetatable),
  xpcall = native.xpcall,

  bit = view(native.bit),
  cjson = view(native.cjson),
  cmsgpack = view(native.cmsgpack),
  coroutine = view(coroutines),
  math = view(numbers),
  os = view({ clock = os.clock }),
  redis = api,
  server = api,
  string = view(strings),
  struct = view(native.struct),
  table = view(tables),
})
setmetatable(globals, strict)

local loading_globals = setmetatable({
  redis = view(setmetatable(native.loading_redis, strict)),
  server = view(setmetatable(native.loading_server, strict)),
}, strict)

local string_metatable = getmetatable("")
string_metatable.__index = strings
string_metatable.__metatable = view({ __index = globals.string })

local environment = {}
local environment_metatable = {
  __index = globals,
  __newindex = refuse_write,
  __metatable = view({ __index = environment }),
}
contents[environment] = globals
globals._G = setmetatable(environment, environment_metatable)

-- A library's body and its functions share one environment, so what it shows is switched.
local function show_loading_globals(loading)
  environment_metatable.__index = loading and loading_globals or globals
end

return {
  environment = environment,
  globals = globals,
  show_loading_globals = show_loading_globals,
}
