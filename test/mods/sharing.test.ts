import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { describe, expect, onTestFinished, test } from 'vitest';
import { codeOf, createHost, FENGARI, failure, JS, LUA, sleep, WORKERS } from '../support/host.js';
import { createWorld, EVERYWHERE } from '../support/world.js';

const library = (factor) => ({
  toml: '[plugbay]\nshares = ["lib"]',
  lua: '',
  js: '',
  files: {
    'lib/vec.lua':
      'local factor = require("plugin:mathlib/lib/factor") return { scale = function(n) return n * factor end, who = function() return who() end }',
    'lib/factor.lua': `return ${factor}`,
    'lib/late.lua': `return ${factor}`,
    'lib/vec.js':
      'import factor from "./factor.js"; export const scale = (n) => n * factor, who = (host) => host.who();',
    'lib/factor.js': `export default ${factor};`,
    'lib/late.js': `export default ${factor};`,
    'lib/sneaky.js': 'export { default } from "../private.js";',
    'private.lua': 'return 1',
    'private.js': 'export default 1;',
  },
});
const importing = (path, toml = 'depends.mathlib = "1"') => ({
  toml,
  lua: `require("plugin:${path}")`,
  js: `import "plugin:${path}.js";`,
});

describe.each(EVERYWHERE)('shared code in $name', (target) => {
  test("runs as the importer's own, as it was when that loaded", async () => {
    const world = createWorld(target, (context) =>
      context.registerFunction('who', function () {
        return this.plugin.info.bundle.id;
      }),
    );
    await world.load(library(2), 'mathlib');
    const call = await world.load({
      toml: 'depends.mathlib = "1"',
      lua: 'local vec = require("plugin:mathlib/lib/vec") function run() return { vec.scale(4), vec.who(), (require("plugin:mathlib/lib/late")) } end',
      js: `import { scale, who } from "plugin:mathlib/lib/vec.js";
        export const run = async () => [scale(4), who(host), (await import("plugin:mathlib/lib/late.js")).default];`,
    });
    world.write('mathlib', library(3));
    await world.loader.reloadPlugin('mathlib');
    expect(await call('run')).toEqual([8, 'test', 2]);
    await world.loader.reloadPlugin('test');
    expect(await call('run')).toEqual([12, 'test', 3]);
  });

  test('is only what a declared dependency shares', async () => {
    // The library runs no code here, so it needs no thread.
    const world = createWorld(target, undefined, { plugins: { mathlib: { isolation: 'none' } } });
    await world.load(library(2), 'mathlib');
    expect((await failure(world.load(importing('mathlib/private'), 'a'))).message).toMatch(/share/);
    expect((await failure(world.load(importing('mathlib/lib/../private'), 'b'))).message).toMatch(/private/);
    expect((await failure(world.load(importing('mathlib/lib/sneaky'), 'c'))).message).toMatch(/private|sneaky.lua/);
    expect((await failure(world.load(importing('mathlib/lib/vec', '')))).message).toMatch(/depend/);
  });
});

test.each([LUA, FENGARI, JS, WORKERS[0], WORKERS[2]])(
  "$name gets the host's modules and prelude",
  async ({ format, engine, isolation }) => {
    const loader = new SimpleLoader({ isolation });
    onTestFinished(() => loader.stop());
    loader.context((context) => {
      context.registerManager(
        new LuaManager({
          engine,
          modules: { 'game.vec': 'return { zero = 0 }' },
          prelude: 'function update() return "prelude" end',
        }),
      );
      context.registerManager(
        new JsManager({
          modules: { 'game/vec': 'export const zero = 0;' },
          prelude: 'function update() { return "prelude"; }',
        }),
      );
      context.registerRequest('update', { optional: true });
    });
    const files = {
      lua: {
        'main.lua': 'function run() return { require("game.vec").zero, update() } end',
        'game/vec.lua': 'return { zero = 1 }',
      },
      js: { 'main.js': 'import { zero } from "game/vec"; export const run = () => [zero, update()];' },
    }[format];
    const plugin = loader.getPluginByBundle(await loader.loadPluginNow({ name: `mod-v1.0.0.${format}`, files }));
    expect([await plugin.callFunctionAsync('run'), plugin.implements('update')]).toEqual([[0, 'prelude'], false]);
  },
);

describe('a conflict', () => {
  const against = (id, range = '*') => ({ lua: '', toml: `[plugbay]\nconflicts = { ${id} = "${range}" }` });
  const states = ({ loader }) => Object.fromEntries(loader.plugins.map(({ info, state }) => [info.bundle.id, state]));

  test('fails the plugin that declares it, and names both', async () => {
    const host = createHost();
    await host.load({ lua: '' }, 'old_paint');
    await host.load(against('old_paint', '^2'), 'tolerant');
    expect(await failure(host.load(against('old_paint'), 'paint'))).toMatchObject({
      code: 'CONFLICT',
      message: expect.stringMatching(/^paint-v1.0.0.lua.*old_paint-v1.0.0.lua/),
    });
    expect(states(host)).toEqual({ old_paint: 'loaded', tolerant: 'loaded', paint: 'failed' });
  });

  test('stops the plugin that declares it when the other loads', async () => {
    const host = createHost();
    const faults = [];
    host.loader.on('fail', ({ error }) => faults.push(error.code));
    await host.load(against('old_paint'), 'paint');
    await failure(host.load({ lua: 'error("no")' }, 'old_paint'));
    expect(states(host).paint).toBe('loaded');
    await host.loader.unregisterPlugin('old_paint');
    await host.load({ lua: '' }, 'old_paint');
    expect([states(host), faults]).toEqual([{ old_paint: 'loaded', paint: 'failed' }, ['SCRIPT_ERROR', 'CONFLICT']]);
  });

  test('fails a reload that brings it, and the old code stays', async () => {
    const host = createHost();
    await host.load({ lua: '' }, 'old_paint');
    await host.load({ lua: '' }, 'paint');
    host.write('paint', against('old_paint'));
    expect([await codeOf(host.loader.reloadPlugin('paint')), states(host).paint]).toEqual(['CONFLICT', 'loaded']);
  });

  test.each([
    ['a', 'b'],
    ['b', 'a'],
  ])('that both declare is won by plugin order, if %s loads before %s', async (first, second) => {
    const host = createHost();
    await host.load(against(second), first);
    await host.load(against(first), second).catch(() => {});
    expect(states(host)).toEqual({ a: 'loaded', b: 'failed' });
  });
});

test.each([
  'edition = 3',
  'edition = "2"',
  'shares = "lib"',
  'shares = ["../x"]',
  'conflicts = { a = "nonsense" }',
  'conflicts = ["a"]',
])('a manifest with %s in [plugbay] is refused', async (line) => {
  expect(await codeOf(createHost().load({ lua: '', toml: `[plugbay]\n${line}` }))).toBe('BAD_MANIFEST');
});

test("the host can read a manifest's other keys, and the bundle's files", async () => {
  const files = { 'art/sword.png': new Uint8Array([1, 2]) };
  const plugin = await createHost().load({ lua: '', toml: 'name = "x"\nicon = "a.png"\n[game]\ntier = 2', files });
  expect(plugin.info.manifest.extra).toEqual({ icon: 'a.png', game: { tier: 2 } });
  expect([plugin.files.list().sort(), [...plugin.files.read('art/sword.png')]]).toEqual([
    ['art/sword.png', 'config.toml', 'main.lua'],
    [1, 2],
  ]);
  await failure(() => plugin.files.read('../x'));
});

test.each([
  [true, 'a1 a2 b1 b2 c1 c2'],
  [false, 'c2 b2 a2'],
])('with loadInOrder: %s, plugins run as %s', async (loadInOrder, expected) => {
  const trail = [];
  const host = createHost(LUA, {
    loadInOrder,
    functions: { note: (entry) => void trail.push(entry), pause: [(ms) => sleep(ms), { async: true }] },
  });
  const paths = Object.entries({ c: 0, b: 60, a: 120 }).map(([id, ms]) =>
    host.write(id, { lua: `note("${id}1") function on_load() pause(${ms}) note("${id}2") end` }),
  );
  await host.loader.loadPlugins([...paths, host.write('ab', { lua: 'error("no")' })]).catch(() => {});
  expect(trail.filter((entry) => loadInOrder || entry.endsWith('2')).join(' ')).toBe(expected);
});
