api.contribute("panels", { title = "Vents", handler = "panel" })

function opening()
  local history = api.plugin("sensors").history()
  return math.max(0, math.min(100, math.floor((history[#history] - 19) * 20)))
end

function panel() return { kind = "number", value = opening() .. "%", caption = "Fully open at 24 °C" } end
