-- require, dofile and loadfile, over the bundle's files. They are written in Lua so that a module can wait.
local host = ...

local error, ipairs, type, load = error, ipairs, type, load
local concat, gmatch, gsub, match = table.concat, string.gmatch, string.gsub, string.match
local getinfo, setupvalue = debug.getinfo, debug.setupvalue

-- Where the engine has its own table of loaded modules, tracebacks take function names from it.
local loaded = package and package.loaded or {}
local preload = {}

local package = {
  loaded = loaded,
  preload = preload,
  path = "./?.lua;./?/init.lua",
  cpath = "",
  config = "/\n;\n?\n!\n-\n",
  loadlib = function() return nil, "C modules cannot be loaded in the plugbay sandbox", "absent" end,
}
_G.package = package

for _, name in ipairs({ "_G", "coroutine", "debug", "io", "math", "os", "package", "string", "table", "utf8" }) do
  loaded[name] = _G[name]
end

local function searchpath(name, path, separator, replacement)
  if separator ~= "" then
    name = gsub(name, gsub(separator or ".", "%p", "%%%0"), (gsub(replacement or "/", "%%", "%%%%")))
  end
  local misses = {}
  for template in gmatch(path, "[^;]+") do
    local file = gsub(gsub(template, "%?", function() return name end), "^%./", "")
    local hint = host.findFile(file)
    if not hint then return file end
    misses[#misses + 1] = "no file '" .. file .. "'" .. hint
  end
  return nil, concat(misses, "\n\t")
end
package.searchpath = searchpath

local own_require

-- Gives the `require` for the code that a plugin shares, which looks among that plugin's files first.
local function require_within(prefix)
  return function(name)
    return own_require(type(name) == "string" and not loaded[name] and host.findModule(prefix .. name, true) or name)
  end
end

-- One of the host's modules, or one that a dependency shares. Each has one name, however it is spelled.
local function load_outer(name, found)
  if found ~= name then return function() return (own_require(found)) end, found end
  local chunk, problem = host.loadModule(name)
  if not chunk then error(problem, 0) end
  local prefix = match(name, "^plugin:[^/]+/")
  return prefix and function() return chunk(name, name, require_within(prefix)) end or chunk, name
end

package.searchers = {
  function(name)
    if preload[name] == nil then return "no field package.preload['" .. name .. "']" end
    return preload[name], ":preload:"
  end,
  function(name)
    local outer = host.findModule(name)
    if outer then return load_outer(name, outer) end
    local file, misses = searchpath(name, package.path)
    if not file then return misses end
    local chunk, problem = host.loadFile(file)
    if not chunk then error(problem, 0) end
    return chunk, file
  end,
}

-- How often each module has been started without finishing.
local started = {}
local MAX_STARTS = 50

function require(name)
  if type(name) ~= "string" then error("bad argument #1 to 'require' (string expected, got " .. type(name) .. ")", 2) end
  if loaded[name] then return loaded[name] end
  local misses = {}
  for _, searcher in ipairs(package.searchers) do
    local loader, origin = searcher(name)
    if type(loader) == "function" then
      started[name] = (started[name] or 0) + 1
      if started[name] > MAX_STARTS and getinfo(MAX_STARTS * 2, "l") then
        error("module '" .. name .. "' requires itself in a circle; require it inside the function that needs it", 2)
      end
      local module = loader(name, origin)
      started[name] = nil
      if module ~= nil then loaded[name] = module end
      if loaded[name] == nil then loaded[name] = true end
      return loaded[name], origin
    end
    if type(loader) == "string" then misses[#misses + 1] = "\n\t" .. loader end
  end
  error("module '" .. name .. "' not found:" .. concat(misses), 2)
end
own_require = require

local function loadfile(path, mode, env)
  local hint = host.findFile(path)
  if hint then return nil, "cannot open " .. tostring(path) .. ": the bundle has no such file" .. hint end
  if env ~= nil and not setupvalue then return load(host.api.read_text(path), "@" .. path, mode, env) end
  local chunk, problem = host.loadFile(path)
  if not chunk then return nil, problem end
  if env ~= nil then setupvalue(chunk, 1, env) end
  return chunk
end
_G.loadfile = loadfile

function dofile(path)
  local chunk, problem = loadfile(path)
  if not chunk then error(problem, 0) end
  return chunk()
end
