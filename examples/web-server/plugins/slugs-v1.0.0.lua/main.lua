-- Lua's %w knows only ASCII, so every other character is kept as it is.
local function slug(title)
  local words = {}
  for word in title:lower():gmatch("[%w\128-\255]+") do
    words[#words + 1] = word
  end
  return #words > 0 and table.concat(words, "-") or "untitled"
end

api.contribute("routes", {
  path = "/",
  handler = "preview",
  summary = "Show the slug for a title",
  query = { required = { "title" }, properties = { title = { type = "string", maxLength = 200 } } },
})

function preview(request)
  return { body = { slug = slug(request.query.title) } }
end

-- What other plugins may call.
return { slug = slug }
