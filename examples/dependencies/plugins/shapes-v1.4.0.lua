return { circle = function(radius) return "a circle of radius " .. radius end }
