import { describe, expect, test } from 'vitest';
import { ROOT, workspace } from '../support/command.js';

const summary = ({ problems }) => problems.map(({ code, place }) => `${code} ${place?.line}`);
const bundle = (name, files) =>
  Object.fromEntries(Object.entries(files).map(([path, text]) => [`${name}/${path}`, text]));

const LUA = { ending: 'lua', module: 'return 1', main: 'function main() end', load: (name) => `require("${name}")` };
const JS = {
  ending: 'js',
  module: 'export {};',
  main: 'export function main() {}',
  load: (name) => `import '${name}';`,
};

describe.each([
  { format: 'lua', ...LUA, index: 'init', right: ['lib.vec', 'lib/vec.lua'] },
  { format: 'js', ...JS, index: 'index', right: ['lib/vec.js'] },
  { format: 'node', ...JS, index: 'index', right: ['lib/vec.js'] },
])('check, in $format', ({ format, ending, module, main, load, index, right }) => {
  const name = `a-v1.0.0.${format}`;
  const withImports = (names) =>
    workspace({
      'host.mjs': 'export default () => {};',
      ...bundle(`math-v1.0.0.${format}`, {
        'config.toml': 'plugbay.shares = ["lib"]',
        ...Object.fromEntries(
          ['main', 'lib/vec', `lib/${index}`, 'library'].map((path) => [`${path}.${ending}`, module]),
        ),
      }),
      ...bundle(name, {
        'config.toml': 'depends.math = "1"\nplugbay.shares = ["own"]',
        [`own/part.${ending}`]: module,
        [`main.${ending}`]: [...names.map((each) => load(`plugin:${each}`)), main].join('\n'),
      }),
    });

  test('passes the imports that run', async () => {
    const { json } = withImports([...['lib/vec', 'lib', ...right].map((path) => `math/${path}`), 'a/own/part']);
    expect(await json('run', name, '--trust')).toMatchObject({ code: 0 });
    expect(await json('check', name)).toMatchObject({ code: 0, warnings: [], shares: ['own'] });
  });

  test('reports each wrong import once, with a host and without', async () => {
    const { json } = withImports(['math/library', 'maths/lib/vec', 'math/lib/absent', 'math']);
    for (const flags of [[], ['--host', 'host.mjs', '--trust']])
      expect(summary(await json('check', name, ...flags)).sort()).toEqual([
        'MISSING_DEPENDENCY 2',
        'NOT_FOUND 3',
        'NOT_FOUND 4',
        'PERMISSION_DENIED 1',
      ]);
  });
});

test.each([
  [
    'lua',
    'main.lua',
    `-- require("plugin:x/a")
    --[==[ ]] require("plugin:x/a") ]==]
    local text, long = 'it\\'s require("plugin:x/a")', [[require "plugin:x/a"]]
    pcall(require, "plugin:x/a") require("plugin:" .. text) text.require("plugin:x/a")
    if api.plugin("extra") then require("plugin:extra/a") end
    require "plugin:x/last"`,
  ],
  [
    'js',
    'main.ts',
    `// import 'plugin:x/a';
    const text: string = \`import 'plugin:x/a'\`, pattern = /'/;
    import type { A } from 'plugin:x/a';
    import('plugin:x/a').catch(() => {});

    export { a } from 'plugin:x/last';`,
  ],
  ['node', 'main.js', `/* require('plugin:x/a') */\n\n\n\n\nrequire('plugin:x/last');`],
])('check takes only a real import for one, in %s', async (format, file, source) => {
  const name = `a-v1.0.0.${format}`;
  const { json } = workspace(bundle(name, { [file]: source, 'config.toml': 'optional_depends.extra = "1"' }));
  expect(summary(await json('check', name))).toEqual(['MISSING_DEPENDENCY 6']);
});

test("check reports a shared path that does not exist, and native code that imports a sandbox's", async () => {
  const { json } = workspace({
    ...bundle('b-v1.0.0.js', { 'main.js': '', 'lib/a.js': '', 'config.toml': 'plugbay.shares = ["lib/a.js", "libs"]' }),
    ...bundle('a-v1.0.0.node', { 'main.js': 'import "plugin:b/lib/a.js";', 'config.toml': 'depends.b = "1"' }),
  });
  expect(await json('check', 'b-v1.0.0.js')).toMatchObject({
    code: 1,
    problems: [{ code: 'BAD_MANIFEST', message: expect.stringMatching(/shares "libs".*Did you mean "lib"/) }],
  });
  expect(summary(await json('check', 'a-v1.0.0.node'))).toEqual(['PERMISSION_DENIED 1']);
});

test("check and list know the modules and preludes of the host module's managers", async () => {
  const { json } = workspace({
    'host.mjs': `import { JsManager } from ${JSON.stringify(`${ROOT}dist/js.js`)}; import { LuaManager } from ${JSON.stringify(`${ROOT}dist/lua.js`)};
      export default (ctx) => {
        ctx.registerManager(new LuaManager({ modules: { 'game.vec': 'return 1' }, prelude: 'function ready() end' }));
        ctx.registerManager(new JsManager({ modules: { 'game/vec': 'export const one = 1;' }, prelude: 'globalThis.ready = () => {};' }));
      };`,
    'mods/a-v1.0.0.lua': 'ready(require("game.vec"))',
    'mods/b-v1.0.0.js': 'import { one } from "game/vec"; ready(one);',
  });
  for (const name of ['mods/a-v1.0.0.lua', 'mods/b-v1.0.0.js'])
    expect(await json('check', name, '--host', 'host.mjs')).toMatchObject({ code: 0, warnings: [] });
  expect((await json('list', 'mods', '--host', 'host.mjs')).code).toBe(0);
});

test('list shows what is shared, and who loses a conflict', async () => {
  const lua = (id, toml) => bundle(`${id}-v1.0.0.lua`, { 'main.lua': '', 'lib/a.lua': '', 'config.toml': toml });
  const { json, plugbay } = workspace({
    ...lua('brush', 'plugbay.conflicts = { paint = "*" }'),
    ...lua('ink', 'plugbay.conflicts = { paint = "2" }'),
    ...lua('paint', 'plugbay.shares = ["lib"]'),
    ...lua('torn', 'depends.paint = "1"\nplugbay.conflicts = { paint = "1" }'),
  });
  expect(await json('list', '.')).toMatchObject({
    code: 1,
    plugins: [
      { id: 'brush', status: 'failed', conflicts: { paint: '*' }, problem: { code: 'CONFLICT' } },
      { id: 'ink', status: 'ok' },
      { id: 'paint', status: 'ok', shares: ['lib'] },
      { id: 'torn', status: 'failed' },
    ],
  });
  expect((await plugbay('list', '.')).stdout).toMatch(
    /would not load: CONFLICT\n +conflicts: paint \*\n.*beside paint-v1\.0\.0\.lua.*paint +1\.0\.0 +lua +ok\n +shares: lib\n/s,
  );
  expect(await plugbay('check', 'brush-v1.0.0.lua')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('conflicts: paint *'),
  });
  expect((await json('check', 'torn-v1.0.0.lua')).problems).toMatchObject([{ code: 'CONFLICT' }]);
});
