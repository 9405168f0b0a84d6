import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { PluginError, SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { NodeManager } from 'plugbay/node';
import { WasmManager } from 'plugbay/wasm';
import { expect, onTestFinished } from 'vitest';

export const LUA = { name: 'Lua 5.4', format: 'lua', engine: 'lua54' };
export const FENGARI = { name: 'fengari', format: 'lua', engine: 'fengari' };
export const JS = { name: 'QuickJS', format: 'js' };
export const NODE = { name: 'Node', format: 'node' };
export const METERED = [LUA, JS];
export const SANDBOXES = [LUA, FENGARI, JS];
export const TARGETS = [LUA, FENGARI, JS, NODE];

export const WORKERS = TARGETS.map((target) => ({
  ...target,
  name: `${target.name} on a worker`,
  isolation: 'worker',
}));

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function temporaryFolder(whenDone = onTestFinished) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'plugbay-test-')));
  whenDone(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function writeFiles(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** The PluginError that `work` throws or rejects with. */
export async function failure(work) {
  const error = await (async () => (typeof work === 'function' ? work() : work))().then(
    (value) => expect.unreachable(`It gave ${String(value)} and did not fail`),
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(PluginError);
  return error;
}

export const codeOf = async (work) => (await failure(work)).code;

/** A loader with every manager, a folder to write bundles in, and a record of its logs and events. */
export function createHost(
  target = LUA,
  { functions = {}, preludes = {}, whenDone = onTestFinished, ...options } = {},
) {
  const folder = temporaryFolder(whenDone);
  const logs = [];
  const events = [];
  const loader = new SimpleLoader({ log: (record) => logs.push(record), isolation: target.isolation, ...options });
  whenDone(() => loader.stop());
  for (const name of ['load', 'unload', 'reload', 'fail'])
    loader.on(name, ({ bundle }) => events.push(`${name} ${bundle?.id}`));
  // A plugin on a worker takes no synchronous call, so a test that awaits either kind runs unchanged.
  if (target.isolation)
    loader.on('load', ({ bundle }) => {
      const plugin = loader.getPluginByBundle(bundle);
      Object.assign(plugin, { callFunction: plugin.callFunctionAsync, callRequest: plugin.callRequestAsync });
    });
  loader.context((context) => {
    context.registerManager(new LuaManager({ engine: target.engine, prelude: preludes.lua }));
    context.registerManager(new JsManager({ prelude: preludes.js }));
    context.registerManager(new WasmManager());
    context.registerManager(new NodeManager({ trust: [folder] }));
    context.registerFunction('sleep', (ms, value) => sleep(ms).then(() => value), { async: true });
    for (const [name, given] of Object.entries(functions)) context.registerFunction(name, ...[given].flat());
  });

  /** `lua` and `js` are one plugin in two languages. Node runs `js`, with `api` supplied if it has no onLoad. */
  function write(id, { lua, js, toml, files = {}, version = '1.0.0', format = target.format }) {
    const preamble =
      format === 'node' && !js?.includes('onLoad') ? 'let api; export function onLoad(given) { api = given; } ' : '';
    const main =
      format === 'lua' ? lua !== undefined && { 'main.lua': lua } : js !== undefined && { 'main.js': preamble + js };
    return writeFiles(join(folder, `${id}-v${version}.${format}`), {
      ...main,
      ...(toml !== undefined && { 'config.toml': toml }),
      ...files,
    });
  }

  const load = async (plugin, id = 'test') => loader.getPluginByBundle(await loader.loadPluginNow(write(id, plugin)));
  const messages = (level) => logs.filter((record) => !level || record.level === level).map(({ message }) => message);
  return { loader, folder, logs, events, write, load, messages };
}
