-- A made-up thermometer, which other plugins read.
local KEPT = 60
local readings, count

local function measure()
  count = count + 1
  readings[#readings + 1] = 21 + 3 * math.sin(count / 9) + math.random() * 0.6
  if #readings > KEPT then table.remove(readings, 1) end
end

function on_load(api, state)
  readings, count = state and state.readings or {}, state and state.count or 0
  while #readings < KEPT do measure() end
  api.set_interval(measure, 500)
  api.contribute("panels", { title = "Temperature", handler = "panel" })
end

function on_save() return { readings = readings, count = count } end

function panel()
  return { kind = "number", value = ("%.1f °C"):format(readings[#readings]), caption = "Reading " .. count }
end

return { history = function() return readings end }
