function draw() return api.plugin("shapes").sphere(1) end
