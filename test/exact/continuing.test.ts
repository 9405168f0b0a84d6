import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { DataManager, fn, record, SimpleLoader } from 'plugbay';
import { LuaManager } from 'plugbay/lua';
import { describe, expect, test } from 'vitest';
import { manualClock } from '../support/clocks.js';
import { codeOf, createHost, FENGARI, failure, JS, LUA, METERED, NODE, sleep } from '../support/host.js';
import { watPlugin } from '../support/wat.js';
import { ids } from './support.js';

/** `count` is only in its image, and `gold` is in its state too. */
const COUNTER = {
  lua: `local count, gold, from = 0, 0, "top"
    function add() count = count + 1 gold = gold + 10 end
    function show() return { count, gold, from } end
    function on_save() return gold end
    function on_load(_, state, given) gold = state or 0 from = given and given.reason or "load" end`,
  js: `let count = 0, gold = 0, from = 'top';
    export function add() { count++; gold += 10; }
    export const show = () => [count, gold, from];
    export const onSave = () => gold;
    export function onLoad(_, state, given) { gold = state ?? 0; from = given?.reason ?? 'load'; }`,
};
const CONTINUED = [1, 10, 'load'];
const FROM_STATE = [0, 10, 'restore'];

const newHost = (target, options = {}) => createHost(target, { exactSaves: true, ...options });
const call = (host, name, args = [], id = 'test') => host.loader.getPlugin(id).callFunctionAsync(name, args);
const reasons = ({ inexact }) => inexact.map(({ bundle, reason }) => `${bundle.id}: ${reason}`);

async function savedCounter(host, plugin = COUNTER, options?) {
  await host.load(plugin);
  await call(host, 'add');
  return host.loader.save(options);
}

const startFrom = (host, bytes, plugins = { test: COUNTER }) =>
  host.loader.loadPlugins(
    Object.entries(plugins).map(([id, plugin]) => host.write(id, plugin)),
    { restore: bytes, exact: true },
  );

describe.each(METERED)('$name', (target) => {
  test('goes on only with exact: true, and only from a save with images', async () => {
    const host = newHost(target);
    const { bytes, inexact } = await savedCounter(host);
    const plain = await host.loader.save({ exact: false });
    expect(inexact).toEqual([]);
    expect(reasons(plain)).toEqual(['test: it has no image, since the save is not exact']);
    expect([bytes[8], plain.bytes[8]]).toEqual([2, 1]);
    expect(bytes.length).toBeLessThan(20_000);
    await call(host, 'add');
    const result = await host.loader.restore(bytes, { exact: true });
    expect([result.continued, result.restored, result.fresh].map(ids)).toEqual([['test'], ['test'], []]);
    expect(await call(host, 'show')).toEqual(CONTINUED);
    expect((await host.loader.restore(bytes)).continued).toEqual([]);
    expect(await call(host, 'show')).toEqual(FROM_STATE);
    expect((await host.loader.restore(plain.bytes, { exact: true })).continued).toEqual([]);
    expect(host.messages('warn').join()).toContain('the save has no image');
  });

  test('loads from a save in a loader that takes no images itself', async () => {
    const { bytes } = await savedCounter(newHost(target));
    const host = createHost(target);
    const result = await startFrom(host, bytes);
    expect([result.loaded, result.continued].map(ids)).toEqual([['test'], ['test']]);
    expect([await call(host, 'show'), host.events]).toEqual([CONTINUED, ['load test']]);
    expect(await codeOf(startFrom(host, bytes))).toBe('IN_USE');
    expect(await codeOf(host.loader.save({ exact: true }))).toBe('BAD_CONFIG');
  });

  const edited = { lua: `${COUNTER.lua} `, js: `${COUNTER.js} ` };
  test.each([
    ['its files have changed', {}, edited],
    ['no image of this version', {}, { ...COUNTER, version: '1.1.0' }],
    ["the host's functions", { functions: { more: () => {} } }, COUNTER],
    ['deterministic has changed', { deterministic: { seed: 1 } }, COUNTER],
  ])('starts from its state, and says that %s', async (reason, options, plugin) => {
    const { bytes } = await savedCounter(newHost(target));
    const host = newHost(target, options);
    const result = await startFrom(host, bytes, { test: plugin });
    expect([result.continued, result.restored].map(ids)).toEqual([[], ['test']]);
    expect(await call(host, 'show')).toEqual(FROM_STATE);
    expect(host.messages('warn').join()).toContain(reason);
  });

  test('continues only with its dependencies, and outlasts a dependent that starts afresh', async () => {
    const base = {
      lua: `${COUNTER.lua} local kept function keep(f) kept = f end function isAlive() return api.valid(kept) end`,
      js: `${COUNTER.js} let kept; export function keep(f) { kept = f; } export const isAlive = () => api.valid(kept);`,
    };
    const user = {
      lua: `${COUNTER.lua} function give() api.plugin("test").keep(function() end) end`,
      js: `${COUNTER.js} export const give = () => api.plugin('test').keep(() => {});`,
      toml: '[optional_depends]\ntest = "*"',
    };
    const change = (plugin) => ({ ...plugin, files: { 'new.txt': '' } });
    const first = newHost(target);
    await savedCounter(first, base);
    await first.load(user, 'user');
    await call(first, 'give', [], 'user');
    const { bytes } = await first.loader.save();
    for (const [plugins, continued, isAlive] of [
      [{ test: base, user }, ['test', 'user'], true],
      [{ test: base, user: change(user) }, ['test'], false],
      [{ test: change(base), user }, []],
      [{ user }, []],
    ]) {
      const host = newHost(target);
      expect(ids((await startFrom(host, bytes, plugins)).continued)).toEqual(continued);
      if (isAlive !== undefined) expect(await call(host, 'isAlive')).toBe(isAlive);
    }
  });

  test('gives timers and sleeps the time that they had left, on another clock', async () => {
    const plugin = {
      lua: `api.set_timeout(function() mark("timeout") api.sleep(100) mark("slept") end, 50)
        api.set_interval(function() mark("tick") end, 80) function on_save() end`,
      js: `setTimeout(async () => { mark('timeout'); await api.sleep(100); mark('slept'); }, 50);
        setInterval(() => mark('tick'), 80); export function onSave() {}`,
    };
    const marks = [];
    const hostOn = (clock) =>
      newHost(target, {
        clock,
        deterministic: { seed: 1 },
        functions: { mark: (what) => void marks.push(`${what} ${clock.now()}`) },
      });
    const [early, late] = [manualClock(), manualClock()];
    const first = hostOn(early);
    await first.load(plugin);
    for (const ms of [50, 10]) early.advance(ms);
    late.advance(5000);
    await startFrom(hostOn(late), (await first.loader.save()).bytes, { test: plugin });
    for (let step = 0; step < 10; step++) late.advance(10);
    expect(marks).toEqual(['timeout 50', 'tick 5020', 'slept 5090', 'tick 5100']);
  });

  test('a sleeping script keeps its caller through a save, and onSave leaves nothing behind', async () => {
    const clock = manualClock();
    const applied = new Set();
    function own(name) {
      this.effect(() => applied.add(name) && (() => applied.delete(name)));
    }
    const host = newHost(target, { clock, functions: { own: [own, { replay: true }] } });
    await host.load({
      lua: `local n = 1 function quest() api.sleep(10) return n end
        function on_save() n = 2 own("saving") api.on("x", function() return 1 end) return n end`,
      js: `let n = 1; export async function quest() { await api.sleep(10); return n; }
        export async function onSave() { await sleep(1); n = 2; own('saving'); api.on('x', () => 1); return n; }`,
    });
    const quest = call(host, 'quest');
    expect(await host.loader.save()).toMatchObject({ failed: [], inexact: [] });
    clock.advance(10);
    expect([await quest, [...applied], host.loader.collect('x')]).toEqual([1, [], []]);
  });

  test('a wait for the host gets ABORTED, and its effects are dropped', async () => {
    const dialogs = new Set();
    const saves = [];
    const heard = [];
    function ask() {
      this.effect(() => dialogs.add(this) && (() => dialogs.delete(this)));
      return new Promise(() => {});
    }
    const functions = {
      ask: [ask, { async: true, untimed: true }],
      save: [async () => void saves.push(await host.loader.save()), { async: true }],
      hear: (text) => void heard.push(text),
    };
    const host = newHost(target, { functions });
    await host.load({
      lua: 'function run(name) local ok, error = pcall(api.host[name]) hear(name .. " " .. (ok and "ok" or error:match("^%u+"))) end',
      js: "export const run = (name) => api.host[name]().then(() => hear(name + ' ok'), ({ code }) => hear(name + ' ' + code));",
    });
    const asking = call(host, 'run', ['ask']).catch(({ code }) => code);
    await call(host, 'run', ['save']);
    expect(reasons(saves[0]).join()).toContain('waits for the host');
    expect(ids((await host.loader.restore(saves[0].bytes, { exact: true })).continued)).toEqual(['test']);
    await expect.poll(() => heard.filter((text) => text.startsWith('save'))).toEqual(['save ok', 'save ABORTED']);
    expect([heard.includes('ask ABORTED'), dialogs.size, await asking]).toEqual([true, 0, 'ABORTED']);
  });

  test('replays the effects that stand, with the checks of the loader that restores', async () => {
    class Button {}
    const plugin = {
      lua: `local a, b = pair({ name = "a" }), pair({ name = "b" }) a.first() b.first() b.second()
        function check() return api.valid(a.button) end function undo() a.second() b.first() end`,
      js: `const a = pair({ name: 'a' }), b = pair({ name: 'b' }); a.first(); b.first(); b.second();
        export const check = () => api.valid(a.button); export function undo() { a.second(); b.first(); }`,
      toml: 'permissions = ["host:ui"]',
    };
    const hostWith = (grants) => {
      const applied = new Set();
      const calls = [];
      function pair(given) {
        const add = (name) => this.effect(() => applied.add(name) && (() => applied.delete(name)));
        calls.push(given.name);
        const result = { first: add(`${given.name}1`), second: add(`${given.name}2`), button: new Button() };
        given.name = 'changed';
        return result;
      }
      const functions = { pair: [pair, { replay: true, functions: 'keep', permission: 'ui' }] };
      const host = newHost(target, { functions, plugins: { test: { grants } } });
      host.loader.context((context) =>
        context.registerClass(Button, { valid: (button) => button.constructor === Button && calls.length < 9 }),
      );
      return { ...host, applied, calls };
    };
    const first = hostWith(['host:ui']);
    await first.load(plugin);
    const { bytes } = await first.loader.save();
    const host = hostWith(['host:ui']);
    await startFrom(host, bytes, { test: plugin });
    expect([host.calls, [...host.applied], await call(host, 'check')]).toEqual([['a'], ['a2'], true]);
    await call(host, 'undo');
    expect([...host.applied]).toEqual([]);
    const denied = hostWith([]);
    expect(await codeOf(startFrom(denied, bytes, { test: plugin }))).toBe('PERMISSION_DENIED');
    expect(denied.loader.plugins).toEqual([]);
  });

  test('lists what will not go on, which comes back stale or ended', async () => {
    class Thing {}
    const kept = [];
    const functions = {
      make: () => new Thing(),
      helper: [() => () => 1, { output: 'function' }],
      keep: [(callback) => void kept.push(callback), { inputs: [fn(['i32'], 'i32')] }],
      claim() {
        this.effect(() => () => {}, { key: 'crown' });
      },
    };
    const host = newHost(target, { functions });
    host.loader.context((context) => context.registerClass(Thing));
    await host.load({
      lua: `local thing, help = make(), helper() keep(function(n) return n + 1 end)
        function check() return { api.valid(thing), api.valid(help) } end function take() claim() end`,
      js: `const thing = make(), help = helper(); keep((n) => n + 1);
        export const check = () => [api.valid(thing), api.valid(help)]; export const take = () => claim();`,
    });
    expect(reasons(await host.loader.save()).join('\n')).toMatch(
      /Thing, which has no id\n.*function of the host's.*\n.*callback of it that will end/,
    );
    const saved = await host.loader.save({ extra: { turn: 3, callback: kept[0] } });
    expect(saved.inexact).toHaveLength(2);
    const { extra } = await host.loader.restore(saved.bytes, { exact: true });
    expect([extra.turn, extra.callback(1), kept[0].alive, await call(host, 'check')]).toEqual([
      3,
      2,
      false,
      [false, false],
    ]);
    expect(await codeOf(() => extra.callback('text'))).toBe('BAD_VALUE');
    const { callback } = (await host.loader.restore(saved.bytes)).extra;
    expect([callback.alive, await codeOf(callback)]).toEqual([false, 'NOT_LOADED']);
    expect((await failure(host.loader.save({ extra: [new Thing()] }))).message).toContain('which has no id');
    await call(host, 'take');
    expect(reasons(await host.loader.save())).toEqual([
      'test: it has no image, since its effect crown is from a host function without replay: true',
    ]);
  });

  test('gets onConfig if its settings differ, and keeps to the limits of the loader that restores', async () => {
    const plugin = {
      lua: `local heard, held = {}, {} function on_config(config) heard[#heard + 1] = config.speed end
        function show() return { api.config.speed, #heard } end function hold(mb) held[#held + 1] = ("x"):rep(mb << 20) end`,
      js: `const heard = [], held = []; export function onConfig({ speed }) { heard.push(speed); }
        export const show = () => [api.config.speed, heard.length]; export function hold(mb) { held.push(new Uint8Array(mb << 20).fill(1)); }`,
    };
    const hostWith = (speed, memoryMb = 128) =>
      newHost(target, { limits: { memoryMb }, plugins: { test: { config: { speed } } } });
    const first = hostWith(1);
    await first.load(plugin);
    await call(first, 'hold', [3]);
    const { bytes } = await first.loader.save();
    for (const [speed, shown] of [
      [1, [1, 0]],
      [2, [2, 1]],
    ]) {
      const host = hostWith(speed, 10);
      await startFrom(host, bytes, { test: plugin });
      expect(await call(host, 'show')).toEqual(shown);
      expect(await codeOf(call(host, 'hold', [9]))).toBe('OUT_OF_MEMORY');
    }
    for (const memoryMb of [0.5, 2.5])
      expect(await codeOf(startFrom(hostWith(1, memoryMb), bytes, { test: plugin }))).toBe('BAD_SAVE');
  });
});

test.each([FENGARI, NODE, { ...JS, name: 'a worker', isolation: 'worker' }])(
  '$name has no image, and starts from its state',
  async (target) => {
    const host = newHost(target);
    const saved = await savedCounter(host);
    expect(reasons(saved)).toEqual([expect.stringContaining('test: it has no image')]);
    expect((await host.loader.restore(saved.bytes, { exact: true })).continued).toEqual([]);
    expect(await call(host, 'show')).toEqual(FROM_STATE);
  },
);

test("an image is not used with other options of its manager, and a data bundle's always is", async () => {
  const paths = [
    { name: 'test-v1.0.0.lua', files: { 'main.lua': COUNTER.lua } },
    { name: 'art-v1.0.0.data', files: { 'a.txt': '' } },
  ];
  const loaderWith = (options) => {
    const loader = new SimpleLoader({ exactSaves: true, log() {} });
    loader.context((context) => [new LuaManager(options), new DataManager()].map(context.registerManager));
    return loader;
  };
  await using first = loaderWith({});
  await first.loadPlugins(paths);
  const { bytes, inexact } = await first.save();
  expect(inexact).toEqual([]);
  for (const options of [{ prelude: 'x = 1' }, { modules: { a: '' } }, { compat: '5.1' }]) {
    await using loader = loaderWith(options);
    expect(ids((await loader.loadPlugins(paths, { restore: bytes, exact: true })).continued)).toEqual(['art']);
  }
});

test('a load from a save lists a plugin that fails, and keeps its state but not its image', async () => {
  const first = newHost(LUA);
  await first.load(COUNTER, 'other');
  const { bytes } = await savedCounter(first);
  const host = newHost(LUA);
  const result = await startFrom(host, bytes, { test: { lua: 'error("broken")' }, other: COUNTER, added: COUNTER });
  expect(result).toMatchObject({ failed: [{ error: { code: 'SCRIPT_ERROR' } }], missing: [{ id: 'test' }] });
  expect([result.loaded, result.continued, result.fresh].map(ids)).toEqual([['added', 'other'], ['other'], ['added']]);
  expect(await call(host, 'show', [], 'added')).toEqual([0, 0, 'restore']);
  const later = newHost(LUA);
  expect((await startFrom(later, (await host.loader.save()).bytes)).continued).toEqual([]);
  expect(await call(later, 'show')).toEqual(FROM_STATE);
});

test('a restore that fails leaves the old plugins running, and runs no timer of the new ones', async () => {
  let [isBroken, ticks] = [false, 0];
  const functions = {
    tick: () => void ticks++,
    check: [
      async () => {
        await sleep(20);
        if (isBroken) throw new Error('no');
      },
      { async: true },
    ],
  };
  const clock = manualClock();
  const host = newHost(LUA, { functions, clock });
  await host.load({ lua: `${COUNTER.lua} api.set_timeout(tick, 5)` });
  await host.load({ format: 'node', js: 'export const onLoad = (api) => api.host.check();' }, 'native');
  const { bytes } = await host.loader.save();
  await call(host, 'add');
  isBroken = true;
  expect(await codeOf(host.loader.restore(bytes, { exact: true }))).toBe('SCRIPT_ERROR');
  expect([await call(host, 'show'), clock.timers.size, ticks]).toEqual([CONTINUED, 1, 0]);
});

test("an Extism plugin's vars go on", async () => {
  const plugin = watPlugin(`(module
    (import "extism:host/env" "alloc" (func $alloc (param i64) (result i64)))
    (import "extism:host/env" "length" (func $length (param i64) (result i64)))
    (import "extism:host/env" "var_get" (func $get (param i64) (result i64)))
    (import "extism:host/env" "var_set" (func $set (param i64 i64)))
    (func (export "put") (param i64) (call $set (call $alloc (i64.const 1)) (call $alloc (local.get 0))))
    (func (export "size") (param i32) (result i64) (call $length (call $get (call $alloc (i64.const 1))))))`);
  const first = newHost(LUA);
  (await first.load(plugin)).callFunction('put', [77]);
  const host = newHost(LUA);
  await startFrom(host, (await first.loader.save()).bytes, { test: plugin });
  expect(await call(host, 'size', [0])).toBe(77n);
});

test('replay is refused on a function that waits', async () => {
  const options = { functions: { slow: [async () => {}, { async: true, replay: true }] } };
  expect(await codeOf(() => newHost(LUA, options))).toBe('BAD_CONFIG');
});

test.each(['api.sleep(10)', 'ask()'])('a script that leaves %s while onSave waits runs only once', async (wait) => {
  const clock = manualClock();
  let resolve = () => {};
  const answer = new Promise((given) => {
    resolve = given;
  });
  let payments = 0;
  async function flush() {
    await sleep(1);
    clock.advance(10);
    resolve();
    await expect.poll(() => payments).toBe(1);
  }
  const functions = {
    pay: () => void payments++,
    ask: [() => answer, { async: true }],
    flush: [flush, { async: true }],
  };
  const host = newHost(JS, { clock, functions });
  await host.load({
    js: `export function start() { ${wait}.then(() => pay()); } export const onSave = () => flush();`,
  });
  host.loader.getPlugin('test').callFunction('start');
  const saved = await host.loader.save();
  clock.advance(10);
  await sleep(10);
  expect([payments, saved.failed]).toEqual([1, []]);
  expect(reasons(saved).join()).toContain('went on while its onSave waited');
});

test('a plugin that continues keeps the state that it has no onLoad to take', async () => {
  const host = newHost(LUA);
  const { bytes } = await savedCounter(newHost(LUA));
  await startFrom(host, bytes, { test: { lua: 'function on_save() end' } });
  expect(ids((await host.loader.restore((await host.loader.save()).bytes, { exact: true })).continued)).toEqual([
    'test',
  ]);
  const later = newHost(LUA);
  await startFrom(later, (await host.loader.save()).bytes);
  expect(await call(later, 'show')).toEqual(FROM_STATE);
});

test('a plugin whose onConfig fails starts from its state', async () => {
  const plugin = { lua: `${COUNTER.lua} function on_config() error("restart me") end` };
  const { bytes } = await savedCounter(newHost(LUA), plugin);
  const host = newHost(LUA, { plugins: { test: { config: { speed: 2 } } } });
  expect((await startFrom(host, bytes, { test: plugin })).continued).toEqual([]);
  expect(await call(host, 'show')).toEqual(FROM_STATE);
  expect(host.messages('warn').join()).toContain('restart me');
});

test("a record's key named description counts as part of the host's API, and a function's description does not", async () => {
  const hostWith = (type, description) =>
    newHost(LUA, { functions: { add: [() => {}, { inputs: [record({ description: type })], description }] } });
  const { bytes } = await savedCounter(hostWith('string', 'Adds.'));
  expect(ids((await startFrom(hostWith('string', 'Adds one.'), bytes)).continued)).toEqual(['test']);
  expect((await startFrom(hostWith('i32', 'Adds.'), bytes)).continued).toEqual([]);
});

test('a plugin that has lost a file since it loaded starts from its state', async () => {
  const plugin = { ...COUNTER, files: { 'music.ogg': 'x'.repeat(5e6) } };
  const { bytes } = await savedCounter(newHost(LUA), plugin);
  const host = newHost(LUA);
  await host.load(plugin);
  rmSync(join(host.folder, 'test-v1.0.0.lua', 'music.ogg'));
  expect((await host.loader.restore(bytes, { exact: true })).continued).toEqual([]);
  expect(await call(host, 'show')).toEqual(FROM_STATE);
});
