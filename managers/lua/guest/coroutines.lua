-- An asynchronous call runs in a coroutine of the host's, and waits by yielding WAIT to it. This file passes
-- that yield on through the plugin's own coroutines, and makes the host's look like the main thread.
local host, shared = ...

local create, resume, yield = coroutine.create, coroutine.resume, coroutine.yield
local running, status, isyieldable, close = coroutine.running, coroutine.status, coroutine.isyieldable, coroutine.close
local error, rawequal, select, type = error, rawequal, select, type

local WAIT = {}
local main = running()
local hidden = setmetatable({}, { __mode = "k" })
-- Coroutines that are in the middle of a wait. They are not the plugin's to resume.
local waiting = setmetatable({}, { __mode = "k" })

local function expect(value, kind, name)
  if type(value) ~= kind then
    error("bad argument #1 to '" .. name .. "' (" .. kind .. " expected, got " .. type(value) .. ")", 3)
  end
end

local function pass_on(co, ...)
  local _, first = ...
  if not rawequal(first, WAIT) then return ... end
  if isyieldable() then
    waiting[co] = true
    yield(WAIT)
    waiting[co] = nil
  else
    host.cannotWait()
  end
  return pass_on(co, resume(co))
end

local function visible_resume(co, ...)
  if waiting[co] or co == main then return false, "cannot resume non-suspended coroutine" end
  return pass_on(co, resume(co, ...))
end

local function unwrap(co, ok, ...)
  if ok then return ... end
  local problem = ...
  if close and status(co) == "dead" then
    local closed, later = close(co)
    if not closed then problem = later end
  end
  error(problem, 2)
end

function coroutine.resume(co, ...)
  expect(co, "thread", "resume")
  return visible_resume(co, ...)
end

function coroutine.wrap(body)
  expect(body, "function", "wrap")
  local co = create(body)
  return function(...) return unwrap(co, visible_resume(co, ...)) end
end

function coroutine.yield(...)
  if hidden[running()] then error("attempt to yield from outside a coroutine", 0) end
  return yield(...)
end

function coroutine.running()
  local co, is_main = running()
  if hidden[co] then return main, true end
  return co, is_main
end

function coroutine.isyieldable(...)
  if select("#", ...) == 0 and hidden[running()] then return false end
  return isyieldable(...)
end

local function visible_status(co)
  expect(co, "thread", "status")
  if co == main then
    local current = running()
    return (current == main or hidden[current]) and "running" or "normal"
  end
  return waiting[co] and "normal" or status(co)
end
coroutine.status = visible_status

if close then
  function coroutine.close(co)
    expect(co, "thread", "close")
    if waiting[co] or co == main then error("cannot close a " .. visible_status(co) .. " coroutine", 2) end
    return close(co)
  end
end

-- A hook that the plugin sets on what it takes for the main thread holds in all that stand for it.
local sethook, gethook = debug.sethook, debug.gethook
if sethook then
  local next = next
  function debug.sethook(...)
    local first = ...
    local explicit = type(first) == "thread"
    local co = explicit and first or running()
    if co ~= main and not hidden[co] then return sethook(...) end
    local from = explicit and 2 or 1
    for other in next, hidden do sethook(other, select(from, ...)) end
    return sethook(main, select(from, ...))
  end
end

shared.WAIT = WAIT

function shared.new_thread()
  local co = create(expect)
  hidden[co] = true
  if gethook and gethook(main) then sethook(co, gethook(main)) end
  return co
end

-- Runs the to-be-closed variables of a call that was cancelled. fengari has no weak tables, so it is told of every end.
function shared.abandon(co)
  if close then close(co) end
  hidden[co] = nil
end
