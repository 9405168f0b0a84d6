import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { SimpleLoader } from 'plugbay';
import { LuaManager } from 'plugbay/lua';
import { describe, expect, test } from 'vitest';
import { environment, ROOT } from '../support/command.js';
import { createHost, FENGARI, failure, JS, LUA, METERED, NODE } from '../support/host.js';
import { PORTABLE_GLOBALS } from '../support/portable-globals.js';
import { watPlugin } from '../support/wat.js';

const DETERMINISTIC = { deterministic: { seed: 7 } };

const BUSY = {
  lua: `local kept, first = {}, math.random(1e9)
    function tick(given)
      local order, keys = {}, {}
      for i = 1, 40 do keys["key" .. i] = true keys[{}] = true end
      for key in pairs(keys) do order[#order + 1] = tostring(key) end
      kept[#kept + 1] = { given, ship().hp, pcall(refuse), string.rep("x", 20000) }
      drop(function() return order end)
      math.randomseed()
      return { order = table.concat(order), random = first, reseeded = math.random(1e9), clock = os.clock(),
        date = os.date("%c %z %Z"), noon = os.time({ year = 2024, month = 7, day = 1, isdst = true }), hour = os.date("*t").hour }
    end`,
  js: `const kept = [];
    export async function tick(given) {
      try { refuse(); } catch (error) { kept.push(error.stack, structuredClone(given), ship().hp, 'x'.repeat(20000)); }
      drop(() => given);
      await null;
      return { random: Math.random(), clock: performance.now(), date: String(new Date()), local: new Date().toLocaleString(),
        noon: new Date(2024, 6, 1, 12).getTime() / 1000, parsed: Date.parse('2024-07-01T12:00') / 1000, hour: new Date().getHours() };
    }`,
};

const WASI = watPlugin(`(module
  (import "wasi_snapshot_preview1" "random_get" (func $random (param i32 i32) (result i32)))
  (import "wasi_snapshot_preview1" "clock_time_get" (func $time (param i32 i64 i32) (result i32)))
  (import "wasi_snapshot_preview1" "poll_oneoff" (func $poll (param i32 i32 i32 i32) (result i32)))
  (import "env" "seed" (func $seed (result f64)))
  (memory (export "memory") 1)
  (func $now (export "now") (param i32) (result f64)
    (drop (call $time (local.get 0) (i64.const 0) (i32.const 8))) (f64.convert_i64_u (i64.load (i32.const 8))))
  (func (export "sleep") (param i64)
    (i64.store (i32.const 224) (local.get 0)) (drop (call $poll (i32.const 200) (i32.const 300) (i32.const 1) (i32.const 400))))
  (func (export "seed") (result f64) (call $seed))
  (func $draw (export "draw") (result i32) (drop (call $random (i32.const 0) (i32.const 7))) (i32.load (i32.const 3)))
  (func (export "tick") (param f64) (result i32)
    (f64.store (i32.const 16) (local.get 0)) (f64.store (i32.const 24) (call $seed))
    (f64.store (i32.const 32) (call $now (i32.const 0))) (f64.store (i32.const 40) (call $now (i32.const 1))) (call $draw)))`);

/** Each run has a folder of its own. */
async function runElsewhere(options, env, flags = []) {
  const { folder, write } = createHost();
  for (const format of ['lua', 'js']) write(format, { ...BUSY, format });
  write('wasi', WASI);
  const args = [...flags, `${ROOT}test/fixtures/same-run.mjs`, folder, JSON.stringify(options)];
  const { stdout } = await promisify(execFile)(process.execPath, args, { env: environment(env) });
  return Object.values(JSON.parse(stdout));
}

const runTwice = (options) =>
  Promise.all([
    runElsewhere(options, { TZ: 'UTC', LANG: 'C', LC_ALL: 'C', SKEW_MS: '0' }),
    runElsewhere(options, { TZ: 'Pacific/Chatham', LANG: 'tr_TR.UTF-8', LC_ALL: 'tr_TR.UTF-8', SKEW_MS: '987654321' }, [
      '--expose-gc',
    ]),
  ]);

test('two processes give the same results, fuel and memory, whatever their time, zone, locale, folder and collector', async () => {
  const [here, there] = await runTwice({ ...DETERMINISTIC, limits: { fuel: 1e7 } });
  expect(there).toEqual(here);
  const [js, lua] = there.map(({ result }) => result);
  const noon = Date.UTC(2024, 6, 1, 12) / 1000;
  expect(js).toMatchObject({ noon, parsed: noon, hour: 23, clock: 624, date: 'Mon Jul 01 2024 23:30:00 GMT+0000' });
  expect(lua).toMatchObject({ noon, hour: 23, clock: 0.624, date: 'Mon Jul  1 23:30:01 2024 +0000 GMT' });
});

test('without the option, two processes differ in random numbers, table order and time zone', async () => {
  const [[js, lua, wasi], [otherJs, otherLua, otherWasi]] = (await runTwice({})).map((run) =>
    run.map(({ result }) => result),
  );
  for (const key of ['random', 'hour']) expect(js[key]).not.toEqual(otherJs[key]);
  for (const key of ['random', 'hour']) expect(lua[key]).not.toEqual(otherLua[key]);
  expect(lua.order.match(/key\d+/g)).not.toEqual(otherLua.order.match(/key\d+/g));
  expect(wasi).not.toBe(otherWasi);
});

test.each([
  ['math.random', LUA, { lua: 'function draw() return math.random(0) end' }],
  ['math.randomseed()', LUA, { lua: 'function draw() math.randomseed(1) math.randomseed() return math.random(0) end' }],
  ['Math.random', JS, { js: 'export const draw = () => Math.random();' }],
  ['random_get', LUA, WASI],
  ["AssemblyScript's seed", LUA, WASI, 'seed'],
])("%s follows from the seed and the plugin's id", async (_, target, source, name = 'draw') => {
  const draws = async (seed, id) => {
    const plugin = await createHost(target, { deterministic: { seed } }).load(source, id);
    return [plugin.callFunction(name), plugin.callFunction(name)];
  };
  const first = await draws(1, 'a');
  expect(await draws(1, 'a')).toEqual(first);
  expect(new Set([first, await draws(2, 'a'), await draws('one', 'a'), await draws(1, 'b')].flat()).size).toBe(8);
});

test('math.randomseed with a number gives what it always does', async () => {
  const source = { lua: 'function draw() math.randomseed(42) return math.random(0) end' };
  const [ours, usual] = await Promise.all([DETERMINISTIC, {}].map((options) => createHost(LUA, options).load(source)));
  expect(ours.callFunction('draw')).toBe(usual.callFunction('draw'));
});

test("a WASI sleep takes no time, and puts the plugin's clocks ahead", async () => {
  const plugin = await createHost(LUA, DETERMINISTIC).load(WASI);
  plugin.callFunction('sleep', [3600e9]);
  expect([0, 1].map((clock) => plugin.callFunction('now', [clock]))).toEqual([3600e9, 3600e9 + 1]);
});

test('URL and TextDecoder do not depend on the host', async () => {
  const plugin = await createHost(JS, DETERMINISTIC).load({ js: PORTABLE_GLOBALS.js });
  expect(plugin.callFunction('get')).toEqual(PORTABLE_GLOBALS.expected);
});

test('a host name that would be slow to encode is refused, however it is given', async () => {
  const js = `const name = 'é'.repeat(1025);
    export const run = () => [
      () => new URL(' ht\\ttp:' + name), () => new URL('\\\\/u@' + name, 'http://a'), () => new URL('a', 'file://' + name),
      () => new URL('blob:https://' + name), () => { new URL('http://a').host = name; },
      () => new URL('http://' + name + '@a/' + name).host,
    ].map((work) => { try { return work(); } catch (error) { return error.code; } });`;
  const plugin = await createHost(JS, DETERMINISTIC).load({ js });
  expect(plugin.callFunction('run')).toEqual([...Array(5).fill('BAD_VALUE'), 'a']);
});

describe.each(METERED)('$name', (target) => {
  test('without a clock, time stands at 0 and timers never fire', async () => {
    const { load, messages } = createHost(target, DETERMINISTIC);
    const plugin = await load({
      lua: `local fired = 0 api.set_timeout(function() fired = 1 end, 1)
        function times() sleep(20) return { os.time(), os.clock(), fired } end`,
      js: `let fired = 0; setTimeout(() => fired++, 1);
        export async function times() { await sleep(20); return [Date.now(), performance.now(), fired]; }`,
    });
    expect(await plugin.callFunctionAsync('times')).toEqual([0, 0, 0]);
    expect(messages()).toEqual([]);
  });

  test('plugins load in order', async () => {
    const order = [];
    const functions = { note: (id) => void order.push(id) };
    const { loader, write } = createHost(target, { ...DETERMINISTIC, functions });
    const paths = [
      write('a', { lua: 'sleep(30) note("a")', js: 'await sleep(30); note("a");' }),
      write('b', { lua: 'note("b")', js: 'note("b");' }),
    ];
    await loader.loadPlugins(paths);
    expect(order).toEqual(['a', 'b']);
  });
});

test('a manager that wraps the Lua manager, and passes on only loadPlugin, gives the same tables', async () => {
  const source = {
    lua: 'function order() local keys = {} for key in pairs(_G) do keys[#keys + 1] = key end return keys end',
  };
  const { loader, load } = createHost(LUA, DETERMINISTIC);
  const inner = new LuaManager();
  loader.context((context) =>
    context.registerManager({ format: 'mod', loadPlugin: (given) => inner.loadPlugin(given) }),
  );
  const wrapped = await load({ format: 'mod', files: { 'main.lua': source.lua } }, 'wrapped');
  expect(wrapped.callFunction('order')).toEqual((await load(source)).callFunction('order'));
});

test.each([
  ['Node', NODE, /engine is not deterministic/],
  ['fengari', FENGARI, /engine is not deterministic/],
  ['a worker', { ...LUA, isolation: 'worker' }, /worker is not deterministic.*plugins\.test\.isolation/],
])('a plugin on %s loads with a warning', async (_, target, warning) => {
  const { load, messages } = createHost(target, DETERMINISTIC);
  await load({ lua: '', js: '' });
  expect(messages('warn')).toEqual([expect.stringMatching(warning)]);
});

test.each([
  [undefined, 1],
  [() => ['deterministic'], 0],
])('a manager of your own gets a seed, and a warning unless it says that it can', async (supports, warnings) => {
  const { loader, load, messages } = createHost(LUA, DETERMINISTIC);
  const loadPlugin = ({ seed }) => ({ functions: { seed: () => seed } });
  loader.context((context) => context.registerManager({ format: 'own', supports, loadPlugin }));
  const plugin = await load({ format: 'own', files: { 'main.own': '' } });
  expect(plugin.callFunction('seed')).toBeTypeOf('string');
  expect(messages('warn')).toHaveLength(warnings);
});

test.each([[true], [{}], [{ seed: Number.NaN }], [{ seed: 1, sead: 2 }]])('%o is refused', async (deterministic) => {
  const { code, message } = await failure(() => new SimpleLoader({ deterministic }));
  expect([code, message]).toEqual(['BAD_CONFIG', expect.stringContaining('options.deterministic')]);
});
