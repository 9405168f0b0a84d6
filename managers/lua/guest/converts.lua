-- Lets `tostring` and the operators use the methods `toString` and `valueOf` of one of the host's classes.
local builtins = ...

local error, next, tostring, type = builtins.error, builtins.next, builtins.tostring, builtins.type

local OPERATORS = {
  __add = function(a, b) return a + b end,
  __sub = function(a, b) return a - b end,
  __mul = function(a, b) return a * b end,
  __div = function(a, b) return a / b end,
  __idiv = function(a, b) return a // b end,
  __mod = function(a, b) return a % b end,
  __pow = function(a, b) return a ^ b end,
  __unm = function(a) return -a end,
  __lt = function(a, b) return a < b end,
  __le = function(a, b) return a <= b end,
}

-- Each operand is converted by its own class, since the two may differ.
local function convert(operand, first, second)
  if type(operand) ~= "userdata" then return operand end
  local method = operand[first] or operand[second]
  local converted = method and method(operand)
  if converted == nil or type(converted) == "userdata" then
    error("attempt to use an object whose " .. first .. " gives no number or string", 3)
  end
  return converted
end

return function(metatable, methods)
  if not (methods.toString or methods.valueOf) then return end
  function metatable.__tostring(object) return tostring(convert(object, "toString", "valueOf")) end
  function metatable.__concat(a, b) return convert(a, "toString", "valueOf") .. convert(b, "toString", "valueOf") end
  if not methods.valueOf then return end
  for name, operate in next, OPERATORS do
    metatable[name] = function(a, b) return operate(convert(a, "valueOf", "toString"), convert(b, "valueOf", "toString")) end
  end
end
