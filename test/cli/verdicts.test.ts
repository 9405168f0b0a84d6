import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { workspace } from '../support/command.js';

test.each([
  ['lua', 'depends.lib = "^2"'],
  ['js', 'depends.lib = ">=1.2, <2"'],
  ['wasm', 'depends.lib = "*"'],
  ['node', 'depends.lib = "1.0.0-rc.1"'],
  ['lua', 'depends.a = "1"'],
  ['lua', 'depends.lib = ">2, <1"'],
])('pack refuses a %s bundle without a main file, with %s', async (format, toml) => {
  const name = `a-v1.0.0.${format}`;
  const { plugbay, folder } = workspace({ [`${name}/config.toml`]: toml });
  const { code, stderr } = await plugbay('pack', name);
  expect([code, stderr, existsSync(join(folder, `${name}.zip`))]).toEqual([
    1,
    expect.stringContaining('no main.'),
    false,
  ]);
});

test('pack takes a whole bundle whose dependency is not there', async () => {
  const { plugbay } = workspace({ 'a-v1.0.0.lua/config.toml': 'depends.lib = "2"', 'a-v1.0.0.lua/main.lua': '' });
  expect((await plugbay('pack', 'a-v1.0.0.lua')).code).toBe(0);
});

test('list tells a dependency in another version, or a disabled one, from one that is missing', async () => {
  const { plugbay, json } = workspace({
    'host.mjs': 'export default () => {}; export const options = { plugins: { off: { enabled: false } } };',
    'mods/app-v1.0.0.lua/config.toml': 'depends = { lib = "2", none = "1", off = "1" }',
    'mods/app-v1.0.0.lua/main.lua': '',
    'mods/lib-v1.4.0.lua/main.lua': '',
    'mods/off-v1.0.0.lua/main.lua': '',
  });
  const args = ['list', 'mods', '--host', 'host.mjs'];
  expect((await plugbay(...args)).stdout).toMatch(/lib \^2 → there is only 1\.4\.0\n.*→ missing\n.*→ disabled\n/);
  expect((await plugbay(...args, '--format', 'mermaid')).stdout).toContain('"lib, there is only 1.4.0"');
  expect((await json(...args)).plugins[0].dependencies[0]).toMatchObject({ id: 'lib', found: ['1.4.0'] });
});

test('the annotations for Lua have no float literal, and take api.null where null is allowed', async () => {
  const { plugbay, folder } = workspace({
    'host.mjs': `const typed = (schema) => ({
        '~standard': { validate: () => ({ issues: [] }), jsonSchema: { input: () => schema, output: () => schema } },
      });
      const nullable = { type: ['number', 'null'] };
      const inputs = [{ enum: [0.5, 1e21, -1] }, { type: 'array', items: nullable }, nullable].map(typed);
      export default (ctx) => ctx.registerFunction('set', (a, b, c) => {}, { inputs, outputs: inputs.slice(1) });`,
  });
  await plugbay('types', '--host', 'host.mjs', '--out', '.');
  expect(readFileSync(join(folder, 'plugbay.d.lua'), 'utf8')).toContain(`---@param a number|-1
---@param b (number|lightuserdata|nil)[]
---@param c number|lightuserdata|nil
---@return (number|lightuserdata|nil)[]
---@return number|nil
`);
});
