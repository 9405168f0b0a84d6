-- Its settings are on the Mods screen. config.toml describes them.
launch(0x5eead4, function(ship)
  local settings = api.config
  local foe = ship:foe()
  local goal = settings.chases == "ships" and foe or ship:gem()
  local wobble = math.sin(arena.tick / 12) * settings.wobble / 8
  return {
    heading = goal and ship:angleTo(goal) + wobble,
    aim = settings.shoots and foe and ship:angleTo(foe) or nil,
    say = settings.motto,
  }
end)
