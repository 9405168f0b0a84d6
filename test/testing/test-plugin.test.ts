import { SimpleLoader } from 'plugbay';
import { LuaManager } from 'plugbay/lua';
import { makeBundle, testPlugin } from 'plugbay/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import loadWabt from 'wabt';
import { codeOf, createHost, FENGARI, failure, SANDBOXES, TARGETS } from '../support/host.js';
import { Entity, Vec2 } from '../support/world.js';

async function load(target, { lua, js, toml = '' }, { host, ...options } = {}) {
  const preamble =
    target.format === 'node' && !js.includes('onLoad')
      ? 'let api; export function onLoad(given) { api = given; } '
      : '';
  const main = target.format === 'lua' ? { 'main.lua': lua } : { 'main.js': preamble + js };
  const tested = await testPlugin(makeBundle(`shop-v1.0.0.${target.format}`, { ...main, 'config.toml': toml }), {
    ...options,
    host(context) {
      if (target === FENGARI) context.registerManager(new LuaManager({ engine: 'fengari' }));
      host?.(context);
    },
  });
  onTestFinished(() => tested.stop());
  return tested;
}

describe.each(TARGETS)('$name', (target) => {
  test('records logs, events, and calls to fake host functions and dependencies', async () => {
    const shop = await load(
      target,
      {
        toml: 'depends.prices = ">=2.1, <3"\noptional_depends.tax = "1"',
        lua: `function buy(item) local price = api.plugin("prices").of(item) charge(price) api.log.warn("sold", { item = item })
          api.emit("sold", api.config.currency) return api.plugin("tax") == nil and price end`,
        js: `export function buy(item) { const price = api.plugin("prices").of(item); api.host.charge(price); api.log.warn("sold", { item });
          api.emit("sold", api.config.currency); return !api.plugin("tax") && price; }`,
      },
      {
        functions: { charge() {} },
        dependencies: { prices: { of: (item) => item.length } },
        config: { currency: 'gold' },
        host: (context) => context.registerRequest('buy', { inputs: ['string'] }),
      },
    );
    expect(await shop.call('buy', ['axe'])).toBe(3);
    expect(shop).toMatchObject({
      logs: [{ level: 'warn', message: 'sold', fields: { item: 'axe' } }],
      events: [{ event: 'sold', data: 'gold' }],
      hostCalls: [{ name: 'charge', args: [3] }],
      dependencyCalls: [{ id: 'prices', name: 'of', args: ['axe'] }],
    });
    expect(await codeOf(shop.call('buy', [1]))).toBe('BAD_VALUE');
  });

  test('runs timers only as the fake time passes, in order', async () => {
    const shop = await load(target, {
      lua: `function start() local id = api.set_interval(function() api.emit("tick") end, 1000)
        api.set_timeout(function() api.emit("late") api.set_timeout(function() api.clear_interval(id) end, 1000) end, 2500) end`,
      js: `export function start() { const id = api.setInterval(() => api.emit("tick"), 1000);
        api.setTimeout(() => { api.emit("late"); api.setTimeout(() => api.clearInterval(id), 1000); }, 2500); }`,
    });
    await shop.call('start');
    await shop.advance(999);
    expect(shop.events).toEqual([]);
    await shop.advance(3_600_000);
    expect(shop.events.map(({ event }) => event)).toEqual(['tick', 'tick', 'late', 'tick']);
  });

  test('fakes namespaces, values and classes, and records objects as themselves', async () => {
    const orc = new Entity(1, 'orc');
    const shop = await load(
      target,
      {
        lua: `function run() local orc = world.map.find(Team.RED) orc:damage(level) world.move({ who = orc }, { x = 3, y = 4 })
          api.emit("moved", orc) end`,
        js: `export function run() { const { world, Team, level } = api.host; const orc = world.map.find(Team.RED); orc.damage(level);
          world.move({ who: orc }, { x: 3, y: 4 }); api.emit("moved", orc); }`,
      },
      {
        host(context) {
          context.registerNamespace('world');
          context.registerValue('level', 1);
          context.registerClass(Entity);
          context.registerClass(Vec2, { fields: ['x', 'y'], copy: ({ x, y }) => new Vec2(x, y) });
          context.registerFunction('world.move', () => {}, { inputs: ['map', Vec2] });
        },
        functions: { world: { map: { find: () => orc }, move: (_, to) => to.x++ } },
        values: { Team: { RED: 7 }, level: 4 },
        classes: [[Entity, { methods: ['damage'] }]],
      },
    );
    await shop.call('run');
    expect(shop.hostCalls).toStrictEqual([
      { name: 'world.map.find', args: [7] },
      { name: 'world.move', args: [{ who: orc }, new Vec2(3, 4)] },
    ]);
    expect([orc.hp, shop.hostCalls[1].args[0].who === orc, shop.events[0].data === orc]).toEqual([6, true, true]);
  });

  test('fakes take callbacks, which the records hold, and their effects end with the plugin', async () => {
    const items = new Set();
    function register({ name }) {
      this.effect(() => {
        items.add(name);
        return () => items.delete(name);
      });
    }
    const shop = await load(
      target,
      {
        toml: 'depends.ui = "1"',
        lua: `function run() register { name = "potion", use = function(hp) return hp + 10 end }
          return api.plugin("ui").button(function(n) return n * 2 end) end`,
        js: `export function run() { api.host.register({ name: "potion", use: (hp) => hp + 10 });
          return api.plugin("ui").button((n) => n * 2); }`,
      },
      { functions: { register }, dependencies: { ui: { button: (click) => click(1) } } },
    );
    expect([await shop.call('run'), [...items]]).toEqual([2, ['potion']]);
    expect([shop.hostCalls[0].args[0].use(5), shop.dependencyCalls[0].args[0](4)]).toEqual([15, 8]);
    await shop.stop();
    expect([...items]).toEqual([]);
  });

  test('a script sleeps on the fake time, and need not be awaited', async () => {
    const shop = await load(target, {
      lua: 'function patrol() while true do api.sleep(2000) api.emit("step") end end',
      js: 'export async function patrol() { for (;;) { await api.sleep(2000); api.emit("step"); } }',
    });
    shop.call('patrol');
    await shop.advance(1999);
    expect(shop.events).toHaveLength(0);
    await shop.advance(600_001);
    expect(shop.events).toHaveLength(301);
    const awaited = codeOf(shop.call('patrol'));
    await shop.stop();
    expect(await awaited).toBe('ABORTED');
  });
});

test.each(SANDBOXES)('$name sees the fake date and uptime', async (target) => {
  const plugin = {
    lua: 'function now() return { os.time(), os.date("!%Y-%m-%d"), os.clock(), os.time({ year = 1990, month = 1, day = 1 }) < 7e8 } end',
    js: 'export const now = () => [Date.now() / 1000, new Date().toISOString().slice(0, 10), performance.now() / 1000, true];',
  };
  const shop = await load(target, plugin, { now: new Date('2010-06-01T00:00:00Z') });
  await shop.advance(86_400_000);
  expect(await shop.call('now')).toEqual([Date.parse('2010-06-02T00:00:00Z') / 1000, '2010-06-02', 86_400, true]);
});

test('WebAssembly sees the fake date', async () => {
  const text = `(module (import "wasi_snapshot_preview1" "clock_time_get" (func $time (param i32 i64 i32) (result i32))) (memory (export "memory") 1)
    (func (export "now") (result i64) (drop (call $time (i32.const 0) (i64.const 0) (i32.const 0))) (i64.load (i32.const 0))))`;
  const module = (await loadWabt()).parseWat('a.wat', text).toBinary({}).buffer;
  const tested = await testPlugin(makeBundle('a-v1.0.0.wasm', module), { now: 5 });
  expect(await tested.call('now')).toBe(5_000_000n);
  await tested.stop();
});

test('a call can wait for fake time, and a runaway is stopped on real time', async () => {
  const shop = await load(TARGETS[2], {
    js: 'export const nap = () => new Promise((wake) => setTimeout(wake, 60000, "awake")); export function spin() { for (;;); }',
  });
  const [woken] = await Promise.all([shop.call('nap'), shop.advance(60_000)]);
  expect(woken).toBe('awake');
  expect(await codeOf(() => shop.plugin.callFunction('spin', [], { timeoutMs: 20 }))).toBe('TIMEOUT');
});

test("a fake keeps the real function's signature, and a dependency can be real", async () => {
  const shop = await load(
    TARGETS[0],
    { toml: 'depends.real = "1"', lua: 'function run(n) return roll(api.plugin("real").same(n)) end' },
    {
      host: (context) => context.registerFunction('roll', Math.random, { inputs: ['u8'] }),
      functions: { roll: () => 4 },
      dependencies: { real: makeBundle('real-v1.0.0.js', 'console.log("not mine"); export const same = (x) => x;') },
    },
  );
  expect([await shop.call('run', [6]), shop.logs]).toEqual([4, []]);
  expect(await codeOf(shop.call('run', [600]))).toBe('BAD_VALUE');
});

test.each([
  [{ dependencies: { price: {} } }, 'Did you mean "prices"'],
  [{ function: {} }, 'Did you mean "functions"'],
  [{ classes: [Entity] }, 'a list of [Class, options]'],
  [{ now: '2024' }, 'Pass a Date, or milliseconds'],
  [{ dependencies: { prices: makeBundle('other-v1.0.0.lua', '') } }, 'under its own id'],
  [{}, 'needs prices'],
])('says what is wrong with %j', async (options, message) => {
  const bundle = makeBundle('a-v1.0.0.lua', { 'main.lua': '', 'config.toml': 'depends.prices = "1"' });
  expect((await failure(testPlugin(bundle, options))).message).toContain(message);
});

test('any loader takes a bundle in memory, and upgrades to one', async () => {
  const { loader } = createHost();
  const version = (n) => makeBundle(`a-v${n}.0.0.lua`, `function get() return ${n} end`);
  const { loaded } = await loader.loadPlugins([version(1)]);
  const plugin = loader.getPluginByBundle(loaded[0]);
  await loader.reloadPlugin('a', { path: version(2) });
  expect([plugin.callFunction('get'), plugin.info.bundle.version]).toEqual([2, '2.0.0']);
  for (const files of [{ '../x': '' }, { x: 1 }, { 'a/b': '', 'a\\b': '' }])
    expect(await codeOf(loader.loadPluginNow({ name: 'b-v1.0.0.lua', files }))).toBe('BAD_VALUE');
  expect(await codeOf(() => makeBundle('b.lua', ''))).toBe('BAD_BUNDLE_NAME');
  expect(await codeOf(() => new SimpleLoader({ clock: Date }))).toBe('BAD_CONFIG');
});

test('records are as things were, a fake of an async function is async, and onLoad may sleep', async () => {
  const shop = await load(
    TARGETS[3],
    {
      js: `let api; export async function onLoad(given) { api = given; await new Promise((wake) => api.setTimeout(wake, 60000)); }
      export function run() { const item = { n: 1 }; api.emit("e", item); const saved = api.host.save(item); item.n = 2; return saved.then((n) => n + 1); }`,
    },
    { host: (context) => context.registerFunction('save', async () => 0), functions: { save: () => 5 } },
  );
  expect([await shop.call('run'), shop.events[0].data, shop.hostCalls[0].args]).toEqual([6, { n: 1 }, [{ n: 1 }]]);
});

test("a dotted fake stays a flat name, and a Node plugin's function reaches a fake as it is", async () => {
  const shop = await load(
    TARGETS[3],
    { js: 'export const run = () => api.host["jobs.add"](() => Promise.resolve(1));' },
    { functions: { 'jobs.add': (job) => job().then((n) => n + 1) } },
  );
  expect(await shop.call('run')).toBe(2);
});
