-- Decodes ARGV[2] with the library ARGV[1], and fails if the value does not survive encoding.

-- cjson keeps 14 digits. cmsgpack stops at 16 levels, and a table is a new key when decoded.
local function holds(a, b, depth)
  if depth > 15 then return true end
  if type(a) ~= type(b) then return false end
  if type(a) == 'number' then
    return a == b or (a ~= a and b ~= b) or math.abs(a - b) <= math.abs(a) * 1e-13
  end
  if type(a) ~= 'table' then return a == b end
  for key, value in pairs(a) do
    if type(key) ~= 'table' and not holds(value, b[key], depth + 1) then return false end
  end
  return true
end

local function round_trip(decode, encode)
  local decoded, value = pcall(decode, ARGV[2])
  if not decoded then return end
  local encoded, text = pcall(encode, value)
  if not encoded then return end
  local is_read, again = pcall(decode, text)
  -- A key below the 16th level has become nil.
  if not is_read and string.find(again, 'table index is nil') then return end
  assert(is_read, again)
  assert(holds(value, again, 0) and holds(again, value, 0), 'the value has changed')
end

if ARGV[1] == 'cjson' then
  round_trip(cjson.decode, cjson.encode)
elseif ARGV[1] == 'cmsgpack' then
  pcall(cmsgpack.unpack_limit, ARGV[2], 2, 1)
  round_trip(cmsgpack.unpack, cmsgpack.pack)
else
  local format, data = string.match(ARGV[2], '^([^\n]*)\n?(.*)')
  local values = {pcall(struct.unpack, format, data)}
  if not values[1] then return end
  local read = table.remove(values) - 1
  local packed, bytes = pcall(struct.pack, format, unpack(values, 2))
  local is_fixed, size = pcall(struct.size, format)
  assert(not is_fixed or (packed and size == read and size == #bytes), 'the sizes differ')
end
