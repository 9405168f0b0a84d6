api.contribute("commands", { name = "title", category = "Text", description = "Capitalize each word", handler = "title" })
api.contribute("tools", { name = "count", category = "Text", description = "Count the words in { text }", handler = "count" })

function title(words)
  return (table.concat(words, " "):gsub("%f[%w]%l", string.upper))
end

function count(input)
  return { words = select(2, input.text:gsub("%S+", "")) }
end
