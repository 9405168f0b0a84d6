// The build gives both interpreters their own code for common instructions. Here it must agree with V8 and stock Lua.
import { runInNewContext } from 'node:vm';
import { describe, expect, test } from 'vitest';
import { LuaFactory } from 'wasmoon';
import { createHost, failure, JS, LUA, METERED } from '../support/host.js';

const OPTIONS = { limits: { timeoutMs: 60_000 } };

const JS_START = `const out = [];
  const show = (v) => Object.is(v, -0) ? '-0' : typeof v + (typeof v === 'object' || typeof v === 'function' ? '' : String(v));
  const note = (f, ...args) => { try { out.push(show(f(...args))); } catch (error) { out.push(error.name); } };
  const values = [0, -0, 1, -1, 2, 7, -7, 31, 32, 300, 65536, 2 ** 31 - 1, -(2 ** 31), 2 ** 31, 0.5, -2.5, 4 * 0.5, NaN, 1 / 0, true,
    false, null, undefined, '', 'a', 'b', 'ab', 'abc'[0], 'abc'.slice(0, 2), '\\u0100a'[1], '\\u0161', '1', 3n, {}, [], [2]];`;
const BINARY = '+ - * / % << >> >>> & | ^ < <= > >= == != === !== ?? && ||'.split(' ');

const JS_PROGRAMS = {
  operators: `for (const f of [${BINARY.map((op) => `(a, b) => a ${op} b, (a, b) => (a ${op} b) ? 1 : 2`)},
      (a, b) => { var c = a; c += b; return c; }]) for (const a of values) for (const b of values) note(f, a, b);
    for (const f of [(a) => !a, (a) => ++a, (a) => --a, (a) => [a++, a][1], (a) => [a--][0], (a) => a === null, (a) => a === undefined,
      (a) => { var c = a; c++; return c; }, (a) => { var c = a; c--; return c; }, (a) => a?.length, (a) => a.length, (a) => a.at, (a) => a.none])
      for (const a of values) note(f, a);`,
  elements: `const kinds = [Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array, Float32Array, Float64Array];
    for (const list of [[0, 0], [, 0], Object.freeze([5, 6]), 'xy', { 1: 2 }, ...kinds.map((Kind) => new Kind(2))])
      for (const index of [0, 1, 2, -1, 0.5, '1']) for (const value of values)
        note(() => { list[index] = value; return list[index]; }), note(() => list[index] += 1), note(() => list[index]++);
    const floats = new Float64Array(1);
    new Int32Array(floats.buffer).fill(-1);
    note(() => floats[0]);
    const buffer = new ArrayBuffer(8, { maxByteLength: 8 }), bytes = new Uint8Array(buffer);
    buffer.resize(2);
    note(() => bytes[1]), note(() => bytes[5]);`,
  properties: `let deep = { x: 'far' };
    for (let n = 0; n < 30; n++) deep = Object.create(deep);
    const wide = Object.fromEntries(Array.from({ length: 200 }, (_, n) => ['k' + n, n]));
    const makers = [() => ({ x: 1 }), () => ({}), () => Object.freeze({ x: 1 }), () => ({ get x() { return 2; } }), () => Object.create({ x: 3 }),
      () => Object.create({ set x(v) { out.push('set'); } }), () => new Proxy({}, { get: () => 4 }), () => Object.create(new Proxy({}, { get: () => 5 })),
      () => Object.assign([], { x: 6 }), () => Object.create(null), () => deep, () => ({ ...wide, x: 7 }), () => 'text', () => new String('s'),
      () => { const o = { x: 1, y: 2 }; delete o.x; return o; }, () => { const o = {}; o.x = o; return o; }];
    for (const make of makers) {
      note(() => make().x), note(() => { make().x = 8; }), note(() => { const o = make(); o.x = 9; return o.x; }), note(() => make().length);
    }
    note(() => { const list = [1, 2, 3]; list.length = 1; return list[2]; });
    note(() => { early; let early; }), note(() => { early = 1; let early; }), note(() => { (() => early)(); let early; });`,
  calls: `function few(a, b, c) { const keep = () => c; c = arguments.length; return [a, b, keep()].join(); }
    const rest = (a, ...others) => others.length, tail = (n) => n ? tail(n - 1) : Math.abs(-4), thrower = (n) => n ? [thrower(n - 1)] : null.x;
    const object = { own() { return this === object; }, via() { return this.own(); } };
    class Made { constructor() { this.by = (() => new.target.name)(); } }
    function* counts() { try { yield few(1); yield thrower(3); } catch { yield tail(2); } finally { out.push('closed'); } }
    for (const f of [few, rest, few.bind(null, 5), Math.max, Made, 5, new Proxy(few, {}), function () { return new.target; }])
      note(() => f()), note(() => [f(1)][0]), note(() => f(1, 2, 3, 4, 5));
    class Child extends Made { constructor(...args) { super(...args); this.count = args.length; } }
    function Gives(value) { this.own = 1; return value; }
    const Broken = function () { this.x.y; }, Odd = function () {};
    Odd.prototype = 5;
    for (const F of [Made, Child, class extends Child {}, class extends Made { constructor() {} }, Gives, Broken, Odd, tail, counts, object.own, Map, 5, Gives.bind()])
      for (const value of [undefined, 'text', { given: 1 }]) note(() => JSON.stringify(new F(value))), note(() => new F() instanceof F);
    note(tail, 100), note(thrower, 100), note(() => object.via()), note(() => new Made().by), note(() => [...counts()].join());
    note(() => { try { return thrower(5); } finally { out.push(few()); } });
    note(() => { for (const each of counts()) return each; });`,
  loops: `const sum = (list, each) => { let text = ''; for (const item of list) text += item + (each?.(list) ?? ';'); return text; };
    for (const list of [[], [1, 'a', {}], [1, , 3], new Set([1]), [4, 5].keys(), [4, 5].entries(), [4, 5].values(), new Uint8Array(2), 'ab'])
      note(sum, list), note(sum, list);
    note(sum, [1, 2, 3, 4], (list) => list.pop()), note(sum, [1], (list) => list.length < 4 && list.push(0));
    note(() => { const [a, b, c] = [1, 2]; return [a, b, c].join(); });
    const iterator = [1, 2, 3].values();
    iterator.next = () => ({ done: true });
    note(sum, iterator);`,
};

const LUA_START = `local out = {}
  local function note(f, ...)
    local ok, v = pcall(f, ...)
    out[#out + 1] = not ok and "error" or v ~= v and "nan" or (type(v) == "table" or type(v) == "function") and type(v) or tostring(v)
  end
  local same = { __eq = function() return true end, __lt = function() return true end, __le = function() return false end, __add = function() return 42 end }
  local values = table.pack(0, -0.0, 1, -1, 2, 2.0, 7, -7, 0.5, 1 << 31, (1 << 31) - 1, 1 << 32, math.maxinteger, math.mininteger, 2.0 ^ 63, 0 / 0, 1 / 0,
    true, false, nil, "", "a", "2", ("x"):rep(50), ("x"):rep(50), {}, { 1 }, setmetatable({}, same), setmetatable({}, same), print)`;

const LUA_PROGRAMS = {
  operators: `for op in ("+ - * / % // & | ~ < <= > >= == ~= and or"):gmatch("%S+") do
      local f = load("local a, b = ... return a " .. op .. " b")
      for i = 1, values.n do for j = 1, values.n do note(f, values[i], values[j]) end end
      for fixed in ("0 2 -3 127 128 1000 2.0 0.5 'a' nil true"):gmatch("%S+") do
        for _, text in ipairs { "a " .. op .. " " .. fixed, fixed .. " " .. op .. " a" } do
          local g = load("local a = ... if " .. text .. " then return " .. text .. " end")
          for i = 1, values.n do note(g, values[i]) end
        end
      end
    end
    for i = 1, values.n do note(function(a) return #a end, values[i]) note(function(a) return a:upper() end, values[i]) end`,
  tables: `local deep, wide = { x = "far", get = type }, { x = 7 }
    for n = 1, 30 do deep = setmetatable({}, { __index = deep }) end
    for n = 1, 200 do wide["k" .. n] = n end
    local function with(meta, t) return function() return setmetatable({ table.unpack(t or {}) }, meta) end end
    for _, make in ipairs { with(nil), with(nil, { 1, 2 }), with({}), with({ __index = { x = 3, 4, 5, get = type } }, { nil, 2 }),
        with({ __index = function() return type end }), with({ __newindex = function() out[#out + 1] = "set" end }, { nil, 2 }),
        with({ __index = "text" }), function() return deep end, function() return wide end, function() return "text" end,
        function() local t = setmetatable({ x = 1 }, { __index = { x = 2 } }) t.x = nil return t end, function() end } do
      note(function() return make().x end) note(function() return make()[1] end) note(function() return (make():get()) end)
      note(function() local t = make() t.x, t[1] = 8, 9 return t.x + t[1] end)
      for i = 1, values.n do
        local key = values[i]
        note(function() return make()[key] end) note(function() local t = make() t[key] = i return t[key] end)
      end
    end`,
  calls: `local function none() end
    local function one(a, b) return b end
    local function deep(n) if n == 0 then return 0 end return 1 + deep(n - 1) end
    for _, f in ipairs { none, one, function(...) return select("#", ...) end, math.max, setmetatable({}, { __call = one }), 5 } do
      note(function() f(1, 2) end) note(function() return (f(1)) end) note(function() return select("#", f(1, 2, 3)) end)
      note(function() local a, b = f(1, 2) return tostring(a) .. tostring(b) end) note(function() return (f(one(1, 2))) end)
    end
    note(deep, 5000) note(coroutine.wrap(deep), 500)
    for _, range in ipairs { { 1, 3, 1 }, { 3, 1, -1 }, { 1, 0, 1 }, { 1, 2, 0.5 }, { math.maxinteger - 1, math.maxinteger, 1 } } do
      for i = range[1], range[2], range[3] do note(one, 0, i) end
    end
    local events = 0
    local function hook() debug.sethook(function() if debug.getinfo(2, "f").func == deep then events = events + 1 end end, "crl") end
    note(function() hook() deep(3) debug.sethook() return events end)`,
  'the collector': `collectgarbage("incremental", 100, 100, 6)
    local list, record, held = { 0 }, { x = 0 }, nil
    local function fill(n) list[1], record.x, held = { n }, { n }, { n } end
    for _, mode in ipairs { "incremental", "generational" } do
      collectgarbage(mode)
      local sum = 0
      for n = 1, 2000 do
        fill(n)
        for _ = 1, 20 do local _ = { -1 } end
        sum = sum + list[1][1] + record.x[1] + held[1]
      end
      note(tostring, sum)
    end`,
  strings: `local text = ("abcdefghijklmnopqrstuvwxyz0123456789"):rep(2)
    for length = 0, 45 do
      local part = text:sub(3, 2 + length)
      note(tostring, part .. part) note(string.find, text, part, 4, true) note(string.find, text, part .. "!", 1, true)
      note(tostring, part == table.concat { part:sub(1, 1), part:sub(2) }) note(string.format, "%" .. length + 1 .. "d", 1)
    end
    for class in ("acdglpsuwxADSWz."):gmatch(".") do
      note(string.gsub, "aZ9 _.\\t\\0\\127\\200fG", "%" .. class, "")
    end`,
};

describe('QuickJS', () => {
  test.each(Object.entries(JS_PROGRAMS))('agrees with V8 on %s', async (_, program) => {
    const run = `function run() { ${JS_START} ${program}; return out.join('\\n'); }`;
    const plugin = await createHost(JS, OPTIONS).load({ js: `export ${run}` });
    const expected = runInNewContext(`'use strict'; ${run} run()`);
    expect(plugin.callFunction('run').split('\n')).toEqual(expected.split('\n'));
  });

  test('frees what calls, returns and exceptions have held', async () => {
    const plugin = await createHost(JS, { limits: { memoryMb: 8, timeoutMs: 60_000 } }).load({
      js: `const big = () => ({ data: new ArrayBuffer(1e5), self: 0, list: [0], own(a) { return a; } });
        const few = (a, b) => { const c = big(); return a.own(c); };
        const fails = (a, n) => { const c = big(); return n ? [fails(c, n - 1)] : a.none(); };
        class Holds { data = big(); constructor(a) { if (a === null) throw 1; return a; } }
        export function run() {
          for (let n = 0, kept; n < 300; n++) {
            few(big()), few(big(), big(), big()), big().data, big() === big(), !big();
            kept = big(), kept.self = big(), kept.self = kept.list[0] = big(), kept.list[0] = big().list[0];
            for (const each of [big(), big()]) if (each) continue;
            try { fails(big(), 2); } catch {}
            new Holds(), new Holds(big()), new Holds('x'.repeat(1e5)), new (class extends Holds {})();
            try { new Holds(null); } catch {}
          }
        }`,
    });
    plugin.callFunction('run');
    expect(plugin.state).toBe('loaded');
  });

  test.each([undefined, 'worker'])(
    'recurses 10,000 deep, and 500 through forEach (isolation: %s)',
    async (isolation) => {
      const plugin = await createHost({ ...JS, isolation }, OPTIONS).load({
        js: `export const plain = (n) => (n ? 1 + plain(n - 1) : 0);
        export function each(n) { let depth = 0; if (n) [0].forEach(() => { depth = 1 + each(n - 1); }); return depth; }
        class Link { constructor(n) { this.length = n ? 1 + new Link(n - 1).length : 0; } }
        export const made = (n) => new Link(n).length;
        export const spread = () => [...(function* () { spread(); })()];
        export const converted = () => ({ valueOf: converted }) + 1;
        export const both = (n) => (n ? 1 + both(n - 1) : each(500));
        export function flood(size) {
          const seen = new Uint8Array(size * size);
          function fill(x, y) {
            if (x < 0 || y < 0 || x >= size || y >= size || seen[y * size + x]) return 0;
            seen[y * size + x] = 1;
            return 1 + fill(x + 1, y) + fill(x - 1, y) + fill(x, y + 1) + fill(x, y - 1);
          }
          return fill(0, 0);
        }`,
      });
      for (const name of ['plain', 'each', 'spread', 'converted'])
        expect(await failure(() => plugin.callFunction(name, [1e6]))).toMatchObject({ code: 'SCRIPT_ERROR' });
      for (const name of ['plain', 'made']) expect(await plugin.callFunction(name, [10_000])).toBe(10_000);
      expect(await plugin.callFunction('both', [9000])).toBe(9500);
      expect(await plugin.callFunction('flood', [100])).toBe(10_000);
    },
  );
});

test('JavaScript with little memory recurses 2,000 deep, and then has an ordinary error', async () => {
  const plugin = await createHost(JS, { limits: { memoryMb: 2, timeoutMs: 60_000 } }).load({
    js: 'export const plain = (n) => (n ? 1 + plain(n - 1) : 0);',
  });
  expect(await failure(() => plugin.callFunction('plain', [1e6]))).toMatchObject({ code: 'SCRIPT_ERROR' });
  expect(plugin.callFunction('plain', [2000])).toBe(2000);
});

test.each([10, 12, 14])('endless recursion is no fault in JavaScript that holds %i of its 16 MB', async (held) => {
  const plugin = await createHost(JS, { limits: { memoryMb: 16, timeoutMs: 60_000 } }).load({
    js: `export const kept = new ArrayBuffer(${held} * 2 ** 20), endless = () => 1 + endless();`,
  });
  expect(await failure(() => plugin.callFunction('endless'))).toMatchObject({ code: 'SCRIPT_ERROR' });
});

test.each(Object.entries(LUA_PROGRAMS))('Lua agrees with the stock engine on %s', async (_, program) => {
  const lua = `function run() ${LUA_START} ${program} return (table.concat(out, "\\n"):gsub("[%z\\128-\\255]", "?")) end`;
  const plugin = await createHost(LUA, OPTIONS).load({ lua });
  const stock = await new LuaFactory().createEngine();
  const expected = stock.doStringSync(`${lua} return run()`);
  expect(plugin.callFunction('run').split('\n')).toEqual(expected.split('\n'));
});

test.each(METERED)('$name charges for long code without a loop', async (target) => {
  const plugin = await createHost(target, { limits: { fuel: Infinity } }).load({
    lua: `function run(n) ${'n = n ~ 1 '.repeat(5000)} end`,
    js: `export function run(n) { ${'n ^= 1;'.repeat(5000)} }`,
  });
  const before = plugin.stats().fuel;
  plugin.callFunction('run', [0]);
  expect(plugin.stats().fuel - before).toBeGreaterThanOrEqual(5000);
});
