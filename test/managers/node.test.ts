import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { packBundle, SimpleLoader } from 'plugbay';
import { NodeManager } from 'plugbay/node';
import { describe, expect, test } from 'vitest';
import { codeOf, createHost, failure, JS, NODE, temporaryFolder, writeFiles } from '../support/host.js';

const STYLES = {
  'ES modules': (n) => ({
    'main.js': 'import n from "./lib/n.js"; import pkg from "pkg"; export const get = () => [n, pkg];',
    'lib/n.js': `export default ${n};`,
  }),
  CommonJS: (n) => ({
    'main.js': 'const n = require("./lib/n"); module.exports = { get: () => [n, require("pkg")] };',
    'lib/n.js': 'module.exports = require("./n.json");',
    'lib/n.json': `${n}`,
  }),
  'CommonJS under an ES module': (n) => ({
    'main.js': 'import { n } from "./n.js"; import pkg from "pkg"; export const get = () => [n, pkg];',
    'n.js': 'const n = require("./inner.js"); module.exports = { n };',
    'inner.js': `module.exports = ${n};`,
  }),
  'compiled CommonJS': (n) => ({
    'main.js':
      'Object.defineProperty(exports, "__esModule", { value: true }); const n = require("./n"); exports.default = { get: () => [n, require("pkg")] };',
    'n.js': `module.exports = module.parent ? ${n} : "run as a script";`,
  }),
  'both kinds': (n) => ({
    'main.mjs': 'import n from "./n.cjs"; import pkg from "pkg"; export const get = () => [n, pkg];',
    'n.cjs': `module.exports = ${n};`,
  }),
  TypeScript: (n) => ({
    'main.ts': 'import { n } from "./n.js"; import pkg from "pkg"; export const get = (): unknown[] => [n, pkg];',
    'n.ts': `export const n: number = ${n};`,
  }),
};
const packageAt = (text) => ({
  'node_modules/pkg/index.js': `module.exports = "${text}";`,
  'node_modules/pkg/package.json': '{}',
});

describe.each(Object.keys(STYLES))('%s', (style) => {
  test.each(['module', 'commonjs'])(
    'runs afresh from a folder under a package of type %s, with packages from above',
    async (type) => {
      const { loader, load, folder } = createHost(NODE);
      writeFiles(folder, { 'package.json': JSON.stringify({ type }), ...packageAt('above') });
      expect((await load({ files: STYLES[style](1) })).callFunction('get')).toEqual([1, 'above']);
      await loader.unloadPlugin('test');
      expect((await load({ files: STYLES[style](2) })).callFunction('get')).toEqual([2, 'above']);
    },
  );

  test('runs afresh from a zip, with its own packages', async () => {
    const { loader, write, folder } = createHost(NODE);
    const zip = join(folder, 'test-v1.0.0.node.zip');
    for (const n of [1, 2]) {
      await packBundle(write('source', { files: { ...STYLES[style](n), ...packageAt(`own ${n}`) } }), zip);
      expect(loader.getPluginByBundle(await loader.loadPluginNow(zip)).callFunction('get')).toEqual([n, `own ${n}`]);
      await loader.unloadPlugin('test');
    }
  });
});

test('removes what it unpacked when the plugin is unloaded', async () => {
  const { loader, write, folder } = createHost(NODE);
  await packBundle(
    write('source', { files: { 'main.cjs': 'exports.where = () => __dirname;' } }),
    join(folder, 'test-v1.0.0.node'),
  );
  const where = loader
    .getPluginByBundle(await loader.loadPluginNow(join(folder, 'test-v1.0.0.node')))
    .callFunction('where');
  expect(existsSync(where)).toBe(true);
  await loader.unloadPlugin('test');
  expect(existsSync(where)).toBe(false);
});

test('passes values by reference, and sets no globals', async () => {
  const plugin = await createHost(NODE).load({
    js: 'export const echo = (x) => x; export const globals = () => [typeof globalThis.api, typeof sleep];',
  });
  const value = new Map();
  expect(plugin.callFunction('echo', [value])).toBe(value);
  expect(plugin.callFunction('globals')).toEqual(['undefined', 'undefined']);
});

test('does not start an async function for a call that cannot wait', async () => {
  const plugin = await createHost(NODE).load({
    js: 'let n = 0; export async function add() { n++; } export const get = () => n;',
  });
  expect(await codeOf(() => plugin.callFunction('add'))).toBe('ASYNC_REQUIRED');
  expect(plugin.callFunction('get')).toBe(0);
});

test('places an error in CommonJS', async () => {
  const error = await failure(
    createHost(NODE).load({ files: { 'main.js': 'require("./bad");', 'bad.js': '\nexports.a = = 1;' } }),
  );
  expect([error.code, error.guestStack]).toEqual(['SCRIPT_ERROR', expect.stringContaining('bad.js:2')]);
});

const headers = [join(dirname(process.execPath), '../include/node'), '/usr/include/node'].find((folder) =>
  existsSync(join(folder, 'node_api.h')),
);

test.skipIf(!(headers && existsSync('/usr/bin/cc') && process.platform === 'linux') && !process.env.CI)(
  'loads addons: required, zipped, and as the whole bundle',
  { tags: 'system' },
  async () => {
    const { loader, write, folder } = createHost(NODE);
    writeFiles(folder, {
      'addon.c': `#include <node_api.h>
      static napi_value get(napi_env env, napi_callback_info info) { napi_value n; napi_create_int32(env, 42, &n); return n; }
      NAPI_MODULE_INIT() { napi_value fn; napi_create_function(env, 0, 0, get, 0, &fn); napi_set_named_property(env, exports, "get", fn); return exports; }`,
    });
    const whole = join(folder, 'whole-v1.0.0.node');
    execFileSync('cc', ['-shared', '-fPIC', `-I${headers}`, '-o', whole, join(folder, 'addon.c')]);
    const path = write('folder', {
      files: { 'main.js': 'module.exports = require("./build/addon.node");', 'build/addon.node': readFileSync(whole) },
    });
    await packBundle(path, join(folder, 'zipped-v1.0.0.node.zip'));
    expect((await loader.loadPlugins([path, whole, join(folder, 'zipped-v1.0.0.node.zip')])).failed).toEqual([]);
    await loader.reloadPlugin('folder');
    expect(loader.plugins.map((plugin) => plugin.callFunction('get'))).toEqual([42, 42, 42]);
  },
);

describe('trust', () => {
  const tryLoad = async (trust, path) => {
    await using loader = new SimpleLoader();
    loader.context((context) => context.registerManager(new NodeManager({ trust })));
    return await loader.loadPluginNow(path).then(
      () => 'loaded',
      (error) => error.code,
    );
  };

  test('must be given', async () => {
    for (const options of [undefined, {}, { trust: 'plugins' }, { trust: [''] }])
      expect(await codeOf(() => new NodeManager(options))).toBe('BAD_CONFIG');
  });

  test('does not reach a folder with a longer name, or through a link', async () => {
    const ran = join(temporaryFolder(), 'ran');
    const folder = writeFiles(temporaryFolder(), {
      'safe/a-v1.0.0.node/main.js': '',
      'safe-not/b-v1.0.0.node/main.js': `require("fs").writeFileSync(${JSON.stringify(ran)}, "")`,
    });
    symlinkSync(join(folder, 'safe-not/b-v1.0.0.node'), join(folder, 'safe/b-v1.0.0.node'));
    const trust = [join(folder, 'safe')];
    expect(await tryLoad(trust, join(folder, 'safe/a-v1.0.0.node'))).toBe('loaded');
    for (const path of ['safe-not/b-v1.0.0.node', 'safe/b-v1.0.0.node'])
      expect(await tryLoad(trust, join(folder, path))).toBe('PERMISSION_DENIED');
    expect(await tryLoad(async ({ bundle }) => bundle.id === 'a', join(folder, 'safe/b-v1.0.0.node'))).toBe(
      'PERMISSION_DENIED',
    );
    expect(existsSync(ran)).toBe(false);
    expect(await tryLoad(true, join(folder, 'safe/b-v1.0.0.node'))).toBe('loaded');
  });
});

test('gives CommonJS fresh ES modules from import()', async () => {
  const { loader, write, load } = createHost(NODE);
  const plugin = await load({
    files: { 'main.js': 'exports.get = async () => (await import("./n.mjs")).default;', 'n.mjs': 'export default 1;' },
  });
  expect(await plugin.callFunctionAsync('get')).toBe(1);
  write('test', { files: { 'n.mjs': 'export default 2;' } });
  await loader.reloadPlugin('test');
  expect(await plugin.callFunctionAsync('get')).toBe(2);
});

describe.each([NODE, JS])('$name', (target) => {
  test('takes the methods of a class instance as the default export', async () => {
    const plugin = await createHost(target).load({
      files: {
        'main.js':
          'class A { a() { return this.b(); } b() { return 1; } } export default new (class extends A { b() { return 2; } })();',
      },
    });
    expect([plugin.callFunction('a'), plugin.implements('constructor'), plugin.implements('toString')]).toEqual([
      2,
      false,
      false,
    ]);
  });

  test('runs a TypeScript namespace that holds values, and shows what was thrown', async () => {
    const { load } = createHost(target);
    const files = { 'main.ts': 'export const run = () => N.a;\nnamespace N { export const a = 1; }' };
    expect(await (await load({ files }, 'a')).callFunctionAsync('run')).toBe(1);
    const plugin = await load({ js: 'export function fail() { throw { code: 4 }; }' });
    expect((await failure(() => plugin.callFunction('fail'))).message).toContain('{ code: 4 }');
  });
});
