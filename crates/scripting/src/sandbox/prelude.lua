-- Builds the globals that scripts see. What is not named here is out of their reach.
--
-- LuaJIT has no read-only tables, so a script only ever holds a view: an empty table whose
-- metatable reads from the real one and refuses writes. The functions that go around metatables
-- are wrapped, to refuse a view or to read through it.

local native = ...
local error, next, pairs, rawget, rawset = error, next, pairs, rawget, rawset
local setmetatable, type, concat, insert = setmetatable, type, table.concat, table.insert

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

local function refusing_views(write)
  return function(target, ...)
    if contents[target] then
      error(READONLY, 0)
    end
    return write(target, ...)
  end
end

local function next_through_views(target, key)
  return next(contents[target] or target, key)
end

local function pairs_through_views(target)
  if contents[target] then
    return next_through_views, target, nil
  end
  return pairs(target)
end

-- A table whose __tostring is tostring itself would loop inside LuaJIT, where nothing can stop it.
local tostring, table_to_string = tostring, native.supervised(tostring)
local function bounded_tostring(...)
  if type((...)) == "table" then
    return table_to_string(...)
  end
  return tostring(...)
end

local function load_text(reader, name)
  local pieces = {}
  for piece in reader do
    if piece == "" then
      break
    elseif type(piece) ~= "string" and type(piece) ~= "number" then
      return nil, "reader function must return a string"
    end
    pieces[#pieces + 1] = piece
  end
  return native.loadstring(concat(pieces), name or "=(load)")
end

-- Adds to `library` the members of `source` that `names` lists.
local function keep(source, names, library)
  for name in string.gmatch(names, "%S+") do
    library[name] = source[name]
  end
  return library
end

local strings = keep(string, "byte char dump find gmatch len lower match rep reverse sub upper", {
  format = native.bounded(string.format),
  gfind = string.gmatch,
  gsub = native.bounded(string.gsub),
})

local tables = keep(table, "concat foreach foreachi getn maxn remove", {
  insert = refusing_views(insert),
  sort = native.bounded(table.sort),
})

local numbers = keep(math, [[
  abs acos asin atan atan2 ceil cos cosh deg exp floor fmod frexp huge ldexp log log10 max min
  modf pi pow rad sin sinh sqrt tan tanh
]], { mod = math.fmod, random = native.random, randomseed = native.randomseed })

local wrap = coroutine.wrap
local coroutines = keep(coroutine, "create running status yield", {
  resume = native.supervised(coroutine.resume),
  wrap = function(body)
    return native.supervised(wrap(body))
  end,
})

local api = view(native.api)

local globals = keep(_G, [[
  _VERSION assert error gcinfo getmetatable ipairs rawequal select tonumber type unpack
]], {
  collectgarbage = native.undone(collectgarbage),
  load = load_text,
  loadstring = native.loadstring,
  next = next_through_views,
  pairs = pairs_through_views,
  pcall = native.pcall,
  rawget = function(target, key)
    return rawget(contents[target] or target, key)
  end,
  rawset = refusing_views(rawset),
  setmetatable = refusing_views(setmetatable),
  tostring = bounded_tostring,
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
