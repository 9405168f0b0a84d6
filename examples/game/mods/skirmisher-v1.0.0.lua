-- Collects gems, but shoots and swerves when a foe comes close.
local COMFORT = 110

function color() return 0xfbbf24 end

function steer(x, y, gem_x, gem_y, foe_x, foe_y)
  local to_foe = angle(foe_x - x, foe_y - y)
  if (foe_x - x) ^ 2 + (foe_y - y) ^ 2 > COMFORT ^ 2 then return angle(gem_x - x, gem_y - y) end
  fire(to_foe)
  return to_foe + math.pi * 0.6
end
