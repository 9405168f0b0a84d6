-- Runs the plugin's main file, finds its functions, and describes its errors.
local host, shared = ...

local error, load, next, pcall, rawget, tostring, type = error, load, next, pcall, rawget, tostring, type
local getmetatable, setmetatable, sub, traceback, randomseed = getmetatable, setmetatable, string.sub, debug.traceback, math.randomseed
local globals, api = _G, shared.api

local MAX_MESSAGE = 16 * 1024
local MAX_INHERITANCE = 16

local function describe(problem)
  local kind = type(problem)
  if kind == "string" then return problem end
  local meta = getmetatable(problem)
  if kind == "table" and not (type(meta) == "table" and rawget(meta, "__tostring")) then
    local message = rawget(problem, "message")
    if type(message) == "string" then return message end
    local ok, text = pcall(function() return shared.part("preview")(problem) end)
    return "it raised " .. (ok and text or "a table")
  end
  local ok, text = pcall(tostring, problem)
  return ok and text or "it raised a " .. kind
end

-- Holds what was raised, until the host has copied it.
local raised = { nil }

local function handler(problem)
  local text = sub(describe(problem), 1, MAX_MESSAGE) .. traceback("", 2)
  host.uncaught(text)
  if type(problem) == "string" then raised[1] = nil else raised[1] = problem end
  return text
end

-- Adds the functions of a table that maps names to them, or that lists them as Plux does.
local function add_exports(functions, exports)
  for _ = 1, MAX_INHERITANCE do
    for key, value in next, exports do
      local name, fn = key, value
      if type(key) == "number" and type(value) == "table" then
        name, fn = value.name, value.func
        if type(name) ~= "string" or type(fn) ~= "function" then
          error("export " .. key .. " needs a name and a func, as in { name = \"echo\", func = echo }", 0)
        end
      end
      if type(name) == "string" and type(fn) == "function" and functions[name] == nil then
        functions[name] = fn
        shared.entry_points[fn] = true
      end
    end
    local meta = getmetatable(exports)
    exports = type(meta) == "table" and rawget(meta, "__index")
    if type(exports) ~= "table" then return end
  end
end

-- Gives { exported functions or false, the plugin's own global functions }.
local function start(path, seed, is_deterministic, prelude, compat)
  if compat then shared.part("compat") end
  randomseed(seed)
  if is_deterministic then
    -- Without arguments Lua's own takes the time and an address, which are the same for every seed and plugin.
    local count, select = 0, select
    function math.randomseed(...)
      if select("#", ...) > 0 then return randomseed(...) end
      count = count + 1
      return randomseed(seed, count)
    end
  end
  setmetatable(api.bundle, {
    api.null, -- Tells the host that a copy loses nothing of the plugin's with this metatable.
    __tostring = function(self) return self.id .. "-v" .. self.version .. "." .. self.format end,
  })
  for name, value in next, api.host do globals[name] = value end
  globals.api = api
  -- Plux's earlier releases have these two as globals.
  globals.call_function_depend = api.call_function_depend
  globals.call_function_optional_depend = api.call_function_optional_depend

  -- A stack says "main chunk" only for a chunk that is not called through a variable.
  local function compiled(chunk, problem) return chunk or error(problem, 0) end
  if prelude then
    compiled(load(prelude, "=prelude", "t"))()
    host.findGuestClasses()
  end

  local given = {}
  for name, value in next, globals do given[name] = value end
  local returned = compiled(host.loadFile(path))()

  local exported, own = type(returned) == "table" and {}, {}
  if exported then add_exports(exported, returned) end
  for name, value in next, globals do
    if type(name) == "string" and type(value) == "function" then
      if value ~= given[name] then
        own[name] = value
      elseif exported and exported[name] == value then
        exported[name] = nil
      end
    end
  end
  return { exported, own }
end

-- The host calls these two in turn, for `plugin.evaluate`.
local main_functions, top_level_names
local function prepare_console(functions, names) main_functions, top_level_names = functions, names end
local function run_console(code)
  local functions, names = main_functions, top_level_names
  main_functions, top_level_names = nil, nil
  return shared.part("console").run(code, functions, names)
end

local function ask_debugger(...) return shared.part("debugger")(...) end

return {
  api, xpcall, handler, start, shared.new_class, shared.held_function, shared.new_template, shared.show, shared.collect,
  raised, globals, shared.wrap_live, prepare_console, run_console, ask_debugger,
}
