// biome-ignore-all lint/suspicious/noTemplateCurlyInString: plugins.toml spells its variables so
import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { PluginError } from 'plugbay';
import { installFromConfig, loadFromConfig } from 'plugbay/sources';
import { afterEach, expect, test, vi } from 'vitest';
import { steadyDeadlines } from '../support/clocks.js';
import { ROOT } from '../support/command.js';
import { codeOf, createHost, failure, writeFiles } from '../support/host.js';
import { project, serve, sha256, zipOf } from '../support/servers.js';

afterEach(() => vi.unstubAllEnvs());

const FILES = {
  'mods/paint-v1.0.0.lua/main.lua': `function get() return api.config end function save() return api.fs.read_text("saves/1.txt") end
    function spin() while true do end end`,
  'mods/paint-v1.0.0.lua/config.toml': 'permissions = ["fs.read:saves"]',
  'mods/zebra-v1.0.0.js': 'export const get = () => 1;',
  'data/1.txt': 'saved',
};
const FULL = `[plugins.paint]
source = "./mods/paint-v1.0.0.lua"
load_order = 2
grants = ["fs.read:saves=./data"]
limits = { timeout_ms = 400, memory_mb = 16 }
config = { size = 4, token = "\${PAINT_TOKEN}", who = "\${NOBODY:-Zoë}", raw = "$\${x}", deep = { a = 1, b = 2 } }

[plugins.zebra]
source = 'mods\\zebra-v1.0.0.js'
isolation = "worker"

[plugins.off]
source = "https://\${UNSET_HOST}/off-v1.0.0.lua.zip"
enabled = false
`;
const CONFIG = { size: 4, token: 'secret', who: 'Zoë', raw: '${x}', deep: { a: 1, b: 2 } };
const paint = (more) => `[plugins.paint]\nsource = "./mods/paint-v1.0.0.lua"\n${more}`;

test('applies every key, with paths from the file', async () => {
  steadyDeadlines();
  vi.stubEnv('PAINT_TOKEN', 'secret');
  const { loader, loaded, get } = await project(FULL, FILES).load();
  expect([loaded.map(({ id }) => id), get()]).toEqual([['zebra', 'paint'], CONFIG]);
  expect(loader.getPlugin('paint').callFunction('save')).toBe('saved');
  expect(await codeOf(() => loader.getPlugin('zebra').callFunction('get'))).toBe('ASYNC_REQUIRED');
  expect((await failure(() => loader.getPlugin('paint').callFunction('spin'))).message).toContain('400 ms');
});

test.each([
  ['with a byte-order mark and CRLF', `\ufeff${paint('config.who = "Zoë"').replaceAll('\n', '\r\n')}`],
  ['as UTF-16', Buffer.from(`\ufeff${paint('config.who = "Zoë"')}`, 'utf16le')],
  ['as JSON', JSON.stringify({ plugins: { paint: { source: 'mods/paint-v1.0.0.lua', config: { who: 'Zoë' } } } })],
])('reads the file %s', async (_, text) => {
  expect((await project(text, FILES).load()).get()).toEqual({ who: 'Zoë' });
});

test("what the host's code sets wins, and the file fills in the rest", async () => {
  steadyDeadlines();
  vi.stubEnv('PAINT_TOKEN', 'secret');
  const plugins = { paint: { config: { size: 9, deep: { b: 3 } }, grants: [] }, zebra: { enabled: false } };
  const { loader, loaded, get } = await project(FULL, FILES).load({}, { plugins, limits: { timeoutMs: 300 } });
  expect([loaded.length, get()]).toEqual([1, { ...CONFIG, size: 9, deep: { a: 1, b: 3 } }]);
  await loader.setConfig('paint', { who: 'me' });
  expect(get()).toEqual({ ...CONFIG, who: 'me' });
  expect(await codeOf(() => loader.getPlugin('paint').callFunction('save'))).toBe('PERMISSION_DENIED');
  expect((await failure(() => loader.getPlugin('paint').callFunction('spin'))).message).toContain('300 ms');
});

test("the host can enable what the file disables, and the file cannot take a plugin off the host's workers", async () => {
  const { loader } = await project(paint('enabled = false\nisolation = "none"'), FILES).load(
    {},
    { plugins: { paint: { enabled: true } }, isolation: 'worker' },
  );
  expect(await codeOf(() => loader.getPlugin('paint').callFunction('get'))).toBe('ASYNC_REQUIRED');
});

test('applies the limits on loads and waits, and holds calls for a restart', async () => {
  const files = {
    'mods/paint-v1.0.0.lua': `for _ = 1, 200000 do end
      function get() return 1 end function spin() while true do end end function nap() api.sleep(60000) end`,
    'mods/spin-v1.0.0.lua': 'while true do end',
  };
  const toml = `${paint('limits = { fuel = 20000, load_fuel = 1e9, wait_ms = 5 }\nrestart = { max = 1, hold = true }')}
    [plugins.spin]\nsource = "./mods/spin-v1.0.0.lua"\nlimits = { load_ms = 23 }`;
  const { loader, error } = await project(toml, files).load({}, { limits: { timeoutMs: 20_000 } });
  expect(error.message).toMatch(/23 ms.*limits\.loadMs/);
  const plugin = loader.getPlugin('paint');
  expect(await codeOf(plugin.callFunctionAsync('nap', [], { timed: true }))).toBe('WAIT_TIMEOUT');
  expect(await codeOf(() => plugin.callFunction('spin'))).toBe('TIMEOUT');
  expect(await plugin.callFunctionAsync('get')).toBe(1);
});

test.each([
  [paint('limits = { wait_ms = 0 }'), /line 3: plugins\.paint\.limits\.wait_ms must be a number above 0/],
  [paint('restart = { max = 1, hold = "yes" }'), /line 3: plugins\.paint\.restart\.hold must be true or false/],
  [paint('# enable = 1\nenable = true'), /line 4: plugins\.paint\.enable is no key\. Did you mean "enabled"/],
  [paint('loadOrder = 1'), /line 3: .*Did you mean "load_order"/],
  [paint('timeout_ms = 1'), /line 3: .*goes in limits/],
  [paint('config.timeout = 1\n[plugins.paint.limits]\ntimeout = 1'), /line 5: .*Did you mean "timeout_ms"/],
  ['\n[plugin.paint]\nsource = "x"', /line 2: plugin is no key\. Did you mean "plugins"/],
  ['[plugins.a.b]\nsource = "x"', /line 1: .*needs quotes/],
  ['[plugins.a]\nsource = "x"\n[plugins.b]\nenabled = true', /line 3: plugins\.b has no source/],
  [
    paint('config = { a = 1,  token = "${PAINT_TOKN}" }'),
    /line 3: .*PAINT_TOKN, which is not set\. Did you mean PAINT_TOKEN/,
  ],
  [paint('config.a = "${1x}"'), /line 3: .*no variable/],
  [paint('config.a = "${HOME:-${B}}"'), /line 3: .*inside another/],
  [paint('config.a = "${HOME"'), /line 3: .*no variable/],
  [paint('[[plugins.paint.config.list]]\nkey = "${UNSET}"'), /line 4: .*UNSET/],
  [paint('permissions = []'), /line 3: .*Did you mean "grants"/],
  ['[plugins.a]\nsource = "registry.test/a:1"', /line 2: .*Put oci:/],
  [paint('limits = { memory_mb = "16" }'), /line 3: plugins\.paint\.limits\.memory_mb must be a number/],
  [paint('sha256 = "abc"'), /line 3: .*64 hexadecimal/],
  [paint('grants = ["network"]'), /line 3: .*no permission/],
  [paint('isolation = “worker”'), /line 3: .*straight quotes/],
  ['[plugins.a]\nsource = "C:\\mods\\a-v1.0.0.lua"', /line 2: .*forward slashes/],
  ['[plugins.a]\nsource = "ftp://x/a-v1.0.0.lua"', /line 2: .*not a path, an https/],
  ['[plugins.a]\nsource = "oci://x/Upper"', /line 2: .*lower case/],
  ['version = 2', /line 1: .*newer plugbay/],
  [
    '{ "plugins": {\n"a": { "source": "x" },\n"b": { "source": "x",\n"sorce": 1 } } }',
    /line 4: .*Did you mean "source"/,
  ],
  ['{ "plugins": {\n"a": { "source": "x" },\n"b": nope\n} }', /line 3: this is not JSON/],
  [`{ "plugins": { "a": { "config": ${'['.repeat(5000)}${']'.repeat(5000)} } } }`, /at most 64 levels/],
])('refuses a mistake with its line, and loads nothing, %#', async (text, message) => {
  vi.stubEnv('PAINT_TOKEN', 'secret');
  const { load, folder } = project(text, FILES);
  expect(await failure(load())).toMatchObject({ code: 'BAD_CONFIG', message: expect.stringMatching(message) });
  expect(existsSync(join(folder, 'plugins.lock'))).toBe(false);
});

test('a damaged file is read or refused, and nothing else', async () => {
  vi.stubEnv('PAINT_TOKEN', 'secret');
  const { file, write, cacheDir } = project('', FILES);
  await fc.assert(
    fc.asyncProperty(
      fc.nat(FULL.length),
      fc.nat(8),
      fc.constantFrom('', '"', '[', '{', '=', '\n', '.', '1', '${'),
      async (at, cut, text) => {
        write({ 'plugins.toml': FULL.slice(0, at) + text + FULL.slice(at + cut) });
        await installFromConfig(file, { cacheDir, offline: true }).catch((error) =>
          expect(error).toBeInstanceOf(PluginError),
        );
      },
    ),
    { seed: 8, numRuns: 300 },
  );
});

test('a failure is reported as a load reports it, and stops only its dependents', async () => {
  const { failed, loaded, events, messages } = await project(
    `${paint('')}[plugins.gone]\nsource = "gone-v1.0.0.lua"\n[plugins.user]\nsource = "user-v1.0.0.lua"\n[plugins.admin]\nsource = "mods/zebra-v1.0.0.js"`,
    { ...FILES, 'user-v1.0.0.lua/main.lua': '', 'user-v1.0.0.lua/config.toml': 'depends.gone = "1"' },
  ).load();
  expect(failed.map(({ error }) => error.code)).toEqual(['MISSING_DEPENDENCY', 'NOT_FOUND', 'BAD_CONFIG']);
  expect(failed[2].error.message).toContain('whose id is not "admin"');
  expect([loaded.length, events.includes('fail gone'), messages('error').length]).toEqual([1, true, 3]);
});

test('the lock follows local edits, unless it is frozen or a digest is pinned', async () => {
  const source = 'function get() return 1 end';
  const entry = '[plugins.paint]\nsource = "paint-v1.0.0.lua"\n';
  const { load, write, lock } = project(entry, { 'paint-v1.0.0.lua': source });
  expect((await failure(load({ frozen: true }))).message).toContain('does not exist');
  await load();
  expect(lock()).toContain(`sha256 = "${sha256(source)}"`);
  write({ 'paint-v1.0.0.lua': 'print("ran") function get() return 2 end' });
  expect(await load({ frozen: true })).toMatchObject({ error: { code: 'FETCH_FAILED' }, logs: [{ level: 'error' }] });
  expect((await load()).get()).toBe(2);
  expect((await load({ frozen: true })).get()).toBe(2);
  write({ 'plugins.toml': `${entry}sha256 = "${sha256(source).toUpperCase()}"` });
  expect((await load()).error.code).toBe('FETCH_FAILED');
});

test.each([
  [`${paint('')}[plugins.zebra]\nsource = "mods/zebra-v1.0.0.js"`, 'zebra is not in it'],
  ['', 'paint is no longer listed'],
  [paint('').replace('./', ''), 'paint has another source'],
  [paint(`sha256 = "${'0'.repeat(64)}"`), 'paint has another sha256'],
])('frozen refuses a list that differs from the lock, %#', async (changed, message) => {
  const { load, write, lock } = project(paint(''), FILES);
  await load();
  const before = lock();
  write({ 'plugins.toml': changed });
  expect([(await failure(load({ frozen: true }))).message, lock()]).toEqual([expect.stringContaining(message), before]);
});

test.each([
  ['version = 2', 'Upgrade plugbay'],
  ['version = 1\n<<<<<<< HEAD', 'line 2'],
  [
    `version = 1\n[plugins.paint]\nsource = "x"\nbundle = "../paint-v1.0.0.lua"\nsha256 = "${'0'.repeat(64)}"`,
    'damaged',
  ],
])('leaves alone a lock that it cannot read, %#', async (text, message) => {
  const { load, lock } = project(paint(''), { ...FILES, 'plugins.lock': text });
  expect([(await failure(load())).message, lock()]).toEqual([expect.stringContaining(message), text]);
});

test('opens a list and a lock in format 1', async () => {
  const { folder, load } = project('');
  cpSync(join(ROOT, 'test/fixtures/formats'), folder, { recursive: true });
  const { loader, failed } = await load({ frozen: true });
  expect([failed, loader.getPlugin('plain').callFunction('size')]).toEqual([[], 4]);
});

test('refuses a misspelt option', async () => {
  expect((await failure(project('').load({ frozn: true }))).message).toContain('Did you mean "frozen"');
});

test('a pin is checked as the bundle is read, and on reload', async () => {
  const source = 'function get() return 1 end';
  const changed = { 'paint-v1.0.0.lua': 'print("ran") function get() return 2 end' };
  const zip = await zipOf('one');
  const slow = await serve((_, response) => setTimeout(() => pinned.write(changed) && response.end(zip), 100));
  const entry = `[plugins.paint]\nsource = "paint-v1.0.0.lua"\nsha256 = "${sha256(source)}"\n`;
  const pinned = project(`${entry}[plugins.slow]\nsource = "${slow.url}/slow-v1.0.0.lua.zip"`, {
    'paint-v1.0.0.lua': source,
  });
  expect((await pinned.load()).failed).toMatchObject([{ id: 'paint', error: { code: 'FETCH_FAILED' } }]);

  const { load, write } = project(paint(''), FILES);
  await load();
  const { loader } = await load({ frozen: true });
  write({ 'mods/paint-v1.0.0.lua/more.txt': '' });
  expect(await codeOf(loader.reloadPlugin('paint'))).toBe('FETCH_FAILED');
});

test('called again, it upgrades with state, applies new settings, adds and removes', async () => {
  const counter = (step) => `local n function on_load(_, state) n = state or 0 end function on_save() return n end
    function get() n = n + ${step} * api.config.by return n end`;
  const entry = (id, version, more = '') => `[plugins.${id}]\nsource = "${id}-v${version}.0.0.lua"\n${more}\n`;
  const { load, write, file, cacheDir } = project(
    entry('paint', 1, 'config.by = 1') + entry('old', 1) + entry('same', 1),
    {
      'paint-v1.0.0.lua': counter(1),
      'paint-v2.0.0.lua/main.lua': counter(10),
      'paint-v2.0.0.lua/config.toml': 'depends.new = "1"',
      ...Object.fromEntries(['old', 'new', 'same'].map((id) => [`${id}-v1.0.0.lua`, 'return {}'])),
    },
  );
  const { loader, get, events } = await load();
  async function again(toml) {
    write({ 'plugins.toml': toml + entry('new', 1) + entry('same', 1) });
    events.length = 0;
    const { loaded, failed } = await loadFromConfig(loader, file, { cacheDir });
    return [loaded.map(({ id }) => id), failed.map(({ id, error }) => `${id} ${error.code}`), [...events]];
  }
  expect(get()).toBe(1);
  expect(await again(entry('paint', 2, 'config.by = 1'))).toEqual([
    ['new', 'paint', 'same'],
    [],
    ['load new', 'reload paint', 'unload old'],
  ]);
  expect(get()).toBe(11);
  await again(entry('paint', 2, 'config.by = 2'));
  expect(get()).toBe(31);
  write({ 'paint-v2.0.0.lua/main.lua': 'oops(' });
  expect(await again(entry('paint', 2, 'config.by = 2'))).toEqual([
    ['new', 'same'],
    ['paint SCRIPT_ERROR'],
    ['fail paint'],
  ]);
  expect(get()).toBe(51);
  expect(await again(entry('paint', 2, 'enabled = false'))).toEqual([['new', 'same'], [], ['unload paint']]);
});

test('a refused file sets nothing, and a plugin that the host disables needs no variables', async () => {
  const { loader, folder } = createHost();
  const { file, load } = project(paint('config.token = "secret"'), FILES);
  await failure(loadFromConfig(loader, file, { frozen: true }));
  await loader.loadPluginNow(join(writeFiles(folder, FILES), 'mods/paint-v1.0.0.lua'));
  expect(loader.getPlugin('paint').callFunction('get')).toEqual({});
  expect(await codeOf(load({ signal: AbortSignal.abort() }))).toBe('ABORTED');
  const needy = project(paint('config.token = "${UNSET}"'), FILES);
  expect((await needy.load({}, { plugins: { paint: { enabled: false } } })).failed).toEqual([]);
});

test('a plugin that only the host enables is locked by naming it', async () => {
  const { file, load } = project(paint('enabled = false'), FILES);
  const frozen = () => load({ frozen: true }, { plugins: { paint: { enabled: true } } });
  await installFromConfig(file);
  expect((await failure(frozen())).message).toContain('plugbay update paint');
  await installFromConfig(file, { update: ['paint'] });
  expect((await frozen()).loaded).toHaveLength(1);
});

test('a source in a scoped package is a path', async () => {
  const source = 'node_modules/@scope/paint-v1.0.0.lua';
  const { load } = project(`[plugins.paint]\nsource = "${source}"`, { [source]: 'function get() return 1 end' });
  expect((await load()).get()).toBe(1);
});
