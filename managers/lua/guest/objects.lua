-- How the host's objects look in Lua. Every check is the host's.
local host, shared = ...

local next, pcall, setmetatable, tostring, type = next, pcall, setmetatable, tostring, type
local collectgarbage, null, drop, refuse_record_write = collectgarbage, host.null, host.drop, host.refuseRecordWrite

local function printable(key)
  return type(key) == "string" and key or tostring(key)
end

-- Gives the metatable. `members` lists, for each: its kind, its name, whether `pairs` shows it, and its function.
function shared.new_class(name, refuse_write, members)
  local kinds = { get = {}, set = {}, call = {} }
  local getters, setters, methods = kinds.get, kinds.set, kinds.call
  local first, last, following = nil, nil, {}
  for at = 1, #members, 4 do
    local key = members[at + 1]
    kinds[members[at]][key] = members[at + 3]
    if members[at + 2] then
      if last then following[last] = key else first = key end
      last = key
    end
  end

  local function next_field(object, key)
    if key == nil then key = first else key = following[key] end
    if key then return key, getters[key](object) end
  end

  return {
    __name = name,
    __metatable = false,
    __gc = drop,
    __index = function(object, key)
      local get = getters[key]
      if get then return get(object) end
      return methods[key]
    end,
    __newindex = function(object, key, value)
      local set = setters[key]
      if set then return set(object, value) end
      return refuse_write(printable(key))
    end,
    __pairs = function(object) return next_field, object, nil end,
  }
end

-- What a function of the host's holds, so that the host hears when it is collected.
shared.held_function = { __gc = drop }

-- The host knows such a table by the first two items of its metatable.
function shared.read_only(record, field)
  return setmetatable({}, {
    record,
    null,
    __index = record,
    __newindex = function(_, key) refuse_record_write(field, printable(key)) end,
    __pairs = function() return next, record, nil end,
  })
end

function shared.collect()
  -- fengari has no collector of its own, and raises an error.
  pcall(collectgarbage)
end
