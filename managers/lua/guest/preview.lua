-- Shows the start of a raised table. It runs none of the table's metamethods.
local _ENV = ...

local MAX_DEPTH, MAX_MEMBERS, MAX_STRING = 3, 8, 200

local function preview(value, depth)
  local kind = type(value)
  -- A string is shown whole or not at all, since the host cannot hide half a secret.
  if kind == "string" then return #value > MAX_STRING and "<" .. #value .. " bytes>" or '"' .. value .. '"' end
  if kind == "number" or kind == "boolean" then return tostring(value) end
  if kind ~= "table" then return "<" .. kind .. ">" end
  if next(value) == nil then return "{}" end
  if depth == MAX_DEPTH then return "{ ... }" end
  local members, most = {}, MAX_MEMBERS >> depth
  while #members < most and rawget(value, #members + 1) ~= nil do
    members[#members + 1] = preview(rawget(value, #members + 1), depth + 1)
  end
  local listed = #members
  for key, member in next, value do
    if math.type(key) ~= "integer" or key < 1 or key > listed then
      if #members == most then
        members[#members + 1] = "..."
        break
      end
      local is_name = type(key) == "string" and #key <= MAX_STRING and string.find(key, "^[%a_][%w_]*$")
      local label = is_name and key .. " = " or "[" .. preview(key, MAX_DEPTH) .. "] = "
      members[#members + 1] = label .. preview(member, depth + 1)
    end
  end
  return "{ " .. table.concat(members, ", ") .. " }"
end

return function(value) return preview(value, 0) end
