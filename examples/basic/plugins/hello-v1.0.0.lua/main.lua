-- Host functions, such as add, are globals. So is api.
function main()
  local roll = api.plugin("dice").roll(6)
  print("Lua: 4 + 6 = " .. add(4, 6) .. ", and the JS plugin rolled a " .. roll)
end

function damage(amount, kind)
  return kind == "fire" and amount * 2 or amount
end
