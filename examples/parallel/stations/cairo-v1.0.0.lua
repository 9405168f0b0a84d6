-- Lua just waits for an asynchronous host function.
local at_start = measure(api.bundle.id)

function report()
  return ("%s: %d degrees, %d at the start"):format(api.bundle.id, measure(api.bundle.id), at_start)
end
