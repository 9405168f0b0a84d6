-- Reads and writes a stopped plugin's variables for the debugger. Each variable is { name, text, reference, is true }.
local _ENV, _, shared = ...

local console, pcall = shared.part("console"), shared.pcall
local getinfo, getlocal, setlocal = shared.getinfo, shared.getlocal, shared.setlocal
local MAX_MEMBERS, PREVIEW_DEPTH = 1000, 2

-- By reference: a value, or a function that lists a scope. `listed` has the accessors that were last given for each.
local held, listed = {}, {}
-- The frame that is meant: its thread, and how many frames lie beneath it.
local thread, height
-- The thread that this script runs on.
local running

local function hold(value)
  held[#held + 1] = value
  return #held
end

local function variable(name, value)
  local ok, text = pcall(console.show, value, PREVIEW_DEPTH, true)
  local has_members = type(value) == "table" or type(value) == "userdata"
  return { name, ok and text or "<" .. tostring(text) .. ">", has_members and hold(value) or 0, value and true or false }
end

-- Levels count from the top, so they depend on who asks. This gives the level for its caller.
local function level_of(own_thread, own_height)
  local count = 0
  while getinfo(own_thread, count, "") do count = count + 1 end
  return count - 1 - own_height - (own_thread == running and 1 or 0)
end

-- Each of these gives a list of names, and an accessor for each name.
local function locals(own_thread, own_height)
  local names, accessors = {}, {}
  local level = level_of(own_thread, own_height)
  for index = 1, 255 do
    local name = getlocal(own_thread, level, index)
    if not name then break end
    if console.is_name(name) then
      if not accessors[name] then names[#names + 1] = name end
      accessors[name] = function(...)
        local now = level_of(own_thread, own_height)
        if select("#", ...) > 0 then setlocal(own_thread, now, index, (...)) end
        local _, value = getlocal(own_thread, now, index)
        return value
      end
    end
  end
  return names, accessors
end

local function upvalues(own_thread, own_height)
  local names, accessors = {}, {}
  local fn = getinfo(own_thread, level_of(own_thread, own_height), "f").func
  for index = 1, 255 do
    local name = shared.getupvalue(fn, index)
    if not name then break end
    if name ~= "_ENV" then names[#names + 1] = name end
    accessors[name] = console.upvalue_access(fn, index)
  end
  return names, accessors
end

local function fields(value)
  local names, accessors = {}, {}
  for key in console.each(value, true) do
    if #names == MAX_MEMBERS then break end
    local name = console.is_name(key) and key or "[" .. (type(key) == "table" and console.address(key) or console.show(key, 3, true)) .. "]"
    names[#names + 1] = name
    accessors[name] = function(...)
      if select("#", ...) > 0 then value[key] = ... end
      return value[key]
    end
  end
  return names, accessors
end

local function evaluate(code)
  local _, variables = upvalues(thread, height)
  for name, access in next, select(2, locals(thread, height)) do variables[name] = access end
  return (console.compile(code, variables, variables._ENV and variables._ENV() or _G)())
end

local requests = {}

function requests.scopes()
  local own_thread, own_height = thread, height
  return {
    { "Locals", "", hold(function() return locals(own_thread, own_height) end) },
    { "Upvalues", "", hold(function() return upvalues(own_thread, own_height) end) },
    { "Globals", "", hold(_G) },
  }
end

function requests.members(reference)
  local value, rows, names = held[reference], {}, nil
  if type(value) == "function" then names, listed[reference] = value() else names, listed[reference] = fields(value) end
  for at = 1, #names do
    local ok, member = pcall(listed[reference][names[at]])
    rows[at] = ok and variable(names[at], member) or { names[at], "<" .. tostring(member) .. ">" }
  end
  return rows
end

function requests.evaluate(code) return variable("", evaluate(code)) end

function requests.setMember(reference, name, code)
  if not listed[reference] then requests.members(reference) end
  local access = listed[reference][name] or error("there is no variable " .. name, 0)
  return variable(name, access(evaluate(code)))
end

function requests.release() held, listed, thread, running = {}, {}, nil, nil end

return function(own_running, own_thread, own_height, name, ...)
  running, thread, height = own_running, own_thread, own_height
  return requests[name](...)
end
