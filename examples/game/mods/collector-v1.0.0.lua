-- Flies at one gem until it is gone, and minds its own business.
local COLOR = 0x4ade80
local gem

function on_load(api, state) gem = state end
function on_save() return gem end

launch(COLOR, function(ship)
  if not api.valid(gem) then gem = ship:gem() end
  return { heading = gem and ship:angleTo(gem) }
end)
