import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { describe, expect, test } from 'vitest';
import { createHost, failure, JS, LUA, NODE, SANDBOXES, TARGETS, WORKERS } from '../support/host.js';

const LONG = `${'folder/'.repeat(12)}deep`;
const SOURCES = {
  lua: `local deep = require("${LONG}")
function fail() deep() end
function steal() return api.shared.get("x") end`,
  js: `import deep from './${LONG}.js';
export function fail() { deep(); }
export function steal() { return api.shared.get('x'); }`,
  files: {
    [`${LONG}.lua`]: 'return function()\n\n  error("no")\nend',
    [`${LONG}.js`]: 'export default function () {\n\n  throw new Error("no");\n}',
  },
};

describe.each([...TARGETS, WORKERS[0], WORKERS.at(-1)])('$name', (target) => {
  test('errors have their location and their details', async () => {
    const plugin = await createHost(target).load(SOURCES);
    const { location } = await failure(() => plugin.callFunction('fail'));
    const isLua = target.format === 'lua';
    expect(location).toEqual({
      file: `${LONG}.${isLua ? 'lua' : 'js'}`,
      line: 3,
      ...(!isLua && { column: expect.any(Number) }),
    });
    expect(await failure(() => plugin.callFunction('steal'))).toMatchObject({
      code: 'PERMISSION_DENIED',
      details: { permission: 'shared' },
      location: { file: isLua ? 'main.lua' : 'main.js', line: 3 },
    });
  });
});

test.each([...SANDBOXES, NODE])('a syntax error in $name has a location', async (target) => {
  const { location } = await failure(createHost(target).load({ lua: '\nlocal = 1', js: '\nlet = = 1' }));
  expect(location).toMatchObject({ file: expect.stringMatching(/^main\./), line: 2 });
});

test.each([LUA, JS])('a loop that $name stops has a location', async (target) => {
  const source = { lua: '\nfunction spin() while true do end end', js: '\nexport function spin() { for (;;); }' };
  const plugin = await createHost(target, { limits: { fuel: 1e6 } }).load(source);
  expect(await failure(() => plugin.callFunction('spin'))).toMatchObject({ code: 'TIMEOUT', location: { line: 2 } });
});

test("a location is in the author's TypeScript, and not in a package or in compiled text", async () => {
  const files = {
    'main.ts': `import boom from 'boom';\nenum A { b }\nexport function a(n: number): void { boom(); }\nexport const b = () => eval('null.x');`,
    'node_modules/boom/index.js': 'export default () => { throw new Error("no"); };',
  };
  const plugin = await createHost(JS).load({ files });
  expect((await failure(() => plugin.callFunction('a'))).location).toMatchObject({ file: 'main.ts', line: 3 });
  expect((await failure(() => plugin.callFunction('b'))).location).toMatchObject({ file: 'main.ts', line: 4 });
});

test.each([LUA, JS])("a location passes over the host's prelude in $name", async ({ format }) => {
  const prelude = format === 'lua' ? 'function boom() error("no") end' : 'globalThis.boom = () => { null.x; };';
  const loader = new SimpleLoader();
  loader.context((ctx) => ctx.registerManager(new (format === 'lua' ? LuaManager : JsManager)({ prelude })));
  const files = { [`main.${format}`]: '\n\nboom()' };
  const { location } = await failure(loader.loadPluginNow({ name: `a-v1.0.0.${format}`, files }));
  expect(location).toMatchObject({ file: `main.${format}`, line: 3 });
  await loader.stop();
});

test('the issues of settings have their paths, and no secret', async () => {
  const toml = `[config]
    required = ["name"]
    properties.token = { type = "string", writeOnly = true, enum = ["right-token"] }
    properties.view = { additionalProperties = false, properties."a/b".enum = [1, 2] }`;
  const config = { token: 'wrong-token', view: { 'a/b': 3, zoom: 1 } };
  const { load } = createHost(LUA, { plugins: { set: { config } } });
  expect((await failure(load({ lua: '', toml }, 'set'))).details.issues).toEqual([
    { path: ['name'], message: 'is required' },
    { path: ['token'], message: 'must be equal to one of the allowed values' },
    { path: ['view', 'zoom'], message: 'is unknown' },
    { path: ['view', 'a/b'], message: 'must be equal to one of the allowed values: 1 and 2' },
  ]);
});
