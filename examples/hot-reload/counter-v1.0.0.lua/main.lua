local STEP = 1
local total

-- In a reload, `state` is what the old code's on_save gave.
function on_load(api, state) total = state and state.total or 0 end
function on_save() return { total = total } end
function on_health() return STEP > 0 end

function count()
  total = total + STEP
  return total
end
