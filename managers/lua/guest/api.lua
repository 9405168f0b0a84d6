-- The plugin's `api`: the host's functions, and what only Lua needs around them. Every check is the host's.
local host, shared = ...

local error, next, pcall, tostring, type = error, next, pcall, tostring, type
local natives, call_dependency = host.api, host.callDependency

local api = { null = host.null }

for path, fn in next, natives do
  local group, name = path:match("^(.*)%.(.*)$")
  if group then
    api[group] = api[group] or {}
    api[group][name] = fn
  else
    api[path] = fn
  end
end

function api.valid(object)
  if shared.is_live and shared.is_live(object) then return natives.valid(object) end
  return (type(object) == "userdata" or type(object) == "function") and natives.valid(object)
end

function api.system()
  local facts = natives.system()
  facts.memory_mb = facts.memoryMb
  facts.memoryMb = nil
  return facts
end

-- An event that nobody registered ignores any filter, even one that cannot cross to the host. No other event takes `false`.
local function listen(event, listener, filter)
  if filter == nil then return natives.on(event, listener) end
  local crossed, outcome = pcall(natives.on, event, listener, filter)
  if crossed then return outcome end
  local ignored, remove = pcall(natives.on, event, listener, false)
  return ignored and remove or error(outcome, 0)
end

-- What removes a listener is a function of the plugin's own, which takes any arguments.
function api.on(event, listener, filter)
  local remove = listen(event, listener, filter)
  shared.entry_points[listener] = true
  return function()
    if listener then shared.entry_points[listener] = nil end
    listener = nil
    remove()
  end
end

function api.clear_timeout(timer)
  if type(timer) == "number" then natives.clear_timeout(timer) end
end
api.clear_interval = api.clear_timeout

local function as_text(fields)
  if type(fields) ~= "table" then return fields ~= nil and tostring(fields) or nil end
  local plain = {}
  for key, value in pairs(fields) do plain[tostring(key)] = type(value) == "number" and value or tostring(value) end
  return plain
end

for level, log in next, api.log do
  api.log[level] = function(message, fields)
    if type(message) ~= "table" or getmetatable(message) and not (shared.is_live and shared.is_live(message)) then message = tostring(message) end
    -- Logging does not fail over what cannot cross to the host.
    if not pcall(log, message, fields) then log(tostring(message), as_text(fields)) end
  end
end

function api.call_function_depend(id, version, name, ...)
  natives.plugin(id, version)
  return call_dependency(id, name, ...)
end

function api.call_function_optional_depend(id, version, name, ...)
  if not natives.plugin(id, version) then return false, nil end
  return true, call_dependency(id, name, ...)
end

shared.api = api
