-- How the host's objects look in Lua. Every check is the host's.
local host, shared = ...

local next, pcall, setmetatable, tostring, type = next, pcall, setmetatable, tostring, type
local collectgarbage, null, drop, refuse_record_write = collectgarbage, host.null, host.drop, host.refuseRecordWrite

local gmatch, rawget, raw_metatable = string.gmatch, rawget, shared.raw_metatable

local INHERITED = [[__add __sub __mul __div __mod __pow __unm __idiv __band __bor __bxor __shl __shr __bnot
  __concat __len __eq __lt __le __call __tostring __name]]

local function printable(key)
  return type(key) == "string" and key or tostring(key)
end

-- Gives the metatable. `members` lists, for each: its kind, its name, whether `pairs` shows it, and its function.
function shared.new_class(name, refuse_write, members, converts, is_live)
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

  if is_live then
    shared.part("live")(methods)
    return { __gc = drop }
  end

  local function next_field(object, key)
    if key == nil then key = first else key = following[key] end
    if key then return key, getters[key](object) end
  end

  local metatable = {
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
  if converts then shared.part("converts")(metatable, methods) end
  return metatable
end

-- What a function of the host's holds, so that the host hears when it is collected.
shared.held_function = { __gc = drop }

local function next_shown(view, key)
  return next(raw_metatable(view).__index, key)
end

local function pairs_shown(view) return next_shown, view, nil end

-- A read-only record is an empty table that shows the record through a copy of this metatable. The host knows such
-- a table by the second item of its metatable. `class` is the record's metatable from the prelude, if it has one.
function shared.new_template(field, class)
  local template = { [2] = null, __index = false, __pairs = pairs_shown }
  function template.__newindex(_, key) refuse_record_write(field, printable(key)) end
  if class then
    template.__metatable = class
    for name in gmatch(INHERITED, "%S+") do template[name] = rawget(class, name) or nil end
  end
  return template
end

function shared.show(record, template)
  local metatable = {}
  for key, value in next, template do metatable[key] = value end
  metatable.__index = record
  return setmetatable({}, metatable)
end

function shared.wrap_live(handle) return shared.show_live(handle) end

function shared.collect()
  -- fengari has no collector of its own, and raises an error.
  pcall(collectgarbage)
end
