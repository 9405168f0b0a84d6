-- Cancels a hit on a ship that has next to nothing.
local POOR = 3

api.on("hit", function(hit)
  if hit.target.score < POOR then return false end
end)
