import { describe, expect, test } from 'vitest';
import { codeOf, createHost, FENGARI, LUA } from '../../support/host.js';

const CALLS = ['callFunction', 'callFunctionAsync'] as const;

async function evaluate(target, body: string, call: (typeof CALLS)[number] = 'callFunctionAsync') {
  return (await createHost(target).load({ lua: `function run() ${body} end` }))[call]('run');
}

describe.each([LUA, FENGARI])('$name', (target) => {
  test('print and the coroutine library are not written in Lua', async () => {
    const inLua = await evaluate(
      target,
      `local found, all = {}, { print = print, wrapped = coroutine.wrap(print) }
      for name, fn in pairs(coroutine) do all[name] = fn end
      for name, fn in pairs(all) do if debug.getinfo(fn, "S").what == "Lua" then found[#found + 1] = name end end
      return found`,
    );
    expect(inLua).toEqual([]);
  });

  test('a suspended coroutine has yield at level 0 and its own code at level 1', async () => {
    const body = `local co = coroutine.create(function()
      coroutine.yield() end) coroutine.resume(co)
      return { debug.getinfo(co, 0, "f").func == coroutine.yield, debug.getinfo(co, 1, "l").currentline }`;
    expect(await evaluate(target, body)).toEqual([true, 2]);
  });

  test('print gives no results, and passes on an error of __tostring', async () => {
    const body = `local bad = setmetatable({}, { __tostring = function() error("no text", 0) end })
      return { select("#", print()), pcall(print, 1, bad) }`;
    expect(await evaluate(target, body)).toEqual([0, false, 'no text']);
  });

  test('a wait passes through resume, wrap and pcall, between yields of their own', async () => {
    const body = `local outer = coroutine.wrap(function(first)
        local inner = coroutine.create(function(a) return select(2, pcall(function() return coroutine.yield(sleep(1, a)) .. sleep(1, "c") end)) end)
        coroutine.yield(select(2, coroutine.resume(inner, first)))
        return select(2, coroutine.resume(inner, "b"))
      end)
      return { outer("a"), outer() }`;
    expect(await evaluate(target, body)).toEqual(['a', 'bc']);
  });
});

describe.each(CALLS)('Lua 5.4, in %s', (call) => {
  test('a hook sees only the calls that the plugin makes', async () => {
    const body = `local seen, co = {}, coroutine.create(function() end)
      local function hook(event) seen[#seen + 1] = event .. " " .. debug.getinfo(2, "n").name end
      debug.sethook(hook, "cr") coroutine.resume(co) print() local same = debug.gethook() == hook debug.sethook()
      return { same, table.concat(seen, ", ") }`;
    expect(await evaluate(LUA, body, call)).toEqual([
      true,
      'return sethook, call resume, return resume, call print, return print, call gethook, return gethook, call sethook',
    ]);
  });

  // Some of these frames are left by returning, and the others by an exception.
  test('an error unwinds every mix of frames, and closes its variables once', async () => {
    const body = `local function via(name) return function(f) return setmetatable({}, { [name] = f }) end end
      local frames = {
        function(f) f() end,
        function(f) return f() end,
        function(f) return via("__index")(f).x end,
        function(f) via("__newindex")(f).x = 1 end,
        function(f) return via("__add")(f) + 1 end,
        function(f) return via("__lt")(f) < 1 end,
        function(f) return via("__concat")(f) .. "" end,
        function(f) return #via("__len")(f) end,
        function(f) via("__call")(f)() end,
        function(f) local _ <close> = via("__close")(f) end,
        function(f) print(via("__tostring")(f)) end,
        function(f) for _ in f do end end,
        function(f) table.sort({ 1, 2 }, f) end,
        function(f) string.gsub("a", "a", f) end,
        function(f) coroutine.wrap(f)() end,
        function(f) error(select(2, xpcall(f, function(e) return e end)), 0) end,
      }
      local faults = {
        ["boom"] = function() error("boom") end,
        ["assertion failed"] = function() assert(false) end,
        ["attempt to index"] = function() return run.x end,
        ["attempt to call"] = function() missing() end,
        ["attempt to perform arithmetic"] = function() return {} + 1 end,
        ["attempt to compare"] = function() return {} < 1 end,
        ["bad argument"] = function() string.rep() end,
      }
      local right = 0
      for _, outer in ipairs(frames) do for _, inner in ipairs(frames) do for text, fault in pairs(faults) do
        local closed, ranOn = 0, false
        local ok, problem = pcall(outer, function()
          local _ <close> = via("__close")(function() closed = closed + 1 end)
          inner(fault)
          ranOn = true
        end)
        if not ok and problem:find(text, 1, true) and closed == 1 and not ranOn then right = right + 1 end
      end end end
      return right`;
    expect(await evaluate(LUA, body, call)).toBe(16 * 16 * 7);
  });

  test('a yield leaves metamethods, iterators and pcall, which then go on', async () => {
    const body = `local yield = coroutine.yield
      local t = setmetatable({}, { __index = yield, __add = yield, __lt = yield, __concat = yield, __len = yield, __close = yield })
      local co = coroutine.wrap(function()
        local _ <close> = t
        local first for each in yield do first = each break end
        return { first, t.x, t + 1, t < t, t .. "", #t, select(2, pcall(yield)), (pcall(function() yield() error() end)) }
      end)
      for count = 0, 8 do co(count) end
      return co()`;
    expect(await evaluate(LUA, body, call)).toEqual([1, 2, 3, true, 5, 6, 7, false]);
  });
});

test('a hook that one call sets holds in the next, until it is removed', async () => {
  const plugin = await createHost(LUA).load({
    lua: `local lines = 0
      function watch() debug.sethook(function() lines = lines + 1 end, "l") end
      function stop() debug.sethook() end
      function count() local before = lines
        return lines - before end`,
  });
  await plugin.callFunctionAsync('watch');
  expect([plugin.callFunction('count'), await plugin.callFunctionAsync('count')]).toEqual([1, 1]);
  plugin.callFunction('stop');
  expect([plugin.callFunction('count'), await plugin.callFunctionAsync('count')]).toEqual([0, 0]);
});

test('print that recurses through __tostring ends in an ordinary error', async () => {
  const body = `local t = setmetatable({}, { __tostring = function(self) print(self) end }) return select(2, pcall(print, t))`;
  expect(await evaluate(LUA, body)).toContain('stack overflow');
});

test.each([
  'while true do pcall(error) end',
  'local co = coroutine.wrap(function() while true do coroutine.yield() end end) while true do co() end',
])('the time limit ends %s', async (body) => {
  const plugin = await createHost(LUA).load({ lua: `function run() ${body} end` });
  expect(await codeOf(() => plugin.callFunction('run', [], { timeoutMs: 20 }))).toBe('TIMEOUT');
});
