import { describe, expect, test } from 'vitest';
import { codeOf, createHost, failure, JS, LUA, TARGETS, WORKERS } from '../support/host.js';

describe.each([...TARGETS, WORKERS[0]])('$name', (target) => {
  test('code that took a state and has no onSave does not drop it', async () => {
    const { loader, load, write, messages } = createHost(target);
    const cut = {
      lua: 'local state function on_load(_, old) state = old or { n = 0 } end function hit() state.n = state.n + 1 return state.n end',
      js: 'let state; export function onLoad(_, old) { state = old ?? { n: 0 }; } export const hit = () => ++state.n;',
    };
    const whole = {
      lua: `${cut.lua} function on_save() return state end`,
      js: `${cut.js} export const onSave = () => state;`,
    };
    const plugin = await load(whole);
    const hitAfter = (code) => loader.reloadPlugin('test', { path: write('test', code) }).then(hit);
    const hit = () => plugin.callFunctionAsync('hit');
    expect([await hit(), await hitAfter(cut), await hitAfter(cut)]).toEqual([1, 2, 2]);
    await loader.restore((await loader.save()).bytes);
    expect([await hitAfter(whole), await hitAfter(whole)]).toEqual([2, 3]);
    expect(messages('warn')).toEqual(Array(3).fill(expect.stringContaining('no onSave')));
  });

  test('a function that has waited is still waited for after a reload and a restore', async () => {
    let onSave = () => {};
    const flush = [async () => onSave(), { async: true }];
    const { loader, load } = createHost(target, { functions: { flush }, plugins: { shop: { isolation: 'none' } } });
    loader.context((context) => context.registerRequest('price', { optional: true }));
    const lib = await load(
      {
        lua: 'function price() return sleep(0, 7) end function on_save() flush() end',
        js: 'export const price = () => api.host.sleep(0, 7), onSave = () => api.host.flush();',
      },
      'lib',
    );
    const shop = await load(
      {
        format: 'js',
        toml: 'depends.lib = "1"',
        js: 'export const buy = async () => await api.plugin("lib").price();',
      },
      'shop',
    );
    async function buyDuringReload() {
      let bought = null;
      onSave = async () => {
        await new Promise(setImmediate);
        bought = shop.callFunctionAsync('buy').catch((error) => error.code);
      };
      await loader.reloadPlugin('lib');
      onSave = () => {};
      return bought;
    }
    await lib.callRequestAsync('price');
    expect(await buyDuringReload()).toBe(7);
    await loader.reloadPlugin('lib');
    await loader.restore((await loader.save()).bytes);
    expect(await buyDuringReload()).toBe(7);
  });
});

const SPINNER = { lua: 'function spin() while true do end end', js: 'export function spin() { for (;;); }' };

test('a failed upgrade of a plugin that is not running leaves the old version as it was', async () => {
  const { loader, write } = createHost(LUA, { limits: { fuel: 100_000 } });
  const plugin = loader.getPluginByBundle(await loader.registerPlugin(write('test', SPINNER)));
  const path = write('test', { lua: 'error("no")', version: '2.0.0' });
  const failed = [];
  loader.on('fail', (notice) => failed.push(notice.path));
  await failure(loader.reloadPlugin('test', { path }));
  expect([plugin.state, failed]).toEqual(['registered', [path]]);
  await loader.loadPlugin('test');
  const fault = await failure(() => plugin.callFunction('spin'));
  await failure(loader.reloadPlugin('test', { path }));
  expect([plugin.state, (await failure(() => plugin.callFunction('spin'))).cause]).toEqual(['failed', fault]);
});

test("a host's list can follow a plugin that is unregistered, in any state", async () => {
  const { loader, load, write, events } = createHost(JS, { limits: { fuel: 100_000 } });
  loader.on('unregister', ({ bundle }) => events.push(`unregister ${bundle.id} ${loader.plugins.length}`));
  await load(SPINNER, 'running');
  await loader.registerPlugin(write('idle', SPINNER));
  await failure(load({ js: 'throw 1' }, 'broken'));
  expect(await codeOf((await load(SPINNER, 'stopped')).callFunctionAsync('spin'))).toBe('TIMEOUT');
  events.length = 0;
  for (const id of ['stopped', 'broken', 'idle']) await loader.unregisterPlugin(id);
  await loader.unregisterManager('js');
  expect(events.join(', ')).toBe(
    'unload stopped, unregister stopped 3, unregister broken 2, unregister idle 1, unload running, unregister running 0',
  );
});

test("a fault is reported when it strikes inside a worker's call to the host", async () => {
  const provoke = () => spinner.callFunction('spin');
  const plugins = { caller: { isolation: 'worker' } };
  const { load, events } = createHost(LUA, { functions: { provoke }, plugins, limits: { fuel: 100_000 } });
  const spinner = await load(SPINNER, 'spinner');
  const caller = await load({ lua: 'function run() pcall(provoke) end' }, 'caller');
  await caller.callFunctionAsync('run');
  expect(events.at(-1)).toBe('fail spinner');
});
