function slay(level) return "The level " .. level .. " dragon drops " .. api.plugin("loot").gold(level) .. " gold." end
