import { live } from 'plugbay';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { codeOf, FENGARI, failure, JS, LUA, NODE, TARGETS } from '../support/host.js';
import { createWorld, EVERYWHERE, Vec2 } from '../support/world.js';

const MOD = {
  toml: 'depends.lib = "1"\npermissions = ["shared"]',
  lua: `local kept
    function patch(raw)
      raw.items = raw.items or {}
      raw.items.sword.damage = raw.items.sword.damage + 4
      table.insert(raw.items.sword.tags, "sharp")
      raw.items.club = nil
      local axe = { damage = 1 }
      raw.items.axe = axe
      axe.damage = 2
      raw.items.copy = raw.items.sword
      raw.items.copy.damage = 0
      local names = {}
      for name in pairs(raw.items) do names[#names + 1] = name end
      return { names, #raw.items.sword.tags, raw.items.sword == raw.items.sword, raw.items.axe, api.valid(raw) }
    end
    function shuffle(list)
      local first = list[1]
      table.insert(list, 1, { n = 9 })
      table.sort(list, function(a, b) return a.n < b.n end)
      table.remove(list, 1)
      first.seen = true
      list[#list + 1] = first
      first.n = 4
    end
    function reorder(list)
      table.insert(list, 1, "new")
      table.insert(list, 3, "gone")
      table.remove(list, 3)
      table.sort(list, function(a, b) return type(a) == "table" and type(b) ~= "table" end)
    end
    function prices(map) map[7].cost = map[7].cost + 1 map.tax = 2 map[8] = nil local n = 0 for _ in pairs(map) do n = n + 1 end return n end
    function read(raw, key) return raw[key] ~= nil end
    function write(raw, key, value) raw[key] = value end
    function keep(raw) kept = raw.items end function is_kept() return api.valid(kept) end function use() return kept.sword end
    function pass(raw) api.plugin("lib").mark(raw.items) api.shared.set("items", raw.items) take(raw.items) raw.items.late = 1 return api.shared.get("items") end
    function fetch() api.sleep(1) local raw = data() raw.got = true kept = raw end
    function nudge(raw) raw.pos.x = 1 end function log(raw) api.log.info("items", raw) end
    local function ring() local t = {} t.self = t return t end
    local wrong = {
      function(raw) raw.ring = ring() end,
      function(raw) raw.items.sword.owner = { raw } end,
      function(raw) table.insert(raw.list, 1, ring()) end,
      function(raw) raw.fn = { print } end,
      function(raw) raw.items.__proto__ = { polluted = true } end,
      function(raw) raw.nested = { { __proto__ = { polluted = true } } } end,
      function(raw) raw.frozen.a = 2 end,
    }
    function misuse(raw, at) wrong[at + 1](raw) end
    function dig(raw) for _ = 1, 300 do raw.down = { level = 1 } raw = raw.down end end
    function fill(raw, text, from, count) raw.texts[from] = text for at = 1, count do raw[from .. at] = raw.texts end end`,
  js: `let kept;
    export function patch(raw) {
      raw.items = raw.items || {};
      raw.items.sword.damage += 4;
      raw.items.sword.tags.push("sharp");
      delete raw.items.club;
      const axe = { damage: 1 };
      raw.items.axe = axe;
      axe.damage = 2;
      raw.items.copy = raw.items.sword;
      raw.items.copy.damage = 0;
      Object.create(raw.items.sword).damage = -1;
      return [Object.keys(raw.items), raw.items.sword.tags.length, raw.items.sword === raw.items.sword, raw.items.axe, api.valid(raw)];
    }
    export function reorder(list) {
      list.unshift("new");
      list.reverse().sort((a, b) => (b.x ?? 0) - (a.x ?? 0));
    }
    export function shuffle(list) {
      const [first] = list;
      list.unshift({ n: 9 });
      list.sort((a, b) => a.n - b.n).shift();
      first.seen = true;
      list[list.length] = first;
      first.n = 4;
    }
    export function prices(map) { map.get(7).cost++; map.set("tax", 2).delete(8); return map instanceof Map && [...map].length; }
    export const read = (raw, key) => raw[key] !== undefined;
    export function write(raw, key, value) { raw[key] = value; }
    export function keep(raw) { kept = raw.items; } export const is_kept = () => api.valid(kept), use = () => kept.sword;
    export function pass(raw) { api.plugin("lib").mark(raw.items); api.shared.set("items", raw.items); host.take(raw.items); raw.items.late = 1; return api.shared.get("items"); }
    export async function fetch() { await api.sleep(1); const raw = host.data(); raw.got = true; kept = raw; }
    export function nudge(raw) { raw.pos.x = 1; } export function log(raw) { api.log.info("items", raw); }
    const ring = () => { const t = {}; return t.self = t; };
    const wrong = [
      (raw) => { raw.ring = ring(); },
      (raw) => { raw.items.sword.owner = [raw]; },
      (raw) => { raw.list.unshift(0, ring()); },
      (raw) => { raw.fn = [ring]; },
      (raw) => { raw.items.__proto__ = { polluted: true }; },
      (raw) => { raw.nested = [JSON.parse('{ "__proto__": { "polluted": true } }')]; },
      (raw) => { raw.frozen.a = 2; },
    ];
    export function misuse(raw, at) { wrong[at](raw); }
    export function dig(raw) { for (let i = 0; i < 300; i++) { raw.down = { level: 1 }; raw = raw.down; } }
    export function fill(raw, text, from, count) { raw.texts[from] = text; for (let at = 1; at <= count; at++) raw[from + at] = raw.texts; }`,
};
const LIB = {
  lua: 'function mark(items) items.marked = true end',
  js: 'export function mark(items) { items.marked = true; }',
};

describe.each(EVERYWHERE)('live data in $name', (target) => {
  const cleanUps = [];
  const taken = [];
  const fetched = {};
  let call = null;
  let logs = null;
  beforeAll(async () => {
    const register = (context) => {
      context.registerFunction('take', (value) => void taken.push(value), { inputs: ['map'] });
      context.registerFunction('data', () => live(fetched), { output: 'map' });
    };
    const world = createWorld(target, register, {
      plugins: { test: { grants: ['shared'] } },
      whenDone: (cleanUp) => cleanUps.unshift(cleanUp),
    });
    logs = world.logs;
    await world.load(LIB, 'lib');
    call = await world.load(MOD);
  });
  afterAll(async () => {
    for (const cleanUp of cleanUps) await cleanUp();
  });

  test('is read and written in place, and what is written is a copy', async () => {
    const sword = { damage: 5, tags: [] };
    const untouched = { method() {}, price: 2n ** 70n };
    const raw = { items: { sword, club: {} }, untouched };
    expect(await call('patch', live(raw))).toEqual([['sword', 'axe', 'copy'], 1, true, { damage: 1 }, true]);
    expect(raw.items).toStrictEqual({
      sword: { damage: 9, tags: ['sharp'] },
      axe: { damage: 1 },
      copy: { damage: 0, tags: ['sharp'] },
    });
    expect([raw.items.sword === sword, raw.untouched === untouched]).toEqual([true, true]);
  });

  test('keeps the items of a list that is shifted and sorted', async () => {
    const items = [{ n: 3 }, { n: 1 }, { n: 2 }];
    const list = [...items];
    await call('shuffle', live(list));
    expect(list).toStrictEqual([{ n: 2 }, { n: 4, seen: true }, { n: 9 }, { n: 3, seen: true }]);
    expect(list.map((item) => items.indexOf(item))).toEqual([2, 0, -1, -1]);
  });

  test('moves what is read as a copy unchanged, when its list is shifted and sorted', async () => {
    const items = [new Date(5), new Uint8Array([104]), 7n, new Set([1]), new Float32Array(1), new Vec2(1, 2)];
    const list = [...items];
    await call('reorder', live(list));
    expect(list.map((item) => items.indexOf(item)).sort()).toEqual([-1, 0, 1, 2, 3, 4, 5]);
    expect(list.indexOf(items[5])).toBeLessThan(3);
  });

  test('may be a Map', async () => {
    const map = new Map([
      [7, { cost: 1 }],
      [8, {}],
    ]);
    expect(await call('prices', live(map))).toBe(2);
    expect([...map]).toEqual([
      [7, { cost: 2 }],
      ['tax', 2],
    ]);
  });

  test('goes to a dependency as itself, and anywhere else as a copy', async () => {
    const raw = { items: { sword: {} } };
    expect(await call('pass', live(raw))).toEqual({ sword: {}, marked: true });
    expect(taken).toStrictEqual([{ sword: {}, marked: true }]);
    expect(raw.items).toEqual({ sword: {}, marked: true, late: 1 });
  });

  test('can be logged', async () => {
    await call('log', live({ sword: [1] }));
    expect(JSON.stringify(logs.at(-1).fields)).toBe('{"sword":[1]}');
  });

  test('is stale after the call, also if a host function gave it', async () => {
    await call('keep', { items: live({ sword: 1 }) });
    expect([await call('is_kept'), await codeOf(call('use'))]).toEqual([false, 'STALE_OBJECT']);
    await call('fetch');
    expect(fetched).toEqual({ got: true });
    await expect.poll(() => call('is_kept')).toBe(false);
  });

  test('refuses a bad write, which changes nothing', async () => {
    const make = () => ({
      items: { sword: {} },
      list: [{ n: 1 }, 2],
      frozen: Object.freeze({ a: 1 }),
      pos: new Vec2(5, 5),
    });
    const raw = make();
    const reasons = ['cycle', 'cycle', 'cycle', 'a function', 'items.__proto__', '__proto__', 'frozen'];
    for (const [at, reason] of reasons.entries())
      expect(await failure(call('misuse', live(raw), at))).toMatchObject({
        code: 'BAD_VALUE',
        message: expect.stringContaining(reason),
      });
    for (const value of [1, undefined])
      expect((await failure(call('write', live(raw, { write: false }), 'list', value))).message).toContain(
        'at list is read-only',
      );
    if (target !== NODE) expect(await codeOf(call('nudge', live(raw)))).toBe('BAD_VALUE');
    expect(raw).toStrictEqual(make());
    for (const key of ['__proto__', 'constructor']) expect(await call('read', live(raw), key)).toBe(false);
    expect({}.polluted).toBeUndefined();
  });

  test('limits the depth, and the size that a plugin adds over all of its calls', async () => {
    expect(await codeOf(call('dig', live({})))).toBe('LIMIT_EXCEEDED');
    const raw = { texts: { long: 'x'.repeat(2 ** 20 - 1000) } };
    await call('fill', live(raw), '', 'a', 40);
    expect(await codeOf(call('fill', live(raw), '', 'b', 40))).toBe('LIMIT_EXCEEDED');
    expect(Object.keys(raw)).toHaveLength(1 + 64);
    await call('write', live(raw), 'a1', 0);
    await call('fill', live(raw), '', 'c', 1);
  });
});

test.each(TARGETS)(
  'live data is checked as the data that it is, in a request and in an event: $name',
  async (target) => {
    const world = createWorld(target, (context) => context.registerRequest('data', { inputs: ['map'] }));
    const { plugin } = await world.load({
      lua: 'function data(raw) raw.n = raw.n + 1 end api.on("stage", function(event) data(event.raw) end)',
      js: 'export function data(raw) { raw.n++; } function init() { api.on("stage", (event) => data(event.raw)); }',
    });
    const raw = { n: 0 };
    world.loader.callRequest('data', [live(raw)]);
    world.loader.emit('stage', { raw: live(raw) });
    expect(raw.n).toBe(2);
    expect(await codeOf(() => plugin.callRequest('data', [live([])]))).toBe('BAD_VALUE');
  },
);

test('live takes only what can be live', async () => {
  for (const data of [5, null, new Set(), new Vec2(1, 2)]) expect(await codeOf(() => live(data))).toBe('BAD_VALUE');
  for (const options of [{ write: 0 }, { writ: false }])
    expect(await codeOf(() => live({}, options))).toBe('BAD_CONFIG');
});

test.each([JS, NODE])('a long array counts toward the limit before it is made: $name', async (target) => {
  const call = await createWorld(target).load({ js: 'export function write(list, key) { list[key] = 1e9; }' });
  const list = [1];
  for (const key of ['length', 1e9]) expect(await codeOf(call('write', live(list), key))).toBe('LIMIT_EXCEEDED');
  expect(await codeOf(call('write', live(list), 'name'))).toBe('BAD_VALUE');
  expect(list).toStrictEqual([1]);
});

test.each(EVERYWHERE.filter(({ format }) => format === 'lua').slice(0, 3))(
  'a table takes the form that its keys ask for: $name',
  async (target) => {
    const call = await createWorld(target).load({
      lua: `function run(raw)
        raw.list, raw.map, raw.sparse, raw.mixed, raw.empty = {}, {}, {}, { "a" }, {}
        raw.list[1], raw.map.key, raw.sparse[10] = "a", "a", "a"
        local mixed = raw.mixed
        mixed.key = "b"
        table.insert(mixed, "c")
        raw.whole = { [10] = { 1, key = 2 } }
        raw.whole[10].key = 3
        return { type(raw), next(raw.empty) == nil, (next(raw.map)), rawlen(mixed), raw.nulls[1] == api.null, table.concat(mixed) }
      end
      function alias(raw) local first, second = raw.a.tags, raw.b.tags first.sharp = true end
      function number(raw) raw[1] = true end`,
    });
    const raw = { nulls: [null] };
    expect(await call('run', live(raw))).toEqual(['table', true, 'key', 2, true, 'ac']);
    const mapOf = (...members) => new Map(members.flatMap((key, at) => (at % 2 ? [] : [[key, members[at + 1]]])));
    expect(raw).toStrictEqual({
      nulls: [null],
      list: ['a'],
      map: { key: 'a' },
      sparse: mapOf(10, 'a'),
      mixed: mapOf(1, 'a', 'key', 'b', 2, 'c'),
      empty: [],
      whole: mapOf(10, mapOf(1, 1, 'key', 3)),
    });
    expect((await failure(call('number', live(raw)))).message).toContain('whose keys are text');
    const tags = [];
    const sharing = { a: { tags }, b: { tags } };
    await call('alias', live(sharing));
    expect(sharing).toEqual({ a: { tags: { sharp: true } }, b: { tags: { sharp: true } } });
  },
);

test.each([LUA, JS, NODE])(
  'a state keeps a part that has gone stale, as it keeps any stale object: $name',
  async (target) => {
    const world = createWorld(target);
    const call = await world.load({
      lua: `local state = {} function keep(raw) state.raw = raw end function on_save() return state end
      function on_load(_, old) state = old or state end function is_kept() return api.valid(state.raw) end`,
      js: `let state = {}; export function keep(raw) { state.raw = raw; } export const onSave = () => state;
      function init(old) { state = old ?? state; } export const is_kept = () => api.valid(state.raw);`,
    });
    await call('keep', live({}));
    await world.loader.reloadPlugin('test');
    expect(await call('is_kept')).toBe(false);
    await world.loader.restore((await world.loader.save()).bytes);
    expect(await call('is_kept')).toBe(false);
  },
);

test.each([LUA, FENGARI])('functions that Lua has kept in locals see live data: $name', async (target) => {
  const world = createWorld(target);
  const call = await world.load({
    lua: `local insert = table.insert
      do local next = next api.on("count", function(raw) for _ in next, raw.items do raw.n = raw.n + 1 end end) end
      local rawlen, count = rawlen, require("count")
      local function add(raw) pcall(insert, raw.items, 1, print) insert(raw.items, 1, 0) return rawlen(raw.items), count(raw) end
      return { add = function(raw) return { add(raw) } end }`,
    files: { 'count.lua': 'local next = next return function(t) return next(t) ~= nil end' },
  });
  const date = new Date(5);
  const raw = { n: 0, items: new Map(Object.entries([date, 2]).map(([at, item]) => [Number(at) + 1, item])) };
  expect(await call('add', live(raw))).toEqual([3, true]);
  world.loader.emit('count', live(raw));
  expect([raw.n, [1, 2, 3].map((key) => raw.items.get(key))]).toEqual([3, [0, date, 2]]);
});

test('what a waiting call still holds counts toward the limit, until that call ends', async () => {
  const waits = [];
  const functions = { pause: [() => new Promise((resolve) => waits.push(resolve)), { async: true }] };
  const call = await createWorld(LUA, undefined, { functions }).load({
    lua: `function put(raw, text) raw.slot = { text } end
      function hold(raw) local slot = raw.slot pause() end`,
  });
  const raw = { texts: ['x'.repeat(2 ** 25)] };
  const put = () => call('put', live(raw), live(raw.texts));
  await put();
  await put();
  const holding = call('hold', live(raw));
  await expect.poll(() => waits.length).toBe(1);
  expect(await codeOf(put())).toBe('LIMIT_EXCEEDED');
  await call('put', live(raw), '');
  waits[0]();
  await holding;
  await put();
});

test('keys that V8 would not hash are refused, in live data and in a filter', async () => {
  const world = createWorld(JS, (context) => context.registerEvent('named', { filters: { name: (name) => name } }));
  const call = await world.load({
    js: `export function set(map, key) { map.set(key, 1); }
      export function nest(map, key) { map.set(1, new Map([[key, 1]])); }
      export function collect(map, key) { map.set(1, new Set([key])); }
      export function listen(_, name) { api.on("named", () => {}, { name }); }`,
  });
  for (const name of ['set', 'nest', 'collect', 'listen']) {
    const map = new Map();
    expect([await codeOf(call(name, live(map), 'x'.repeat(16_384))), map.size]).toEqual(['LIMIT_EXCEEDED', 0]);
    await call(name, live(map), 'x'.repeat(16_383));
  }
});
