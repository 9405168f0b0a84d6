// One test for each patch in managers/lua/lua54/patches that mends a fault of the engine, under the patch's name.
// A patch can be dropped when its test passes without it.
import { describe, expect, test } from 'vitest';
import { createHost, FENGARI, LUA } from '../../support/host.js';

async function run(body, target = LUA, limits = {}) {
  const host = createHost(target, { limits: { timeoutMs: 60_000, ...limits } });
  const plugin = await host.load({ lua: `function run() ${body} end` });
  return plugin.callFunctionAsync('run');
}

describe.each([LUA, FENGARI])('$name', (target) => {
  test('comparison-as-index: a comparison indexes an upvalue, to read and to write', async () => {
    const lua = `local label = { [true] = "yes", [false] = "no" }
      local function read(n) return label[n > 0] .. label[n == 0] .. label[not (n <= 0)] .. _ENV[n ~= 0] end
      local function write(n) label[n >= 1] = "set" end
      _ENV[true], _ENV[false] = "!", "?"
      local before = { read(3), read(0) }
      write(0)
      return { before, label[true], label[false], ({ [1 < 2] = "made" })[true] }`;
    expect(await run(lua, target)).toEqual([['yesnoyes!', 'noyesno?'], 'yes', 'set', 'made']);
  });

  // Only fengari has needed a mend for this.
  test('an error after many results has its message', async () => {
    const lua = `local messages = {}
      for count = 1, 60 do
        local text = ("x"):rep(count)
        messages[select(2, pcall(string.unpack, ("b"):rep(count + 1), text))] = true
        messages[select(2, pcall(utf8.codepoint, text .. "\\xff", 1, -1))] = true
      end
      return messages`;
    expect(await run(lua, target)).toEqual({
      "bad argument #2 to 'string.unpack' (data string too short)": true,
      'invalid UTF-8 code': true,
    });
  });

  describe('less-equal-from-less', () => {
    const ranks = (pause) => `local function size(value) return type(value) == "table" and value.n or value end
      local Rank = { __lt = function(a, b) ${pause} return size(a) < size(b) and "truthy" or nil end }
      local one, two = setmetatable({ n = 1 }, Rank), setmetatable({ n = 2 }, Rank)
      local function compare()
        local branch = "else"
        if not (two <= one) then branch = "then" end
        return { one <= two, two <= one, one <= one, one < two, one >= two, two < one, one <= 1, two <= 1, one >= 2, 1.0 >= one, branch }
      end`;
    const expected = [true, false, true, true, false, false, true, false, false, true, 'then'];

    test.each([
      ['returns', '', 'return compare()'],
      ['waits for the host', 'sleep(0)', 'return compare()'],
      ['moves the stack', 'table.unpack({}, 1, 5000)', 'return compare()'],
      ['yields', 'coroutine.yield()', 'local go, all = coroutine.wrap(compare) repeat all = go() until all return all'],
    ])('`<=` is answered by a `__lt` that %s', async (_, pause, start) => {
      expect(await run(`${ranks(pause)} ${start}`, target)).toEqual(expected);
    });

    test('`__le` comes first, and errors are as before', async () => {
      const lua = `local function compare(meta) return select(2, pcall(function() return setmetatable({}, meta) <= {} end)) end
        local function yes() return true end
        return { compare({ __lt = yes, __le = yes }), compare({ __lt = function() error("own", 0) end }), compare({}) }`;
      expect(await run(lua, target)).toEqual([true, 'own', 'main.lua:1: attempt to compare two table values']);
    });
  });

  test('gmatch-depth: an iterator that has failed fails in the same way again', async () => {
    const lua = `local next, errors = ("a"):rep(200000):gmatch(("a?"):rep(200000)), {}
      for n = 1, 3 do errors[n] = select(2, pcall(next)) end
      return errors`;
    expect(await run(lua, target)).toEqual(Array(3).fill('pattern too complex'));
  });
});

test('call-lines: each call in a chain has its own line', async () => {
  const lua = `local lines = {}
    local function note(self) lines[#lines + 1] = debug.getinfo(2, "l").currentline return self end
    local menu = setmetatable({ add = note }, { __call = note })
    local _, message = pcall(function() menu
      :add()
      :add "text"
      { "table" }
      :shwo()
    end)
    return { lines, message }`;
  expect(await run(lua)).toEqual([[5, 6, 7], "main.lua:8: attempt to call a nil value (method 'shwo')"]);
});

test('close-without-handler: closing a coroutine inside xpcall gives the error of __close', async () => {
  const lua = `local task = coroutine.create(function()
      local door <close> = setmetatable({}, { __close = function() local why = "jammed" error(why, 0) end })
      xpcall(coroutine.yield, debug.traceback)
    end)
    coroutine.resume(task)
    return { coroutine.close(task) }`;
  expect(await run(lua)).toEqual([false, 'jammed']);
});

test.each(['a // zero', 'a % zero', 'a // 0', 'a % 0'])(
  'division-by-zero: %s has its line, and keeps the local variables',
  async (division) => {
    const lua = `local function divide() type(1)
        local a, zero = 7, 0
        return ${division}
      end
      return select(2, xpcall(divide, function(message) return { message:match(":(%d+):"), debug.getlocal(2, 1) } end))`;
    expect(await run(lua)).toEqual(['3', 'a', 7]);
  },
);

test('names-in-errors: only a variable named _ENV holds globals, and a chain may be long', async () => {
  const lua = `local function name(code) return (select(2, pcall(load("local t, key = ... " .. code, "=code"), { _ENV = {} }, "x")):match("%((.*)%)$")) end
    return {
      name("return t._ENV.x + 1"), name("return ('_ENV').x + 1"), name("return t._ENV[key] + 1"),
      name("return x + 1"), name("local _ENV = t return x + 1"), name("t:open()"),
      name("t.t = t return t" .. (".t"):rep(30000) .. ".x + 1"),
    }`;
  const [field, global] = ["field 'x'", "global 'x'"];
  expect(await run(lua)).toEqual([field, field, "field '?'", global, global, "method 'open'", field]);
});

test('all-weak-metatable: a weak table keeps a metatable that it gets in the middle of a cycle', async () => {
  const lua = `collectgarbage("incremental", 100, 4, 1)
    local lost, ballast = 0, {}
    for n = 1, 200 do ballast[n] = {} end
    local watched = setmetatable({}, { __mode = "v" })
    local function renew(weak) watched[1] = { __mode = "kv" } setmetatable(weak, watched[1]) end
    for steps = 1, 400, 7 do
      local weak = setmetatable({}, { __mode = "kv" })
      collectgarbage()
      collectgarbage("stop")
      for _ = 1, steps do collectgarbage("step", 0) end
      renew(weak)
      repeat until collectgarbage("step", 0)
      if not watched[1] then lost = lost + 1 end
      debug.setmetatable(weak, nil)
    end
    return lost`;
  expect(await run(lua)).toBe(0);
});

test('weak-newindex: a weak __newindex table outlives the emergency collection that its growth causes', async () => {
  const lua = `collectgarbage("stop")
    local meta = setmetatable({}, { __mode = "v" })
    local proxy = setmetatable({}, meta)
    local function prepare()
      meta.__newindex = {}
      local piece = ("x"):rep(1000)
      for n = 1, 6000 do local _ = piece .. n end
    end
    prepare()
    local before = collectgarbage("count")
    for n = 1, 100000 do proxy[n] = n end
    return { collectgarbage("count") < before, #(meta.__newindex or {}) }`;
  expect(await run(lua, LUA, { memoryMb: 8 })).toEqual([true, 100_000]);
});

test('concat-overflow: a result of just under 4 GB is an error', async () => {
  const lua = `local part = ("x"):rep(4096):rep(8192)
    return select(2, pcall(load("local a, b = ... return " .. ("a .. "):rep(127) .. "b", "=long"), part, part:sub(9)))`;
  expect(await run(lua, LUA, { memoryMb: 160 })).toBe('long:1: string length overflow');
});

test('collect-on-load: loading binary chunks runs the collector', async () => {
  const lua = `local chunk = string.dump(load("return '" .. ("x"):rep(10000) .. "'"))
    for _ = 1, 1000 do load(chunk) end
    return collectgarbage("count")`;
  expect(await run(lua)).toBeLessThan(2000);
});

test('large-collector-step: a step of any large size finishes a cycle', async () => {
  const lua = `local unfinished = {}
    for _, multiplier in ipairs({ 4, 100, 1000 }) do
      collectgarbage("incremental", 200, multiplier)
      for _, size in ipairs({ 50000, 400000, 1000000, 3000000, 1 << 30, (1 << 31) - 1 }) do
        collectgarbage()
        if not collectgarbage("step", size) then unfinished[#unfinished + 1] = multiplier .. " " .. size end
      end
    end
    return table.concat(unfinished, ", ")`;
  expect(await run(lua)).toBe('');
});
