-- Flies at the nearest gem, and minds its own business.
local COLOR = 0x4ade80

function color() return COLOR end

function steer(x, y, gem_x, gem_y)
  return angle(gem_x - x, gem_y - y)
end
