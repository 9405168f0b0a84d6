-- Runs code for a console, and writes values as text.
local _ENV, _, shared = ...

local getupvalue, upvaluejoin, pcall = shared.getupvalue, shared.upvaluejoin, shared.pcall
local MAX_DEPTH, MAX_MEMBERS, MAX_TEXT = 3, 100, 16 * 1024

local OWN_SOURCE = shared.getinfo(1, "S").source

-- With `is_viewing`, this gives no metamethod that the plugin wrote.
local function metamethod(value, name, is_viewing)
  local metatable = shared.raw_metatable(value)
  local found = metatable and rawget(metatable, name)
  if not is_viewing then return found end
  if type(found) ~= "function" then return nil end
  local info = shared.getinfo(found, "S")
  return (info.source == OWN_SOURCE or info.what == "C" and type(value) == "userdata") and found or nil
end

local function address(value) return string.format("%s: %p", type(value), value) end

-- Iterates as `pairs` does, also over the host's objects, whose metatables are hidden.
local function each(value, is_viewing)
  local own = metamethod(value, "__pairs", is_viewing)
  if own then return own(value) end
  if type(value) == "table" then return next, value, nil end
  return function() end
end

local function is_name(key) return type(key) == "string" and string.find(key, "^[%a_][%w_]*$") end

local function show(value, depth, is_viewing)
  local kind = type(value)
  if kind == "string" then
    -- A string is shown whole or not at all, since the host cannot hide half a secret.
    return #value > MAX_TEXT and "<" .. #value .. " bytes>" or (string.gsub(string.format("%q", value), "\\\n", "\\n"))
  end
  if metamethod(value, "__tostring", is_viewing) then return tostring(value) end
  if kind ~= "table" and not metamethod(value, "__pairs", is_viewing) then
    return metamethod(value, "__tostring") and address(value) or tostring(value)
  end
  local metatable = shared.raw_metatable(value)
  local label = kind == "userdata" and tostring(rawget(metatable, "__name") or "userdata") .. " " or ""
  if depth >= MAX_DEPTH then return label .. "{ ... }" end
  local members, listed = {}, 0
  for key, member in each(value, is_viewing) do
    if #members == MAX_MEMBERS >> (2 * depth) then
      members[#members + 1] = "..."
      break
    end
    local prefix = ""
    if key == listed + 1 then listed = key else prefix = (is_name(key) and key or "[" .. show(key, MAX_DEPTH, is_viewing) .. "]") .. " = " end
    members[#members + 1] = prefix .. show(member, depth + 1, is_viewing)
  end
  return label .. (#members == 0 and "{}" or "{ " .. table.concat(members, ", ") .. " }")
end

-- Gives a function that reads an upvalue or, with an argument, writes it.
local function upvalue_access(fn, index)
  local cell
  local function access(...)
    if select("#", ...) > 0 then cell = ... end
    return cell
  end
  local at = 1
  while getupvalue(access, at) ~= "cell" do at = at + 1 end
  upvaluejoin(access, at, fn, index)
  return access
end

-- Compiles an expression or statements. `variables` has such a function for each name that is not a global.
local function compile(code, variables, globals)
  local scope = setmetatable({}, {
    __index = function(_, name)
      if variables[name] then return variables[name]() end
      return globals[name]
    end,
    __newindex = function(_, name, value)
      if variables[name] then variables[name](value) else globals[name] = value end
    end,
  })
  local chunk, problem = load("return " .. code, "=console", "t", scope)
  if not chunk then chunk, problem = load(code, "=console", "t", scope) end
  return chunk or error(problem, 0)
end

-- `functions` are those of the main file, oldest first. Without `names`, all of their upvalues count as top-level.
local function run(code, functions, names)
  local variables = {}
  for at = 1, #functions do
    for index = 1, 255 do
      local name = getupvalue(functions[at], index)
      if not name then break end
      local is_wanted = name ~= "" and name ~= "_ENV" and not variables[name] and (not names or names[name])
      if is_wanted then variables[name] = upvalue_access(functions[at], index) end
    end
  end
  local results = table.pack(compile(code, variables, _G)())
  for at = 1, results.n do
    local ok, text = pcall(show, results[at], 0)
    results[at] = ok and text or "<" .. type(results[at]) .. ">"
  end
  return table.concat(results, "\t")
end

return { run = run, compile = compile, show = show, each = each, address = address, is_name = is_name, upvalue_access = upvalue_access }
