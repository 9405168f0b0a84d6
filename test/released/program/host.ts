// An application: `plugbay` and the four built-in managers.
import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  Bundle,
  type BundleFiles,
  type CallOptions,
  defineRequest,
  findMainFile,
  type Limits,
  type LoaderContext,
  type LoaderEvents,
  type LoaderOptions,
  type LoadResult,
  type LogRecord,
  type Manifest,
  type MemoryBundle,
  Plugin,
  PluginError,
  type PluginOptions,
  packBundle,
  parseBundleName,
  type Request,
  readBundleFiles,
  type Signature,
  unpackBundle,
} from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { NodeManager } from 'plugbay/node';
import { WasmManager } from 'plugbay/wasm';
import { assemble, fails, loaderWith, write } from './support.js';

const names = (bundles: readonly Bundle[]): string[] => bundles.map(String);

export async function callsPluginsOfEveryKind(folder: string): Promise<void> {
  write(folder, {
    'a-v1.0.0.lua': 'function double(n) return add(n, n) end function wait() return later() end',
    'b-v1.0.0.lua': 'return { { name = "double", func = function(n) return api.host.add(n, n) end } }',
    'c-v1.0.0.js/main.ts': 'export const double = (n: number) => add(n, n); export function spin() { for (;;); }',
    'd-v1.0.0.node':
      'let api; export function onLoad(given) { api = given; } export const double = (n) => api.host.add(n, n);',
    'e-v1.0.0.wasm': assemble(
      '(module (func (export "double") (param i32) (result i32) (i32.add (local.get 0) (local.get 0))))',
    ),
  });
  const limits: Limits = { timeoutMs: 30_000, memoryMb: 32 };
  const lua = new LuaManager({ engine: ({ id }) => (id === 'b' ? 'fengari' : 'lua54') });
  await using loader = loaderWith([lua, new JsManager(), new WasmManager(), new NodeManager({ trust: [folder] })], {
    limits,
  });
  const double = defineRequest('double', { inputs: ['i32'], output: 'i32' });
  const absent: Request = defineRequest('absent', { optional: true });
  const later: Signature = { output: 'string', async: true, description: 'Names its caller.' };
  loader.context((context: LoaderContext) => {
    context.registerFunction('add', (a, b) => a + b, { inputs: ['i32', 'i32'], output: 'i32' });
    context.registerFunction(
      'later',
      async function () {
        return this.plugin.info.bundle.id;
      },
      later,
    );
    context.registerRequest(double);
    context.registerRequest(absent.name, absent.signature);
  });
  const { loaded, failed }: LoadResult = await loader.loadDirectory(pathToFileURL(folder));
  assert.deepEqual([loaded.map(({ id }) => id).join(''), failed], ['abcde', []]);

  const answers = loaded.map((bundle) => ({ bundle, ok: true, value: 42 }));
  const options: CallOptions = { timeoutMs: 30_000, signal: new AbortController().signal };
  assert.deepEqual(loader.callRequest(double, [21]), answers);
  assert.deepEqual(await loader.callRequestAsync('double', [21], options), answers);
  assert.deepEqual(await loader.parCallRequest(double, [21]), answers);
  assert.deepEqual(loader.callRequest(absent), []);

  const plugin: Plugin = loader.getPluginByBundle(loaded[0]);
  assert(plugin instanceof Plugin);
  const results: number[] = [plugin.callRequest(double, [1]), await plugin.callRequestAsync(double, [2], options)];
  assert.deepEqual([...results, plugin.callFunction('double', [3])], [2, 4, 6]);
  assert.equal(await plugin.callFunctionAsync('wait'), 'a');
  assert.deepEqual([plugin.state, plugin.implements(double), plugin.implements('absent')], ['loaded', true, false]);
  const { calls, errors, timeMs, memoryBytes = 0 } = plugin.stats();
  assert.deepEqual([calls, errors, timeMs > 0, memoryBytes > 0], [7, 0, true, true]);
  const { path, enforces } = plugin.info;
  assert.deepEqual([path, enforces.toSorted()], [join(folder, 'a-v1.0.0.lua'), ['memory', 'sandbox', 'time']]);
  await fails('ASYNC_REQUIRED', () => plugin.callFunction('wait'));
  await fails('BAD_VALUE', () => plugin.callRequest('double', ['one']));
  await fails('UNKNOWN_FUNCTION', () => plugin.callFunction('absent'));
  await fails('ABORTED', () => plugin.callFunctionAsync('wait', [], { signal: AbortSignal.abort() }));
  const late = await fails('TIMEOUT', () => loader.getPlugin('c')?.callFunction('spin', [], { timeoutMs: 10 }));
  assert.deepEqual([late.bundle, loader.getPlugin('c')?.state], [loaded[2], 'failed']);
}

export async function registersLoadsAndUnloads(): Promise<void> {
  const lib = (version: string): MemoryBundle => ({
    name: `lib-v${version}.lua`,
    files: { 'main.lua': 'function version() return api.bundle.version end' },
  });
  const app: MemoryBundle = {
    name: 'app-v1.0.0.js',
    files: { 'config.toml': 'depends.lib = "1"', 'main.js': 'export const ask = () => api.plugin("lib").version();' },
  };
  const loader = loaderWith([new LuaManager(), new JsManager()]);
  const heard: string[] = [];
  const stopListening = loader.on('load', ({ bundle }) => heard.push(`load ${bundle}`));
  loader.on('progress', ({ done, total }: LoaderEvents['progress']) => done === total && heard.push(`all ${total}`));
  loader.on('fail', ({ error }) => heard.push(error.code));

  const first = await loader.registerPlugin(lib('1.0.0'));
  assert.equal(loader.getPlugin('lib', '1.0.0')?.state, 'registered');
  assert.deepEqual(await loader.loadPlugin('lib', '1.0.0'), first);
  stopListening();
  await loader.unloadPluginByBundle(first);
  const used = await loader.loadOnlyUsedPlugins([lib('1.1.0'), lib('2.0.0'), app]);
  assert.deepEqual(names(used.loaded).sort(), ['app-v1.0.0.js', 'lib-v1.1.0.lua', 'lib-v2.0.0.lua']);
  assert.deepEqual(
    loader.getPluginsById('lib').map(({ info, state }) => `${info.bundle.version} ${state}`),
    ['2.0.0 loaded', '1.1.0 loaded', '1.0.0 registered'],
  );
  assert.equal(loader.getPlugin('app')?.callFunction('ask'), '1.1.0');
  assert.deepEqual(loader.getPlugin('app')?.info.dependencies, [
    { id: 'lib', range: '^1', optional: false, bundle: new Bundle('lib', '1.1.0', 'lua') },
  ]);
  assert.equal(heard[0], 'load lib-v1.0.0.lua');

  heard.length = 0;
  const { failed } = await loader.loadPlugins([{ name: 'bad-v1.0.0.lua', files: { 'main.lua': '(' } }]);
  assert.deepEqual([failed[0].error.code, heard], ['SCRIPT_ERROR', ['SCRIPT_ERROR', 'all 1']]);
  await fails('IN_USE', () => loader.unloadPlugin('lib', '1.1.0'));
  heard.length = 0;
  loader.on('unload', ({ bundle }) => heard.push(bundle.id));
  await loader.unloadPlugin('lib', '1.1.0', { cascade: true });
  assert.deepEqual(heard, ['app', 'lib']);
  await loader.unregisterPlugin('app');
  await loader.unregisterManager('lua');
  assert.deepEqual(loader.plugins, []);
  await fails('UNKNOWN_FORMAT', () => loader.loadPluginNow(lib('3.0.0')));
  await loader.stop();
  await fails('ABORTED', () => loader.loadPluginNow(app));
}

export async function configuresReloadsAndWatches(folder: string): Promise<void> {
  const source = `local count = 0
    api.contribute("tools", "brush")
    api.on("ping", function(n) api.emit("pong", n + api.config.step) end)
    function on_save() return count end
    function on_load(_, saved) count = saved or 0 end
    function add() count = count + api.config.step return count end
    function later() api.set_timeout(function() api.log.warn("due", { at = os.time() }) end, 5) end`;
  write(folder, { 'a-v1.0.0.lua': source, 'a-v1.1.0.lua': source });
  const [logs, timers, heard]: [LogRecord[], (() => void)[], unknown[]] = [[], [], []];
  let now = 0;
  const a: PluginOptions = { enabled: true, loadOrder: 1, logLevel: 'warn', grants: [], restart: { max: 1 } };
  const options: LoaderOptions = {
    hostVersion: '2.0.0',
    isolation: 'none',
    log: (record) => logs.push(record),
    clock: {
      now: () => now,
      schedule(callback) {
        timers.push(callback);
        return () => {};
      },
    },
    plugins: { a },
  };
  await using loader = loaderWith([new LuaManager({ engine: 'lua54' })], options);
  loader.context((context) => context.registerExtensionPoint('tools', { type: 'string', check() {} }));
  loader.configurePlugin('a', { config: { step: 1 } });
  loader.configurePlugin('a', { config: { step: 9 }, limits: { memoryMb: 8 } }, { asDefaults: true });
  assert.deepEqual(loader.pluginOptions('a'), { ...a, config: { step: 1 } });
  loader.on('event', ({ event, data }) => heard.push([event, data]));
  loader.on('reload', ({ bundle, previous }) => heard.push([previous.version, bundle.version]));

  await (await loader.watch(folder, { filter: (name) => name === 'a-v1.0.0.lua' })).close();
  const [plugin] = loader.plugins;
  assert.equal(plugin.callFunction('add'), 1);
  await loader.setConfig('a', { step: 10 });
  loader.emit('ping', 1);
  const bundle = await loader.reloadPlugin('a', { version: '1.0.0', path: join(folder, 'a-v1.1.0.lua') });
  assert.equal(plugin.callFunction('add'), 11);
  assert.deepEqual(heard, [
    ['pong', 11],
    ['1.0.0', '1.1.0'],
  ]);
  assert.deepEqual(loader.extensions('tools', 'a'), [{ plugin, item: 'brush' }]);
  plugin.callFunction('later');
  now = 7000;
  timers[0]();
  assert.deepEqual(logs, [{ level: 'warn', bundle, message: 'due', fields: { at: 7 } }]);
}

export async function packsSignsAndReadsBundles(folder: string): Promise<void> {
  const bundle = parseBundleName('my-mod-v1.2.3-rc.1.lua.zip');
  assert.deepEqual([bundle.id, bundle.version, bundle.format], ['my-mod', '1.2.3-rc.1', 'lua']);
  await fails('BAD_BUNDLE_NAME', () => parseBundleName('my-mod.lua'));
  const source = write(join(folder, bundle.toString()), { 'main.lua': '', 'lib/a.lua': 'a', '.env': 'A=1' });
  const [zip, { privateKey, publicKey }] = [`${source}.zip`, generateKeyPairSync('ed25519')];
  const packed = await packBundle(source, zip, { signingKey: privateKey });
  assert.deepEqual([packed.files.includes('lib/a.lua'), packed.leftOut[0].path], [true, '.env']);
  await unpackBundle(zip, join(folder, 'out'));
  assert.equal(readFileSync(join(folder, 'out/lib/a.lua'), 'utf8'), 'a');

  const files: BundleFiles = await readBundleFiles(zip, 'lua');
  assert.deepEqual(files.list().toSorted(), ['lib/a.lua', 'main.lua', 'plugbay.sig']);
  assert.deepEqual([files.has('.env'), files.readText('lib/a.lua'), [...files.read('lib/a.lua')]], [false, 'a', [97]]);
  const manifest: Manifest = { main: 'lib/a.lua' };
  assert.equal(findMainFile({ manifest, files }, ['lua']), 'lib/a.lua');
  assert.equal(findMainFile({ manifest: {}, files }, ['txt', 'lua']), 'main.lua');

  await using loader = loaderWith([new LuaManager()], { trustedKeys: [publicKey] });
  await fails('BAD_SIGNATURE', () => loader.loadPluginNow(source));
  assert.deepEqual(await loader.loadPluginNow(zip), bundle);

  const error = new PluginError('SCRIPT_ERROR', 'boom', { bundle, cause: 1, guestStack: 'main.lua:1' });
  assert(error instanceof Error);
  assert.deepEqual([error.name, error.bundle, error.cause, error.guestStack], ['PluginError', bundle, 1, 'main.lua:1']);
}
