-- The bundle's files, opened for reading. Each is a userdata that gives its text and its place for the key STATE.
local _ENV, host, shared = ...

local find, gsub, match, sub = string.find, string.gsub, string.match, string.sub
local max, min, pack, unpack = math.max, math.min, table.pack, table.unpack

local ENOENT, EBADF, EINVAL, ESPIPE, EROFS = 2, 9, 22, 29, 30
local MAX_NUMERAL = 200

local STATE = {}

local function find_state(value)
  return type(value) == "userdata" and shared.getmetatable(value) == shared.File and value[STATE] or nil
end

local function state_of(file)
  local state = find_state(file)
  if not state then error("bad argument #1 (FILE* expected, got " .. type(file) .. ")", 3) end
  if not state.text then error("attempt to use a closed file", 3) end
  return state
end

-- `at` counts the bytes before the place.
local function take(state, count)
  local piece = sub(state.text, state.at + 1, state.at + min(count, #state.text))
  state.at = state.at + #piece
  return piece
end

-- As in C, it takes the longest text that could begin a numeral, even if that is none.
local function read_number(state)
  local text = state.text
  local first = find(text, "%S", state.at + 1) or max(#text, state.at) + 1
  local head = sub(text, first, first + MAX_NUMERAL)
  local is_hex = find(head, "^[+-]?0[xX]")
  local _, last = find(head, is_hex and "^[+-]?0[xX]%x*%.?%x*" or "^[+-]?%d*%.?%d*")
  if find(sub(head, 1, last), "%x") then
    last = select(2, find(head, is_hex and "^[pP][+-]?%d*" or "^[eE][+-]?%d*", last + 1)) or last
  end
  state.at = first - 1 + min(last, MAX_NUMERAL)
  return last <= MAX_NUMERAL and tonumber(sub(head, 1, last)) or nil
end

local function read_one(state, format, position)
  local is_at_end = state.at >= #state.text
  if type(format) == "number" and format >= 0 and format % 1 == 0 then
    if is_at_end then return nil end
    return take(state, format)
  end
  local letter = type(format) == "string" and match(format, "^%*?([nlLa])")
  if not letter then error("bad argument #" .. position .. " to 'read' (invalid format)", 3) end
  if letter == "n" then return read_number(state) end
  if letter == "a" then return is_at_end and "" or take(state, #state.text) end
  if is_at_end then return nil end
  local ending = find(state.text, "\n", state.at + 1, true)
  local line = take(state, (ending or #state.text) - state.at)
  return ending and letter == "l" and sub(line, 1, -2) or line
end

local File = {}

function File:read(...)
  local state, results = state_of(self), pack(...)
  if results.n == 0 then return (read_one(state, "l", 1)) end
  for index = 1, results.n do
    results[index] = read_one(state, results[index], index)
    if results[index] == nil then return unpack(results, 1, index) end
  end
  return unpack(results, 1, results.n)
end

local function lines(file, closes, ...)
  local state, formats = state_of(file), pack(...)
  local function finish(first, ...)
    if first ~= nil then return first, ... end
    if closes then state.text = nil end
  end
  return function()
    if not state.text then error("file is already closed", 2) end
    return finish(File.read(file, unpack(formats, 1, formats.n)))
  end
end

function File:lines(...) return lines(self, false, ...) end

function File:seek(whence, offset)
  local state = state_of(self)
  local from = ({ set = 0, cur = state.at, ["end"] = #state.text })[whence or "cur"]
  if not from then error("bad argument #1 to 'seek' (invalid option '" .. tostring(whence) .. "')", 2) end
  offset = math.tointeger(tonumber(offset or 0) or 0.5)
  if not offset then error("bad argument #2 to 'seek' (integer expected)", 2) end
  if from + offset < 0 or from + offset == math.maxinteger then return nil, "Invalid argument", EINVAL end
  state.at = from + offset
  return state.at
end

function File:close()
  state_of(self).text = nil
  return true
end

function File:write() return state_of(self) and nil, "Bad file descriptor", EBADF end
function File:flush() return state_of(self) and self end
function File:setvbuf() return state_of(self) and true end

function File:__close() find_state(self).text = nil end

function File:__tostring()
  local state = find_state(self)
  return "file (" .. (state.text and state.path or "closed") .. ")"
end

-- The three standard files. There is nothing to read.
local Standard = {
  read = function(_, format) return find(tostring(format), "^%*?a") and "" or nil end,
  lines = function() return function() end end,
  flush = function(file) return file end,
  setvbuf = function() return true end,
  seek = function() return nil, "Illegal seek", ESPIPE end,
  close = function() return nil, "cannot close standard file" end,
  __close = function() end,
  __tostring = function() return "file (standard)" end,
}

local files = {}

function files.method(name, file, ...)
  return (shared.is_standard(file) and Standard or File)[name](file, ...)
end

function files.type(value)
  local state = find_state(value)
  if state then return state.text and "file" or "closed file" end
  return shared.is_standard(value) and "file" or nil
end

function files.input(file)
  if files.type(file) then return file end
  local opened, problem = files.open(file)
  return opened or error(problem, 3)
end

function files.open(path, mode)
  if type(path) ~= "string" and type(path) ~= "number" then
    error("bad argument #1 to 'open' (string expected, got " .. type(path) .. ")", 2)
  end
  if not find(tostring(mode or "r"), "^[rwa]%+?b*$") then error("bad argument #2 to 'open' (invalid mode)", 2) end
  if find(mode or "r", "[wa+]") then
    return nil, path .. ": the bundle's files are read-only; use api.fs to write in a granted folder", EROFS
  end
  local name = gsub(path, "^%./", "")
  local hint = host.findFile(name)
  if hint then return nil, path .. ": No such file or directory in the bundle" .. hint, ENOENT end
  local meta, file = host.newUserdata()
  local own = { [STATE] = { path = name, text = host.api.read_file(name), at = 0 } }
  meta.__index, meta.__metatable = setmetatable(own, { __index = shared.File }), shared.File
  meta.__name, meta.__close, meta.__tostring = "FILE*", File.__close, File.__tostring
  return file
end

function files.lines(path, ...)
  local file, problem = files.open(path)
  if not file then error(problem, 2) end
  return lines(file, true, ...), nil, nil, file
end

return files
