-- How live data looks in Lua: an empty table, whose metatable has the host's handle as its first item. Every check is
-- the host's.
local builtins, host, shared = ...

local error, next, rawget, setmetatable, type = builtins.error, builtins.next, builtins.rawget, builtins.setmetatable, builtins.type
local pcall, getinfo, globals = shared.pcall, builtins.debug.getinfo, builtins._G
local insert, remove, sort = builtins.insert, builtins.remove, builtins.sort
local raw_metatable, null = shared.raw_metatable, host.null

-- What `getmetatable` gives. A deep copy that takes it over stays a plain table.
local SHOWN = { null }

-- The host's operations, which serve parts of every kind.
local get, has_item, keys, length, set, swap

-- `table.insert`, `table.remove` and `table.sort` move an item by reading and writing it, which would turn a date into
-- a number. So the host swaps the items in place of those writes. All three ask for the length first.
local last_length, last_read, first_of_pair

local function size(part)
  last_length, last_read, first_of_pair = length(raw_metatable(part)[1]), nil, nil
  return last_length
end

local function index(part, key)
  local handle = raw_metatable(part)[1]
  local value = get(handle, key)
  last_read = key
  if value == nil and type(key) == "number" and has_item(handle, key) then return null end
  return value
end

-- A gap moves down from the end, and the new item fills it. If that item is refused, the gap is closed again.
local function write_for_insert(handle, key, value)
  local is_shift = last_read == key - 1
  last_read = nil
  if is_shift then return swap(handle, key - 1, key) end
  local ok, problem = pcall(set, handle, key, value)
  if ok then return end
  if key <= last_length then
    for at = key, last_length do swap(handle, at, at + 1) end
    set(handle, last_length + 1, nil)
  end
  error(problem, 0)
end

-- The item moves up to the end, and is removed there.
local function write_for_remove(handle, key, value)
  if key < last_length then swap(handle, key, key + 1) else set(handle, key, value) end
end

-- Lua's sort writes only in pairs, each of which exchanges two items.
local function write_for_sort(handle, key)
  local first = first_of_pair
  first_of_pair = not first and key or nil
  if first then swap(handle, first, key) end
end

local WRITES = { [insert] = write_for_insert, [remove] = write_for_remove, [sort] = write_for_sort }

local function new_index(part, key, value)
  local caller = type(key) == "number" and getinfo(2, "f")
  local write = caller and WRITES[caller.func] or set
  write(raw_metatable(part)[1], key, value)
end

-- A traversal goes through the keys that the part had when it began.
local function traverse(part)
  local all, at = keys(raw_metatable(part)[1]), 0
  return function()
    while at < #all do
      at = at + 1
      local value = index(part, all[at])
      if value ~= nil then return all[at], value end
    end
    return nil
  end, part, nil
end

local function is_live(value)
  local metatable = type(value) == "table" and raw_metatable(value)
  return metatable and rawget(metatable, "__index") == index or false
end

-- `next` has no state of its own, so the metatable keeps the order of the keys.
local function next_live(part, key)
  local metatable = raw_metatable(part)
  local order = metatable[3]
  if key == nil or not (order and order.places[key]) then
    order = { keys = keys(metatable[1]), places = {} }
    for place, each in next, order.keys do order.places[each] = place end
    metatable[3] = order
  end
  local place = key == nil and 0 or order.places[key] or error("invalid key to 'next'", 2)
  for at = place + 1, #order.keys do
    local value = index(part, order.keys[at])
    if value ~= nil then return order.keys[at], value end
  end
  return nil
end

local function raw_set(part, key, value)
  set(raw_metatable(part)[1], key, value)
  return part
end

-- These four pass a metatable by, and would find the table empty.
local replacements = {}
for name, for_live in next, { next = next_live, rawget = index, rawset = raw_set, rawlen = size } do
  local original = rawget(globals, name)
  if type(original) == "function" then
    replacements[original] = function(...)
      if is_live((...)) then return for_live(...) end
      return original(...)
    end
    globals[name] = replacements[original]
  end
end
shared.part("relink")(replacements)

shared.is_live = is_live

function shared.show_live(handle)
  return setmetatable({}, {
    handle,
    null,
    __index = index,
    __newindex = new_index,
    __len = size,
    __pairs = traverse,
    __metatable = SHOWN,
  })
end

return function(operations)
  get, has_item, keys = operations.tableGet, operations.tableHasItem, operations.tableKeys
  length, set, swap = operations.tableLength, operations.tableSet, operations.tableSwap
end
