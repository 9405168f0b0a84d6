import { join } from 'node:path';
import { SimpleLoader } from 'plugbay';
import { Guest } from 'plugbay/sandbox';
import { loadFromConfig } from 'plugbay/sources';
import { describe, expect, test } from 'vitest';
import { codeOf, createHost, FENGARI, failure, LUA, METERED, NODE, writeFiles } from '../support/host.js';
import { watPlugin } from '../support/wat.js';

const FUEL = 300_000;

const WORKER = {
  lua: `function work(n) for _ = 1, n do end end
    function spin() for i = 1, math.huge do note(i) end end
    function guarded() while true do pcall(work, math.huge) end end
    function nested() while true do again() note(0) end end
    function waits(n) for _ = 1, n do work(20000) soon() end end
    function rests(n) for _ = 1, n do work(20000) idle() end end
    function sleeps(n) for _ = 1, n do work(20000) api.sleep(1) end end
    function jobs() while true do coroutine.wrap(work)(1) end end`,
  js: `export function work(n) { for (let i = 0; i < n; i++); }
    export function spin() { for (let i = 1; ; i++) note(i); }
    export function guarded() { for (;;) try { work(Infinity); } catch {} }
    export function nested() { for (;;) { again(); note(0); } }
    export async function waits(n) { while (n--) { work(5000); await soon(); } }
    export async function rests(n) { while (n--) { work(5000); await idle(); } }
    export async function sleeps(n) { while (n--) { work(5000); await api.sleep(1); } }
    export function jobs() { Promise.resolve().then(jobs); }`,
};

async function start(target, fuel = FUEL, options = {}, source = WORKER) {
  const notes = [];
  const functions = {
    note: (n) => void notes.push(n),
    again: () => plugin.callFunction('work', [2000]),
    soon: [async () => {}, { async: true }],
    idle: [async () => {}, { async: true, untimed: true }],
  };
  const host = createHost(target, { limits: { fuel, timeoutMs: 60_000 }, functions, ...options });
  const plugin = await host.load(source);
  const cost = async (name, ...args) => {
    const before = plugin.stats().fuel;
    await plugin.callFunctionAsync(name, args).catch(() => {});
    return plugin.stats().fuel - before;
  };
  return { ...host, plugin, notes, cost };
}

const OUT_OF_FUEL = { code: 'TIMEOUT', message: expect.stringMatching(/300000 units of fuel.*limits\.fuel/) };
const DETERMINISTIC = { deterministic: { seed: 1 } };

describe.each([
  ...METERED,
  ...METERED.map((each) => ({ ...each, name: `${each.name} on a worker`, isolation: 'worker' })),
])('$name', (target) => {
  test.each([['guarded'], ['jobs'], ['waits', 1000]])('%s is stopped when its fuel is gone', async (name, ...args) => {
    const { plugin } = await start(target);
    const before = plugin.stats().fuel;
    expect(await failure(() => plugin.callFunctionAsync(name, args))).toMatchObject(OUT_OF_FUEL);
    expect(plugin.stats().fuel - before).toBe(FUEL);
    expect(plugin.stats().timeMs).toBeLessThan(60_000);
    expect(plugin.state).toBe('failed');
  });

  test('each call, and the code after each untimed wait, has all of the fuel', async () => {
    const { plugin, cost } = await start(target);
    for (let count = 0; count < 40; count++) await plugin.callFunctionAsync('work', [5000]);
    for (const name of ['rests', 'sleeps']) expect(await cost(name, 40)).toBeGreaterThan(FUEL * 2);
    expect(plugin.state).toBe('loaded');
  });
});

describe.each(METERED)('$name', (target) => {
  test('a runaway stops at the same point, whatever earlier calls left over', async () => {
    const points = [];
    for (const earlier of [1, 777, 9000]) {
      const { plugin, notes } = await start(target, FUEL, DETERMINISTIC);
      plugin.callFunction('work', [earlier]);
      expect(await failure(() => plugin.callFunction('spin'))).toMatchObject(OUT_OF_FUEL);
      points.push(notes.length);
    }
    expect(points).toEqual([points[0], points[0], points[0]]);
    expect(points[0]).toBeGreaterThan(100);
  });

  test('work costs the same however large the memory already is', async () => {
    const source = {
      lua: 'function hoard() local all = {} for i = 1, 300 do all[i] = string.rep("x", 30000) end end',
      js: 'export function hoard() { const all = []; for (let i = 0; i < 300; i++) all.push(new Uint8Array(30000)); }',
    };
    const costs = [];
    for (const size of [0, 64 * 2 ** 20]) {
      const sandboxes = [];
      const functions = { note: () => void sandboxes.push(Guest.current) };
      const noting = { lua: `note() ${source.lua}`, js: `note(); ${source.js}` };
      const { cost } = await start(target, Infinity, { ...DETERMINISTIC, functions }, noting);
      if (size > 0) expect(sandboxes[0].growTo(size)).toBe(true);
      costs.push(await cost('hoard'));
    }
    expect(costs[0]).toBeGreaterThan(FUEL / 2);
    expect(costs[1]).toBe(costs[0]);
  });

  test('the count is exact: the same for each turn of a loop, and just enough as a limit', async () => {
    const measure = async (fuel) => {
      const { cost, plugin } = await start(target, fuel, DETERMINISTIC);
      await cost('work', 1);
      return { costs: [await cost('work', 1000), await cost('work', 2000), await cost('work', 1_001_000)], plugin };
    };
    const [small, double, large] = (await measure(Infinity)).costs;
    expect(large - small).toBe((double - small) * 1000);
    expect((await measure(large)).plugin.state).toBe('loaded');
    expect((await measure(large - 1)).plugin.state).toBe('failed');
  });

  test('a call inside another of the same plugin draws on the fuel of both, and is counted once', async () => {
    const { plugin, notes, cost } = await start(target);
    const each = await cost('work', 2000);
    expect(await cost('nested')).toBe(FUEL);
    expect(plugin.state).toBe('failed');
    expect(notes.length).toBeGreaterThan(FUEL / each / 2);
    expect(notes.length).toBeLessThanOrEqual(FUEL / each + 1);
  });

  test("a dependency's work is its own", async () => {
    const { load } = await start(target);
    const caller = await load(
      {
        toml: '[depends]\ntest = "*"',
        lua: 'function run() for _ = 1, 100 do api.plugin("test").work(10000) end end',
        js: 'export function run() { for (let i = 0; i < 100; i++) api.plugin("test").work(10000); }',
      },
      'caller',
    );
    caller.callFunction('run');
    expect(caller.stats().fuel).toBeLessThan(FUEL);
  });

  test('top-level code is bounded too', async () => {
    const loading = () => start(target, FUEL, {}, { lua: 'while true do end', js: 'for (;;);' });
    expect(await failure(loading)).toMatchObject(OUT_OF_FUEL);
  });

  test('the deadline still holds', async () => {
    const { plugin } = await start(target, Infinity);
    const { message } = await failure(() => plugin.callFunction('guarded', [], { timeoutMs: 20 }));
    expect(message).toContain('within 20 ms');
  });

  test('without the limit, stats has no fuel', async () => {
    const plugin = await createHost(target).load(WORKER);
    expect(Object.keys(plugin.stats())).toEqual(['calls', 'errors', 'timeMs', 'runMs', 'memoryBytes']);
  });
});

const MODULE = watPlugin(`(module (import "env" "note" (func $note (param i32))) (memory (export "memory") 1)
  (func (export "spin") (param $pages i32) (local $turn i32)
    (loop (drop (memory.grow (local.get $pages))) (memory.fill (i32.const 0) (i32.const 1) (i32.const 32000))
      (call $note (local.tee $turn (i32.add (local.get $turn) (i32.const 1)))) (br 0))))`);

test.each([0, 1])('a module stops at the same point if it grows its memory by %i pages a turn', async (pages) => {
  const { plugin, notes } = await start(LUA, FUEL, {}, MODULE);
  expect(await failure(() => plugin.callFunction('spin', [pages]))).toMatchObject(OUT_OF_FUEL);
  // One unit for the call, one for each turn, and one for each 32 bytes that it fills.
  expect(notes.length).toBe(Math.floor((FUEL - 1) / 1001));
});

test('a module on a worker is stopped too', async () => {
  const { plugin } = await start({ ...LUA, isolation: 'worker' }, FUEL, {}, MODULE);
  expect(await failure(() => plugin.callFunctionAsync('spin', [0]))).toMatchObject(OUT_OF_FUEL);
});

describe.each([FENGARI, NODE])('$name cannot count fuel', (target) => {
  test('so a loader-wide limit warns, unless the plugin is excused', async () => {
    const { load, messages } = createHost(target, {
      limits: { fuel: 1 },
      plugins: { free: { limits: { fuel: Infinity } } },
    });
    for (const id of ['bound', 'free'])
      expect((await load({ lua: '', js: '' }, id)).stats()).not.toHaveProperty('fuel');
    expect(messages('warn')).toEqual([expect.stringContaining('cannot enforce limits.fuel')]);
  });

  test('so a limit of its own refuses it before it runs', async () => {
    const { load, messages } = createHost(target, { plugins: { test: { limits: { fuel: 1 } } } });
    expect(await codeOf(() => load({ lua: 'print("ran")', js: 'throw new Error("ran");' }))).toBe('BAD_CONFIG');
    expect(messages('info')).toEqual([]);
  });
});

test('plugins.toml sets it', async () => {
  const { loader, folder, write } = createHost();
  write('test', WORKER);
  writeFiles(folder, { 'plugins.toml': `[plugins.test]\nsource = "./test-v1.0.0.lua"\nlimits = { fuel = ${FUEL} }` });
  await loadFromConfig(loader, join(folder, 'plugins.toml'));
  expect(await failure(() => loader.plugins[0].callFunction('guarded'))).toMatchObject(OUT_OF_FUEL);
});

test.each([0, -1, '5', Number.NaN])('%o is refused as a limit', async (fuel) => {
  expect(await codeOf(() => new SimpleLoader({ limits: { fuel } }))).toBe('BAD_CONFIG');
});
