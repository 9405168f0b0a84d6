-- Loads the parts of the prelude that few plugins need, when one does.
local host, shared = ...

local error = error

-- By then the plugin may have given these names other meanings.
local builtins = {
  error = error, load = load, next = next, rawget = rawget, select = select, setmetatable = setmetatable,
  tonumber = tonumber, tostring = tostring, type = type, math = math, string = string, table = table, debug = debug, _G = _G,
  insert = table.insert, remove = table.remove, sort = table.sort,
}

shared.getmetatable, shared.getupvalue, shared.upvaluejoin = getmetatable, debug.getupvalue, debug.upvaluejoin
shared.setmetatable, shared.raw_metatable, shared.pcall = debug.setmetatable, debug.getmetatable, pcall
shared.setupvalue = debug.setupvalue
shared.getinfo, shared.getlocal, shared.setlocal = debug.getinfo, debug.getlocal, debug.setlocal
-- fengari lends these to the prelude alone.
if not debug.sethook then debug.getupvalue, debug.setupvalue, debug.upvaluejoin, debug.getmetatable = nil, nil, nil, nil end

-- The plugin's exports and listeners, which no global may lead to. relink.lua starts from them.
shared.entry_points = {}

local parts = {}

function shared.part(name)
  if not parts[name] then
    local chunk, problem = host.loadPart(name)
    if not chunk then error(problem, 0) end
    parts[name] = chunk(builtins, host, shared)
  end
  return parts[name]
end

for _, name in next, { "pow", "atan2", "log10", "ldexp", "frexp", "cosh", "sinh", "tanh" } do
  math[name] = function(x, y) return shared.part("old-math")[name](x, y) end
end
