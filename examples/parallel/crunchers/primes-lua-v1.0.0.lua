function primes(limit)
  local count = 0
  for n = 2, limit do
    local divisor = 2
    while divisor * divisor <= n and n % divisor ~= 0 do divisor = divisor + 1 end
    if divisor * divisor > n then count = count + 1 end
  end
  return count
end
