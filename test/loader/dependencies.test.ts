import { expect, test } from 'vitest';
import { codeOf, createHost, failure, LUA } from '../support/host.js';

const BODY =
  'function version() return api.bundle.version end function ask(id) local other = api.plugin(id) return other and other.version() end';

/** Each plugin is `id@version`, with its manifest or `[manifest, source]`. */
async function setUp(plugins, { method = 'loadPlugins', ...options } = {}) {
  const host = createHost(LUA, options);
  const paths = Object.entries(plugins).map(([name, given]) => {
    const [id, version] = name.split('@');
    const [toml, lua = BODY] = [given].flat();
    return host.write(id, { version, toml, lua });
  });
  const { loaded, failed } = await host.loader[method](paths);
  return {
    ...host,
    loaded: loaded.map(({ id, version }) => (version === '1.0.0' ? id : `${id}@${version}`)),
    errors: Object.fromEntries(failed.map(({ error }) => [error.bundle.id, error])),
  };
}

test.each([
  ['1.0.0', '1.4.0'],
  ['1', '1.4.0'],
  ['=1.0.0', '1.0.0'],
  ['0.1.0', '0.1.5'],
  ['>=1.2, <2', '1.4.0'],
  ['~1.0', '1.0.0'],
  ['*', '2.0.0'],
  ['1.x || 0.1.x', '1.4.0'],
  ['1.0.0 - 1.2.0', '1.0.0'],
  ['>=1.0.0 <2.0.0', '1.4.0'],
  ['>2', '3.1.0-beta.1'],
  ['3.0.0', '3.1.0-beta.1'],
])('the range %s chooses %s', async (range, version) => {
  const versions = ['0.1.5', '0.2.0', '1.0.0', '1.4.0', '1.5.0-rc.1', '2.0.0', '3.1.0-beta.1'];
  const { loader } = await setUp({
    app: `depends.lib = "${range}"`,
    ...Object.fromEntries(versions.map((each) => [`lib@${each}`, ''])),
  });
  expect(loader.getPlugin('app').callFunction('ask', ['lib'])).toBe(version);
});

test.each([
  ['<2.0.0', ['1.5.0-rc.1', '2.0.0-rc.1'], '1.5.0-rc.1', false],
  ['<2.0.0', ['2.0.0-rc.1'], '2.0.0-rc.1', true],
  ['1', ['1.0.0-rc.1'], '1.0.0-rc.1', true],
  ['>=1.2', ['1.2.0-rc.1'], '1.2.0-rc.1', true],
  ['>=2.0.0-rc.1, <2.0.0', ['2.0.0-rc.2'], '2.0.0-rc.2', false],
  ['<2.0.0 || >=1.5', ['2.0.0-rc.1'], '2.0.0-rc.1', false],
  ['3.0.0', ['3.1.0-beta.1'], '3.1.0-beta.1', false],
])('a prerelease of a bound is the last resort: %s among %j', async (range, versions, chosen, isWarned) => {
  const { loader, messages } = await setUp({
    app: `depends.lib = "${range}"`,
    ...Object.fromEntries(versions.map((each) => [`lib@${each}`, ''])),
  });
  expect(loader.getPlugin('app').callFunction('ask', ['lib'])).toBe(chosen);
  expect(messages('warn')).toEqual(isWarned ? [expect.stringContaining(`lib-v${chosen}`)] : []);
});

test('a prerelease of a bound is named when it is the host, or an optional dependency that comes later', async () => {
  const { loader, write, messages } = await setUp(
    { app: 'host = "<2.0.0"\noptional_depends.lib = "1"' },
    { hostVersion: '2.0.0-rc.1' },
  );
  await loader.loadPlugins([write('lib', { version: '1.0.0-rc.1', lua: BODY })]);
  expect(loader.getPlugin('app').callFunction('ask', ['lib'])).toBe('1.0.0-rc.1');
  expect(messages('warn')).toEqual([expect.stringContaining('2.0.0-rc.1'), expect.stringContaining('lib-v1.0.0-rc.1')]);
});

test('loadOnlyUsedPlugins loads the newest of each id and what those need', async () => {
  const { loader, loaded } = await setUp(
    {
      'lib@1.0.0': '',
      'lib@1.1.0': '',
      'lib@2.0.0': '',
      'app@0.9.0': 'depends.lib = "=1.0.0"',
      app: 'depends.lib = "1"',
    },
    { method: 'loadOnlyUsedPlugins' },
  );
  expect(loaded).toEqual(['lib@1.1.0', 'app', 'lib@2.0.0']);
  expect(loader.getPluginsById('lib').map(({ state }) => state)).toEqual(['loaded', 'loaded', 'registered']);
  loader.context((context) => context.registerRequest('version'));
  expect(loader.callRequest('version').map(({ value }) => value)).toEqual(['1.0.0', '2.0.0']);
});

test('plugin order is dependencies, then loadOrder, then id', async () => {
  const plugins = { z: '', c: '', b: 'optional_depends.y = "1"', y: '', a: 'depends.c = "1"' };
  const { loader, loaded } = await setUp(plugins, { plugins: { z: { loadOrder: -1 }, a: { loadOrder: -2 } } });
  expect(loaded).toEqual(['z', 'c', 'a', 'y', 'b']);
  expect(loader.plugins.map(({ info }) => info.bundle.id)).toEqual(loaded);
});

test('a cycle prints its path, and stops only its dependents', async () => {
  const { loaded, errors } = await setUp({
    a: 'depends.b = "1"',
    b: 'depends.c = "1"',
    c: 'depends.a = "1"',
    d: 'depends.a = "1"',
    e: 'optional_depends.a = "1"',
    f: 'depends.f = "1"',
  });
  expect(loaded).toEqual(['e']);
  expect(errors).toMatchObject({
    a: { code: 'DEPENDENCY_CYCLE', message: expect.stringContaining('a → b → c → a') },
    b: { code: 'DEPENDENCY_CYCLE' },
    d: { code: 'DEPENDENCY_FAILED' },
    f: { message: expect.stringContaining('f → f') },
  });
});

test('a missing dependency says what is registered instead', async () => {
  const { errors } = await setUp(
    {
      paint: 'depends.circle = "2.0.0"',
      'circle@1.4.0': '',
      typo: 'depends.circel = "1"',
      needy: 'depends.off = "1"',
      off: '',
    },
    { plugins: { off: { enabled: false } } },
  );
  expect(Object.values(errors).map(({ code }) => code)).toEqual(Array(3).fill('MISSING_DEPENDENCY'));
  expect(errors.paint.message).toContain('paint-v1.0.0.lua needs circle ^2.0.0, but only 1.4.0 is registered.');
  expect(errors.typo.message).toContain('Did you mean "circle"');
  expect(errors.needy.message).toContain('off is disabled');
});

test.each([
  ['its code', ['', 'error("boom")'], 'SCRIPT_ERROR'],
  ['its manifest', '= nonsense', 'BAD_MANIFEST'],
  ['its host range', 'host = "^1"', 'INCOMPATIBLE_HOST'],
])('a dependency that is broken in %s is reported as broken', async (_, lib, code) => {
  const { loader, loaded, errors } = await setUp(
    { app: 'depends.lib = "1"', top: 'depends.app = "1"', easy: 'host = "2"\noptional_depends.lib = "1"', lib },
    { hostVersion: '2.1.0' },
  );
  expect(loaded).toEqual(['easy']);
  expect(errors.app).toMatchObject({ code: 'DEPENDENCY_FAILED', cause: { code } });
  expect(errors.top.message).toContain(errors.lib.message);
  expect(loader.getPlugin('easy').callFunction('ask', ['lib'])).toBeUndefined();
});

test('an optional dependency may form a cycle, go and come back', async () => {
  const { loader, loaded } = await setUp({ a: 'optional_depends.b = "1"', b: 'depends.a = "1"' });
  const ask = () => loader.getPlugin('a').callFunction('ask', ['b']);
  expect([loaded, ask()]).toEqual([['a', 'b'], '1.0.0']);
  await loader.unloadPlugin('b');
  expect(ask()).toBeUndefined();
  await loader.loadPlugin('b');
  expect(ask()).toBe('1.0.0');
});

test('a plugin in use is unloaded only with cascade, dependents first, which can use it to the end', async () => {
  const leaving = (id) => `${BODY} function on_unload() sleep(1) print(ask("${id}")) end`;
  const { loader, events, messages } = await setUp({
    a: '',
    b: ['depends.a = "1"', leaving('a')],
    c: ['depends.b = "1"', leaving('b')],
  });
  expect(await failure(loader.unloadPlugin('a'))).toMatchObject({
    code: 'IN_USE',
    message: expect.stringContaining('b-v1.0.0.lua'),
  });
  expect(await codeOf(loader.unregisterPlugin('a'))).toBe('IN_USE');
  await loader.unloadPlugin('a', undefined, { cascade: true });
  expect(events.slice(3)).toEqual(['unload c', 'unload b', 'unload a']);
  expect(messages()).toEqual(['1.0.0', '1.0.0']);
  await loader.loadPlugin('c');
  expect(events.slice(6)).toEqual(['load a', 'load b', 'load c']);
});

test('loading again goes by the manifest that is on disk now', async () => {
  const { loader, write } = await setUp({ app: '' });
  await loader.unloadPlugin('app');
  await loader.registerPlugin(write('lib', { lua: BODY }));
  await loader.loadPluginNow(write('app', { toml: 'depends.lib = "1"' }));
  expect(loader.getPlugin('app').callFunction('ask', ['lib'])).toBe('1.0.0');
});
