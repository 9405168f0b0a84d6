-- Replaces functions in the variables that the plugin's code has kept them in, as in `local next = next`.
local builtins, _, shared = ...

local next, type, getinfo = builtins.next, builtins.type, builtins.debug.getinfo
local getupvalue, setupvalue, raw_metatable = shared.getupvalue, shared.setupvalue, shared.raw_metatable

-- The search runs within one of the plugin's calls, so it must stay short however much data the plugin has.
local MAX_STEPS = 20000
local MAX_MEMBERS = 500
local MAX_FRAMES = 50

return function(replacements)
  local found, seen, steps = {}, { [shared] = true, [builtins] = true }, 0
  for _, replacement in next, replacements do seen[replacement] = true end

  local function add(value)
    local kind = type(value)
    steps = steps + 1
    if (kind == "table" or kind == "function") and not seen[value] then
      seen[value] = true
      found[#found + 1] = value
    end
  end

  local function search_table(members)
    local left = MAX_MEMBERS
    add(raw_metatable(members))
    for _, member in next, members do
      add(member)
      left = left - 1
      if left == 0 and members ~= builtins._G then return end
    end
  end

  local function search_function(fn)
    local info = getinfo(fn, "Su")
    if info.what == "C" or info.source == "=plugbay" then return end
    for at = 1, info.nups do
      local _, value = getupvalue(fn, at)
      if replacements[value] then setupvalue(fn, at, replacements[value]) else add(value) end
    end
  end

  for level = 1, MAX_FRAMES do
    local frame = getinfo(level, "f")
    if frame then add(frame.func) end
  end
  for root in next, shared.entry_points do add(root) end
  add(builtins._G)
  local at = 1
  while found[at] and steps < MAX_STEPS do
    if type(found[at]) == "table" then search_table(found[at]) else search_function(found[at]) end
    at = at + 1
  end
end
