-- The math functions that stock builds of Lua keep from 5.2.
local _ENV, host = ...

local abs, atan, log, huge = math.abs, math.atan, math.log, math.huge
local pack, unpack = string.pack, string.unpack

local function float(value, position, name)
  local number = tonumber(value)
  if number then return number * 1.0 end
  error("bad argument #" .. position .. " to '" .. name .. "' (number expected, got " .. type(value) .. ")", 3)
end

local old = {}

function old.pow(x, y) return float(x, 1, "pow") ^ float(y, 2, "pow") end
function old.atan2(y, x) return atan(float(y, 1, "atan2"), float(x or 1, 2, "atan2")) end
function old.log10(x) return log(float(x, 1, "log10"), 10) end

-- Formulas over `exp` lose most of their digits near 0.
for _, name in next, { "cosh", "sinh", "tanh" } do
  old[name] = function(x)
    x = float(x, 1, name)
    if x == 0 and name ~= "cosh" then return x end
    return host.hyperbolic(name, x) * 1.0
  end
end

local function frexp(x)
  if x == 0 or x ~= x or abs(x) == huge then return x, 0 end
  local low, high = unpack("<c6I2", pack("<d", x))
  local biased = high >> 4 & 0x7ff
  if biased == 0 then
    local fraction, exponent = frexp(x * 0x1p64)
    return fraction, exponent - 64
  end
  return unpack("<d", pack("<c6I2", low, high & 0x800f | 1022 << 4)), biased - 1022
end

function old.frexp(x) return frexp(float(x, 1, "frexp")) end

function old.ldexp(x, by)
  local fraction, exponent = frexp(float(x, 1, "ldexp"))
  by = float(by, 2, "ldexp")
  if by % 1 ~= 0 then error("bad argument #2 to 'ldexp' (number has no integer representation)", 2) end
  -- In two steps, of which only the second can round or overflow.
  local total = math.max(-2000, math.min(exponent + by, 2000))
  return fraction * 2.0 ^ (total // 2) * 2.0 ^ (total - total // 2)
end

return old
