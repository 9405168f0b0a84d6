local function slug(title)
  return (title:lower():gsub("[^%w]+", "-"):gsub("^-", ""):gsub("-$", ""))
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
