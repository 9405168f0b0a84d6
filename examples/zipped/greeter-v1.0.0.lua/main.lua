function greet(name) return (api.read_text("greeting.txt"):gsub("%s+$", "")) .. ", " .. name .. "!" end
