function draw() return api.plugin("shapes").circle({ radius = 5, color = "red" }) end
