-- How live data looks in Lua: an empty table, whose metatable has the host's handle as its first item. Every check is
-- the host's.
local builtins, host, shared = ...

local error, next, rawget, setmetatable, type = builtins.error, builtins.next, builtins.rawget, builtins.setmetatable, builtins.type
local pcall, getinfo, insert, globals = shared.pcall, builtins.debug.getinfo, builtins.table.insert, builtins._G
local raw_metatable, null = shared.raw_metatable, host.null

-- What `getmetatable` gives. A deep copy that takes it over stays a plain table.
local SHOWN = { null }

-- The host's operations, which serve parts of every kind.
local get, has_item, keys, length, set, splice

local function index(part, key)
  local handle = raw_metatable(part)[1]
  local value = get(handle, key)
  if value == nil and type(key) == "number" and has_item(handle, key) then return null end
  return value
end

local function new_index(part, key, value)
  local handle = raw_metatable(part)[1]
  local ok, problem = pcall(set, handle, key, value)
  if ok then return end
  -- By now `table.insert` has shifted the later items, so the gap that it made is closed again.
  local caller = getinfo(2, "f")
  if caller and caller.func == insert then pcall(splice, handle, key - 1, 1) end
  error(problem, 0)
end

local function size(part) return length(raw_metatable(part)[1]) end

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
for name, for_live in next, { next = next_live, rawget = index, rawset = raw_set, rawlen = size } do
  local original = rawget(globals, name)
  if type(original) == "function" then
    globals[name] = function(...)
      if is_live((...)) then return for_live(...) end
      return original(...)
    end
  end
end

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
  length, set, splice = operations.tableLength, operations.tableSet, operations.splice
end
