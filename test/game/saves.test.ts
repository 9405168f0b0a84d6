import { rmSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { manualClock } from '../support/clocks.js';
import { codeOf, FENGARI, failure, JS, LUA, NODE, sleep, TARGETS, WORKERS } from '../support/host.js';
import { createWorld, EVERYWHERE, Vec2 } from '../support/world.js';

const KEEPER = {
  lua: `local kept, came function on_load(_, state, from) kept, came = state, from end function on_save() return kept end
    function put(value) kept = value end function get() return kept end function origin() return came end`,
  js: `let kept, came; export function onLoad(_, state, from) { kept = state; came = from; } export const onSave = () => kept;
    export function put(value) { kept = value; } export const get = () => kept, origin = () => came;`,
  isWhole: true,
};
const SHARING = { toml: 'permissions = ["shared"]' };
const grants = (...ids) => ({ plugins: Object.fromEntries(ids.map((id) => [id, { grants: ['shared'] }])) });
const idsOf = (list) => list.map(({ id, bundle }) => id ?? bundle.id);

async function savedWith(target, states) {
  const world = createWorld(target);
  for (const [id, state] of Object.entries(states)) await (await world.load(KEEPER, id))('put', state);
  return (await world.loader.save()).bytes;
}

describe.each(EVERYWHERE)('a save of $name', (target) => {
  test('starts each plugin with its state, from the loaded code, and says where that came from', async () => {
    const bytes = await savedWith(target, { test: { gold: 5 }, absent: 7 });
    const world = createWorld(target);
    const call = await world.load({ ...KEEPER, version: '2.0.0' });
    const other = await world.load(KEEPER, 'other');
    await other('put', 'newer');
    rmSync(call.plugin.info.path, { recursive: true });
    world.write('other', { lua: 'error()', js: 'throw 1' });
    const { restored, fresh, missing } = await world.loader.restore(bytes);
    expect([idsOf(restored), idsOf(fresh), missing]).toEqual([
      ['test'],
      ['other'],
      [{ id: 'absent', version: '1.0.0' }],
    ]);
    expect([await call('get'), await call('origin')]).toEqual([{ gold: 5 }, { version: '1.0.0', reason: 'restore' }]);
    expect([await other('get'), await other('origin')]).toEqual([undefined, { reason: 'restore' }]);
  });

  test('keeps cycles, shared parts and objects, as a reload does', async () => {
    const world = createWorld(target);
    const call = await world.load({
      lua: `local s function on_load(_, state) s = state end function on_save() return s end
        function make(a, b, c) local part = { 1 } s = { one = part, two = part, ring = {}, a = a, b = b, c = c, by = {} }
          s.ring[1] = s.ring s.self = s s.by[a] = s.by end
        function check(a) return { s.one == s.two, s.ring[1] == s.ring, s.self == s, s.by[a] == s.by, s.a == a, api.valid(s.b), api.valid(s.c) } end`,
      js: `let s; function init(state) { s = state; } export const onSave = () => s;
        export function make(a, b, c) { const part = new Date(1); s = { one: part, two: part, ring: [], a, b, c, by: new Map() };
          s.ring[0] = s.ring; s.self = s; s.by.set(a, s.by); }
        export const check = (a) => [s.one === s.two, s.ring[0] === s.ring, s.self === s, s.by.get(a) === s.by, s.a === a, api.valid(s.b), api.valid(s.c)];`,
    });
    const [a, b, c] = ['a', 'b', 'c'].map((name) => world.spawn(name));
    await call('make', a, b, c);
    b.destroy();
    await world.loader.reloadPlugin('test');
    expect(await call('check', a)).toEqual([true, true, true, true, true, false, true]);
    const { bytes } = await world.loader.save();
    [b.removed, c.removed] = [false, true];
    await world.loader.restore(bytes);
    await world.loader.restore((await world.loader.save()).bytes);
    expect(await call('check', a)).toEqual([true, true, true, true, true, false, false]);
  });

  test('keeps state that new code has no onLoad to take, until some code takes it or saves its own', async () => {
    const world = createWorld(target);
    const call = await world.load(KEEPER);
    const reload = (plugin) => world.write('test', plugin) && world.loader.reloadPlugin('test');
    const empty = { lua: '', js: '// onLoad', isWhole: true };
    await call('put', 3);
    for (let round = 0; round < 2; round++) await reload(empty);
    await world.loader.restore((await world.loader.save()).bytes);
    await reload(KEEPER);
    expect([await call('get'), await call('origin')]).toEqual([3, { version: '1.0.0', reason: 'reload' }]);
    expect(world.messages('warn')).toEqual(Array(3).fill(expect.stringContaining('no onLoad')));
    await reload({
      lua: 'function on_save() return 4 end',
      js: 'export const onSave = () => 4; // onLoad',
      isWhole: true,
    });
    await reload(KEEPER);
    expect(await call('get')).toBe(4);
  });
});

describe.each(TARGETS)('a restore of $name', (target) => {
  const LIB = {
    ...SHARING,
    lua: `local n = 0 function on_load(_, state) n = state or 0 api.on("bump", bump) end function on_save() return n end
      function bump() n = n + 1 api.shared.set("n", n) return n end function count() return { n, api.shared.get("n") } end`,
    js: `let n = 0; function init(state) { n = state ?? 0; api.on("bump", bump); } export const onSave = () => n;
      export function bump() { api.shared.set("n", ++n); return n; } export const count = () => [n, api.shared.get("n")];`,
  };
  const USER = {
    toml: 'depends.lib = "1"',
    lua: `function on_load() api.plugin("lib").bump() api.emit("bump") items.register { name = "n", at = api.plugin("lib").count()[1] } gate() end
      function on_unload() api.plugin("lib").bump() api.emit("bump") end`,
    js: `function init() { api.plugin("lib").bump(); api.emit("bump"); host.items.register({ name: "n", at: api.plugin("lib").count()[0] }); host.gate(); }
      export function onUnload() { api.plugin("lib").bump(); api.emit("bump"); }`,
  };

  test('changes all or nothing, and the old and the new code never reach each other', async () => {
    let isOpen = true;
    const gate = () => isOpen || expect.unreachable('closed');
    const world = createWorld(target, (context) => context.registerFunction('gate', gate), grants('lib'));
    const lib = await world.load(LIB, 'lib');
    await world.load(USER, 'user');
    const { bytes } = await world.loader.save();
    for (let round = 0; round < 8; round++) await lib('bump');
    isOpen = false;
    expect((await failure(world.loader.restore(bytes))).bundle.id).toBe('user');
    expect([await lib('count'), world.items.get('n').at]).toEqual([[10, 10], 2]);
    isOpen = true;
    await world.loader.restore(bytes);
    expect([await lib('count'), world.items.get('n').at]).toEqual([[4, 4], 4]);
  });

  test('ends a sleeping script, which a save neither waits for nor ends', async () => {
    const clock = manualClock();
    const world = createWorld(target, undefined, { clock });
    const call = await world.load({
      lua: 'function on_save() return 1 end function nap() api.sleep(5) return "woke" end',
      js: 'export const onSave = () => 1; export async function nap() { await api.sleep(5); return "woke"; }',
    });
    const first = call('nap');
    await sleep(1);
    const { bytes } = await world.loader.save();
    clock.advance(5);
    expect(await first).toBe('woke');
    const second = codeOf(call('nap'));
    await world.loader.restore(bytes);
    expect(await second).toBe('ABORTED');
  });
});

test('a save is of the moment that it was asked for, after the calls under way', async () => {
  const world = createWorld(LUA);
  const call = await world.load({ lua: `${KEEPER.lua} function slowly() kept = "half" sleep(20) kept = "whole" end` });
  call.plugin.callFunction('put', ['asked']);
  const saving = world.loader.save();
  call.plugin.callFunction('put', ['later']);
  await world.loader.restore((await saving).bytes);
  expect(await call('get')).toBe('asked');
  const [, { bytes }] = await Promise.all([call('slowly'), world.loader.save(), call('put', 'later')]);
  await world.loader.restore(bytes);
  expect(await call('get')).toBe('whole');
});

test("a missing plugin's state is carried on, given to it when it loads, and can be dropped", async () => {
  const evening = createWorld(JS);
  await evening.loader.restore(await savedWith(LUA, { off: { level: 9 }, gone: 1 }));
  const { bytes } = await evening.loader.save({ drop: ['gone'] });
  const morning = createWorld(JS);
  expect(idsOf((await morning.loader.restore(bytes)).missing)).toEqual(['off']);
  const call = await morning.load(KEEPER, 'off');
  expect([await call('get'), await call('origin')]).toEqual([{ level: 9 }, { version: '1.0.0', reason: 'restore' }]);
});

test('one mod cannot block a save, and its last good state is carried', async () => {
  class Nameless {}
  const world = createWorld(LUA, (context) => context.registerClass(Nameless));
  const hooks = {
    raises: 'error("no")',
    code: 'return { a = { print } }',
    nameless: 'return { thing = kept }',
    faults: 'return 0',
  };
  const calls = {};
  for (const [id, body] of Object.entries(hooks))
    calls[id] = await world.load(
      {
        lua: `${KEEPER.lua} function on_save() if kept == 1 then return kept end ${body} end function spin() while true do end end`,
      },
      id,
    );
  for (const call of Object.values(calls)) await call('put', 1);
  await world.loader.save();
  for (const call of Object.values(calls)) await call('put', new Nameless());
  await failure(calls.faults.plugin.callFunctionAsync('spin', [], { timeoutMs: 1 }));
  const { bytes, failed } = await world.loader.save();
  expect(Object.fromEntries(failed.map(({ bundle, error }) => [bundle.id, error.message]))).toEqual({
    raises: expect.stringContaining('no'),
    code: expect.stringContaining('at a[0], is a function'),
    nameless: expect.stringContaining('at thing, is an instance of Nameless, which has no id'),
  });
  expect(world.messages('error')).toEqual(expect.arrayContaining(failed.map(({ error }) => error.message)));
  await world.loader.reloadPlugin('faults');
  expect(await calls.faults('get')).toBe(1);
  await world.loader.restore(bytes);
  expect(await Promise.all(Object.values(calls).map((call) => call('get')))).toEqual([1, 1, 1, 1]);
});

test.each([LUA, FENGARI, WORKERS[0]])("a save keeps $name's number keys and floats", async (target) => {
  const world = createWorld(target);
  const call = await world.load({
    lua: `local s function on_load(_, state) s = state end function on_save() return s end
      function make(e) s = { [1001] = 2.0, [1.5] = 1, ["7"] = "text", list = { 1, 2.0 }, by = { [e] = 3.0, [2] = 4 }, bytes = "\\255" } end
      function check(e) return { math.type(s[1001]), s[1.5], s["7"], math.type(s.list[1]), math.type(s.list[2]), math.type(s.by[e]), math.type(s.by[2]), s.bytes == "\\255" } end`,
  });
  await call('make', world.spawn('orc'));
  await world.loader.restore((await world.loader.save()).bytes);
  expect(await call('check', world.entities[0])).toEqual([
    'float',
    1,
    'text',
    'integer',
    'float',
    'float',
    'integer',
    true,
  ]);
});

test.each([JS, NODE])('any value comes back from a save of $name as it was', async (target) => {
  const world = createWorld(target);
  const call = await world.load(KEEPER);
  const leaves = [
    fc.double(),
    fc.integer(),
    fc.boolean(),
    fc.constantFrom(null, undefined),
    fc.string({ unit: 'binary' }),
    fc.constant('\ud800a'),
  ];
  const rare = [
    fc.bigInt(-(2n ** 63n), 2n ** 64n - 1n),
    fc.date(),
    fc.float64Array({ maxLength: 3 }),
    fc.int16Array({ maxLength: 3 }),
  ];
  const values = fc.anything({ values: [...leaves, ...rare], withMap: true, withSet: true, maxDepth: 3 });
  const check = async (value) => {
    await call('put', value);
    await world.loader.restore((await world.loader.save()).bytes);
    expect(await call('get')).toEqual(value);
  };
  await fc.assert(fc.asyncProperty(fc.array(values, { minLength: 10 }), check), { seed: 7, numRuns: 12 });
  if (target === NODE)
    await check([new Vec2(1, 2)]).then(async () => expect((await call('get'))[0]).toBeInstanceOf(Vec2));
});

test('a save lets a call under way reach its dependencies', async () => {
  const world = createWorld(LUA, undefined, { limits: { timeoutMs: 600_000 } });
  const lib = await world.load({ lua: `${KEEPER.lua} function slowly(n) sleep(1) kept = n end` }, 'lib');
  const call = await world.load({
    toml: 'depends.lib = "1"',
    lua: `${KEEPER.lua} function run() sleep(5) api.plugin("lib").slowly(2) end`,
  });
  await lib('slowly', 1);
  const [, { bytes, failed }] = await Promise.all([call('run'), world.loader.save()]);
  await world.loader.restore(bytes);
  expect([failed, await lib('get')]).toEqual([[], 2]);
});

test('versions side by side keep their own states, and an upgrade takes its state along', async () => {
  const world = createWorld(LUA);
  const { loader } = world;
  await (await world.load(KEEPER))('put', 50);
  await loader.save();
  const second = await world.load({ ...KEEPER, version: '2.0.0' });
  await second('put', 2);
  await loader.unloadPlugin('test', '1.0.0');
  await loader.reloadPlugin('test', { path: world.write('test', { ...KEEPER, version: '3.0.0' }) });
  expect((await loader.restore((await loader.save()).bytes)).missing).toEqual([{ id: 'test', version: '1.0.0' }]);
  await loader.loadPlugin('test', '1.0.0');
  expect(loader.getPluginsById('test').map((plugin) => plugin.callFunction('get'))).toEqual([2, 50]);
});

test('a restore starts a stopped plugin that a loaded one requires', async () => {
  const world = createWorld(LUA);
  const lib = await world.load({ lua: `${KEEPER.lua} function spin() while true do end end` }, 'lib');
  const call = await world.load({
    toml: 'depends.lib = "1"',
    lua: 'local n = api.plugin("lib").get() function seen() return n end',
  });
  await lib('put', 7);
  const { bytes } = await world.loader.save();
  await failure(lib.plugin.callFunctionAsync('spin', [], { timeoutMs: 1 }));
  expect([idsOf((await world.loader.restore(bytes)).restored), await call('seen'), await lib('get')]).toEqual([
    ['lib'],
    7,
    7,
  ]);
});

test.each([LUA, WORKERS[0]])(
  'what $name writes to api.shared in onSave is saved, and so is a state that is one float',
  async (target) => {
    const world = createWorld(target, undefined, grants('test'));
    const call = await world.load({
      ...SHARING,
      lua: `local seen function on_save() api.shared.set("saved", true) return 3.0 end
      function on_load(_, state) seen = state and { math.type(state), api.shared.get("saved") } end function get() return seen end`,
    });
    await world.loader.restore((await world.loader.save()).bytes);
    expect(await call('get')).toEqual(['float', true]);
  },
);
