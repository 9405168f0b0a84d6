-- LuaJIT's `bit`: every result is a signed number of 32 bits. It works with integers of 32 bits or of 64.
local _ENV = ...

local MASK, SIGN = 0xffffffff, 0x80000000
-- Adding this rounds a float to the nearest whole number, and a tie to the even one.
local ROUNDER = 0x1.8p52

local function signed(x) return ((x & MASK) ~ SIGN) - SIGN end

local function tobit(value)
  local x = tonumber(value)
  if not x then error("bad argument to a function of 'bit' (number expected, got " .. type(value) .. ")", 3) end
  if math.type(x) == "integer" then return signed(x) end
  x = (math.fmod(x, 0x1p32) + ROUNDER - ROUNDER + 0x1p31) % 0x1p32 - 0x1p31
  return math.tointeger(x) or 0
end

local function fold(combine)
  return function(first, ...)
    local result = tobit(first)
    for index = 1, select("#", ...) do result = combine(result, tobit((select(index, ...)))) end
    return result
  end
end

local function shift(move)
  return function(x, count) return signed(move(tobit(x) & MASK, tobit(count) & 31)) end
end

return {
  tobit = function(x) return (tobit(x)) end,
  bnot = function(x) return ~tobit(x) end,
  band = fold(function(a, b) return a & b end),
  bor = fold(function(a, b) return a | b end),
  bxor = fold(function(a, b) return a ~ b end),
  lshift = shift(function(x, n) return x << n end),
  rshift = shift(function(x, n) return x >> n end),
  arshift = shift(function(x, n) return x & SIGN == 0 and x >> n or x >> n | ~(MASK >> n) end),
  rol = shift(function(x, n) return x << n | x >> 32 - n end),
  ror = shift(function(x, n) return x >> n | x << 32 - n end),
  bswap = function(x) return (string.unpack("<i4", string.pack(">i4", tobit(x)))) end,
  tohex = function(x, digits)
    digits = digits == nil and 8 or tobit(digits)
    local text = string.format(digits < 0 and "%08X" or "%08x", tobit(x) & MASK)
    return string.sub(text, 9 - math.min(math.abs(digits), 8))
  end,
}
