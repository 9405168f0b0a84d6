// `plugbay/http`, `plugbay/sources` and `plugbay/testing`.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { packBundle } from 'plugbay';
import { createHandler, type HandlerOptions, openApi, registerRoutes } from 'plugbay/http';
import { LuaManager } from 'plugbay/lua';
import { type InstallResult, installFromConfig, loadFromConfig, pushBundle, type SourceOptions } from 'plugbay/sources';
import {
  type ConformanceOptions,
  type ConformanceSources,
  conformanceSuite,
  makeBundle,
  type TestedPlugin,
  type TestOptions,
  testPlugin,
} from 'plugbay/testing';
import { loaderWith, startRegistry, write } from './support.js';

export async function servesRoutes(): Promise<void> {
  await using loader = loaderWith([new LuaManager()]);
  loader.context(registerRoutes);
  const source = `api.contribute("routes", { method = "POST", path = "/{name}", handler = "greet", status = 201 })
    api.contribute("routes", { path = "/fail", handler = "fail" })
    function greet(r) return { body = { r.params.name, r.query.q, r.body.n, r.context, r.headers.cookie } } end
    function fail() error("boom") end`;
  await loader.loadPluginNow(makeBundle('greet-v1.0.0.lua', source));
  const codes: string[] = [];
  const options: HandlerOptions = {
    basePath: '/v1',
    maxBodyBytes: 16,
    sharedHeaders: ['cookie'],
    context: (request, plugin) => `${request.method} ${plugin.info.bundle.id}`,
    onError: (error) => codes.push(error.code),
  };
  const handler = createHandler(loader, options);
  const ask = (path: string, init?: RequestInit) => handler(new Request(`http://localhost/v1/${path}`, init));
  const post = { method: 'POST', headers: { 'content-type': 'application/json', cookie: 'c' } };
  const response = await ask('greet/Ada?q=x', { ...post, body: '{"n":1}' });
  assert.deepEqual([response.status, await response.json()], [201, ['Ada', 'x', 1, 'POST greet', 'c']]);
  const refusals = [ask('greet/Ada', { ...post, body: ' '.repeat(17) }), ask('greet/fail'), ask('absent/x')];
  assert.deepEqual(
    [(await Promise.all(refusals)).map(({ status }) => status), codes],
    [[413, 500, 404], ['SCRIPT_ERROR']],
  );
  const { info, paths } = openApi(loader, { title: 'Mods', version: '2.0.0', basePath: '/v1' });
  assert.deepEqual(info, { title: 'Mods', version: '2.0.0' });
  assert.deepEqual(Object.keys(paths as object), ['/v1/greet/{name}', '/v1/greet/fail']);
}

export async function pushesInstallsAndLoadsFromAList(folder: string): Promise<void> {
  await using registry = await startRegistry();
  const [zip, source] = [join(folder, 'a-v1.0.0.lua.zip'), `oci://${registry.host}/mods/a:1.0.0`];
  await packBundle(write(join(folder, 'a'), { 'main.lua': 'function size() return api.config.size end' }), zip);
  const { reference, sha256 } = await pushBundle(zip, `oci://${registry.host}/mods/a`, { timeoutMs: 30_000 });
  assert.equal(reference.split('@')[0], source);

  write(folder, { 'plugins.toml': `[plugins.a]\nsource = "${source}"\nconfig.size = 4` });
  const [file, cacheDir, progress] = [join(folder, 'plugins.toml'), join(folder, 'cache'), new Set<string>()];
  const options: SourceOptions = {
    cacheDir,
    update: ['a'],
    timeoutMs: 30_000,
    maxBytes: 10_000,
    signal: new AbortController().signal,
    onProgress: ({ id }) => progress.add(id),
  };
  const { installed, failed }: InstallResult = await installFromConfig(file, options);
  assert.deepEqual([failed, installed[0].sha256, installed[0].origin, [...progress]], [[], sha256, 'network', ['a']]);
  await using loader = loaderWith([new LuaManager()]);
  const { loaded } = await loadFromConfig(loader, file, { cacheDir, offline: true, frozen: true });
  assert.deepEqual([loaded, loader.getPlugin('a')?.callFunction('size')], [[installed[0].bundle], 4]);
}

export async function testsAPluginAndAManager(): Promise<void> {
  const bundle = makeBundle('shop-v1.0.0.js', {
    'config.toml': 'depends.prices = "1"\npermissions = ["shared"]',
    'main.js': `export function buy(item) {
      api.shared.set(item, charge(api.plugin("prices").of(item) + api.config.tax));
      setTimeout(() => { console.log("sent"); api.emit("delivered", Date.now()); }, 60000);
      return api.shared.get(item);
    }`,
  });
  const options: TestOptions = {
    functions: { charge: (amount) => -amount },
    host: (context) => context.registerRequest('buy', { inputs: ['string'], output: 'i64', optional: true }),
    options: { hostVersion: '1.0.0' },
    dependencies: { prices: { of: () => 5 } },
    config: { tax: 1 },
    grants: ['shared'],
    limits: { memoryMb: 16 },
    now: 1000,
  };
  await using shop: TestedPlugin = await testPlugin(bundle, options);
  assert.equal(await shop.call('buy', ['axe']), -6n);
  await shop.advance(60_000);
  assert.deepEqual(shop.hostCalls, [{ name: 'charge', args: [6] }]);
  assert.deepEqual(shop.dependencyCalls, [{ id: 'prices', name: 'of', args: ['axe'] }]);
  assert.deepEqual([shop.events, shop.logs[0].message], [[{ event: 'delivered', data: 61_000 }], 'sent']);
  assert.equal(shop.loader.getPlugin('shop'), shop.plugin);
  await shop.stop();

  // A manager that conformed goes on doing so, with the sources that it had.
  const sources: ConformanceSources = { constant: (text) => `() => "${text}"`, echo: '(x) => x' };
  const suite: ConformanceOptions = {
    manager: () => ({
      format: 'fn',
      loadPlugin({ files }) {
        const fn = new Function(`return ${files.readText('main.fn')}`)();
        return { functions: { [fn.length ? 'echo' : 'get']: fn } };
      },
    }),
    sources,
    values: ['nothing', 'booleans', 'numbers', 'special numbers', 'bigints', 'strings', 'bytes', 'lists', 'maps'],
    isolation: 'none',
  };
  const cases = conformanceSuite(suite).filter(({ name, skip }) => name && !skip);
  assert(cases.length > 0);
  for (const { run } of cases) await run();
}
