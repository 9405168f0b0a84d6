-- Keeps gems on the field. Every eighth is a big one.
local WANTED = 14
local spawned

function on_load(api, state) spawned = state or 0 end
function on_save() return spawned end

function rule(tick, gems)
  if gems >= WANTED or tick % 6 ~= 0 then return end
  spawned = spawned + 1
  spawnGem(math.random(50, 950), math.random(50, 590), spawned % 8 == 0 and 5 or 1)
end
