import { SimpleLoader } from 'plugbay';
import { LuaManager } from 'plugbay/lua';
import { describe, expect, test } from 'vitest';
import { manualClock } from '../support/clocks.js';
import { createHost, LUA, METERED, TARGETS, WORKERS } from '../support/host.js';

const EVERYWHERE = [...TARGETS, WORKERS[0], WORKERS[3]];

describe.each(EVERYWHERE)('in $name', (target) => {
  test('clearing a timer removes no listener and ends no sleep, and a release by the host removes neither', async () => {
    const clock = manualClock();
    const kept = [];
    const keep = [(callback) => void kept.push(callback), { inputs: ['function'] }];
    const { load, loader } = createHost(target, { clock, functions: { keep } });
    const plugin = await load({
      lua: `local heard = 0
        local function hear() heard = heard + 1 end
        function begin() api.on("ping", hear) keep(hear) end
        function nap() api.sleep(5) return heard end
        function clear() for id = 0, 9 do api.clear_timeout(id) end end`,
      js: `let heard = 0;
        const hear = () => { heard++; };
        export function begin() { api.on("ping", hear); api.host.keep(hear); }
        export async function nap() { await api.sleep(5); return heard; }
        export function clear() { for (let id = 0; id < 10; id++) api.clearTimeout(id); }`,
    });
    await plugin.callFunctionAsync('begin');
    const nap = plugin.callFunctionAsync('nap');
    await plugin.callFunctionAsync('clear');
    kept[0].release();
    await loader.collectAsync('ping');
    clock.advance(5);
    expect(await nap).toBe(1);
  });

  test("a dependency's functions follow its reloads, also where the plugin has stored them", async () => {
    const { load, loader, write } = createHost(target, { plugins: { lib: { isolation: 'none' } } });
    const lib = (...names) => ({
      format: 'lua',
      lua: names.map((name) => `function ${name}() return 1 end`).join(' '),
    });
    const plugin = await load({
      toml: 'optional_depends.lib = "1"',
      lua: `local stored
        function store() stored = api.plugin("lib") end
        function list()
          local names = {}
          for name in pairs(stored) do names[#names + 1] = name end
          table.sort(names)
          return { names, stored.old ~= nil, stored.kept(), stored == api.plugin("lib") }
        end`,
      js: `let stored;
        export function store() { stored = api.plugin("lib"); }
        export const list = () => [Object.keys(stored).sort(), "old" in stored, stored.kept(), stored === api.plugin("lib")];`,
    });
    await load(lib('kept', 'old'), 'lib');
    await plugin.callFunctionAsync('store');
    expect(await plugin.callFunctionAsync('list')).toEqual([['kept', 'old'], true, 1, true]);
    write('lib', lib('added', 'kept'));
    await loader.reloadPlugin('lib');
    expect(await plugin.callFunctionAsync('list')).toEqual([['added', 'kept'], false, 1, true]);
  });
});

test.each([WORKERS[0], WORKERS[3]])(
  'in $name, a timer that is cleared while its tick is on the way does not run',
  async (target) => {
    const clock = manualClock();
    const { load } = createHost(target, { clock, functions: { pass: () => clock.advance(5) } });
    const plugin = await load({
      lua: `local ticks = 0
      local function tick() ticks = ticks + 1 end
      function race() local a, b = api.set_timeout(tick, 1), api.set_interval(tick, 1) api.set_timeout(tick, 1) pass() api.clear_timeout(a) api.clear_interval(b) end
      function count() return ticks end`,
      js: `let ticks = 0;
      const tick = () => { ticks++; };
      export function race() { const ids = [api.setTimeout(tick, 1), api.setInterval(tick, 1)]; api.setTimeout(tick, 1); api.host.pass(); ids.forEach(api.clearTimeout); }
      export const count = () => ticks;`,
    });
    await plugin.callFunctionAsync('race');
    await expect.poll(() => plugin.callFunctionAsync('count')).toBeGreaterThan(0);
    expect(await plugin.callFunctionAsync('count')).toBe(1);
  },
);

test.each(METERED)('in $name, the function of a timer or a listener is freed when that ends', async (target) => {
  const clock = manualClock();
  const { load } = createHost(target, { clock, deterministic: { seed: 'a' }, limits: { memoryMb: 8 } });
  const plugin = await load({
    lua: `function once()
        local big = ("x"):rep(1e6)
        local function use() return #big end
        api.set_timeout(use, 1)
        api.clear_interval(api.set_interval(use, 1))
        api.on("ping", use)()
        pcall(api.on, 5, use)
        collectgarbage()
      end`,
    js: `export function once() {
        const big = new Uint8Array(1e6);
        const use = () => big.length;
        setTimeout(use, 1);
        clearInterval(setInterval(use, 1));
        api.on("ping", use)();
        try { api.on(5, use); } catch {}
      }`,
  });
  for (let round = 0; round < 30; round++) {
    plugin.callFunction('once');
    clock.advance(1);
  }
  expect(plugin.stats().memoryBytes).toBeLessThan(4e6);
});

test("another plugin's callback is freed when the timer that it was given to ends, also after a rewind", async () => {
  const clock = manualClock();
  const { load, loader } = createHost(LUA, { clock, deterministic: { seed: 'a' }, limits: { memoryMb: 8 } });
  await load({ lua: 'function after(fn) api.set_timeout(fn, 1) collectgarbage() end' }, 'lib');
  const plugin = await load({
    toml: 'depends.lib = "1"',
    lua: `local total = 0
      function once()
        local big = ("x"):rep(1e6)
        api.plugin("lib").after(function() total = total + #big end)
        collectgarbage()
        return total
      end`,
  });
  for (let round = 0; round < 30; round++) {
    expect(plugin.callFunction('once')).toBe(round * 1e6);
    const checkpoint = loader.checkpoint();
    clock.advance(1);
    loader.rewind(checkpoint);
    clock.advance(1);
  }
  expect(plugin.stats().memoryBytes).toBeLessThan(5e6);
});

test('a manager may wrap the functions that pass through api, and they are still freed', async () => {
  const lua = new LuaManager();
  const traced = (fn) =>
    function (...args) {
      return fn.apply(this, args);
    };
  const loadPlugin = (context) => {
    const setTimeout = (fn, ms) => context.api.setTimeout(traced(fn), ms);
    return lua.loadPlugin({ ...context, api: { ...context.api, setTimeout } });
  };
  await using loader = new SimpleLoader({ limits: { memoryMb: 8 }, log() {} });
  loader.context((context) => context.registerManager({ format: 'lua', enforces: lua.enforces, loadPlugin }));
  const source = `for _ = 1, 30 do
      local big = ("x"):rep(1e6)
      api.clear_timeout(api.set_timeout(function() return big end, 1))
      collectgarbage()
    end
    api.clear_timeout(print)`;
  await loader.loadPluginNow({ name: 'a-v1.0.0.lua', files: { 'main.lua': source } });
  expect(loader.getPlugin('a').stats().memoryBytes).toBeLessThan(4e6);
});
