launch(0xa3e635, function(ship)
  local other = ship:foe()
  return { heading = other and ship:angleTo(other) }
end)
