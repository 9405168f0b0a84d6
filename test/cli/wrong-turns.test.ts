import { join } from 'node:path';
import { expect, test } from 'vitest';
import { workspace } from '../support/command.js';
import { watPlugin } from '../support/wat.js';

const HELLO = { 'hello-v0.1.0.lua/main.lua': 'function main() return 1 end', 'hello-v0.1.0.lua.zip': '' };

test.each([
  [['run', 'hello'], 'hello-v0.1.0.lua'],
  [['check', 'hello.lua'], 'hello-v0.1.0.lua'],
  [['pack', 'helo'], 'hello-v0.1.0.lua'],
  [['push', 'hello-v1.0.0.lua', 'unused'], 'hello-v0.1.0.lua'],
  [['unpack', 'hello'], 'hello-v0.1.0.lua.zip'],
  [['run', 'dice'], join('mods', 'dice-v1.0.0.js')],
  [['list', 'mod'], 'mods'],
  [['types', '--host', 'host.js'], 'host.ts'],
])('%j suggests %s', async (args, path) => {
  const { json } = workspace({ ...HELLO, 'mods/dice-v1.0.0.js': '', 'host.ts': '' });
  expect(await json(...args)).toMatchObject({
    code: 2,
    error: { message: expect.stringContaining(` Did you mean ${path}?`) },
  });
});

test.each([
  [['run'], 1],
  [['check'], 1],
  [['pack'], 2],
  [['verify', '--key', 'me.pub'], 1],
])(
  '%j says to give the folder for a main file, and the exact name for a misnamed folder',
  async ([command, ...flags], code) => {
    const { plugbay } = workspace({ ...HELLO, 'my-mod/main.lua': 'function main() end' });
    if (command === 'verify') await plugbay('keygen', 'me');
    const file = await plugbay(command, 'hello-v0.1.0.lua/main.lua', ...flags);
    const folder = await plugbay(command, 'my-mod', ...flags);
    expect([file.code, folder.code]).toEqual([code, 1]);
    expect(file.stdout + file.stderr).toMatch(/Give the bundle's folder, .*hello-v0\.1\.0\.lua\.\n/);
    expect(folder.stdout + folder.stderr).toContain('Rename it to my-mod-v1.0.0.lua.\n');
  },
);

test('a folder with only a misnamed plugin in it points to that plugin', async () => {
  const { plugbay } = workspace({ 'mods/my-mod/main.lua': '' });
  const stderr = expect.stringContaining('my-mod is not named <id>-v<version>.<format>');
  expect([await plugbay('run', 'mods'), await plugbay('list', 'mods')]).toMatchObject([
    { code: 2, stderr },
    { code: 0, stderr },
  ]);
});

test.each([
  [
    'lua/main.lua',
    `local M = {}
    function onload() if x then local function on_sve() end end end
    function M.onSave() end
    local function main() end
    local function on_unload() end api.on("quit", on_unload)
    local function onconfig() end
    function Other.onhealth() end -- function onHealth() end
    return M`,
    [/^main is defined, .* must be global/, /^onload .* on_load\.$/, /^onSave .* on_save\.$/],
  ],
  ['lua/main.lua', 'return { onload = function() end, onsave = true, inner = { onhealth = print } }', [/^onload /]],
  [
    'js/main.ts',
    `function main(): void {}
    export const onload = async (api: unknown) => \`\${api}\`, other = 1;
    export const ON_CONFIG = 'config';
    const save = () => 1;
    export { save as on_save };
    export default { onhealth() { return { onunload() {} }; } };`,
    [/^main is defined, .* must export/, /^onload /, /^on_save /, /^onhealth /],
  ],
  ['js/main.js', 'class Mod { onLoad() {} }\nexport default Mod;', [/default export is a class/]],
  ['js/main.js', 'export default (api) => {};', [/default export is a function/]],
  ['js/main.js', 'class Mod { onLoad() {} onsave() {} }\nexport default new Mod();', [/^onsave /]],
  ['node/main.js', 'function onSave() {}\nmodule.exports = { onSave, onload() {} };', [/^onload /]],
  ['node/main.js', 'export default class { static onLoad() {} }', []],
  ['wasm/main.wasm', '(module (func (export "onload")) (func (export "on_save")))', [/^onload /]],
])('check warns, without running %s, of functions that no host will find (%#)', async (path, source, warnings) => {
  const { json } = workspace({
    [`a-v1.0.0.${path}`]: path.endsWith('.wasm') ? watPlugin(source).files['main.wasm'] : source,
  });
  expect(await json('check', `a-v1.0.0.${path.split('/')[0]}`)).toMatchObject({
    code: 0,
    problems: [],
    warnings: warnings.map((pattern) => expect.stringMatching(pattern)),
  });
});

test('a host module may be TypeScript, beside a Node plugin that is too', async () => {
  const { json } = workspace({
    'host.ts': `import type { LoaderContext } from 'plugbay';
      import { Team } from './game/team.js';
      import { Unit } from './game';
      export default (ctx: LoaderContext): void => {
        ctx.registerFunction('describe', () => \`\${new Unit(3).hp} \${Team.Blue}\`);
        ctx.registerRequest('update', { optional: true });
      };`,
    'game/team.ts': 'export enum Team { Red, Blue }',
    'game/index.ts': "export { Unit } from './unit.ts';",
    'game/unit.ts': 'export class Unit { constructor(readonly hp: number) {} }',
    'through.mjs': "export { default } from './host.ts';",
    'broken.ts': 'export default (\n  ctx: = 1) => {};',
    'mods/a-v1.0.0.lua': 'function main() return describe() end function udpate() end',
    'mods/b-v1.0.0.node/main.ts': 'export const main = (): number => 2;',
  });
  const [run, check, broken] = await Promise.all([
    json('run', 'mods', '--host', 'host.ts', '--trust'),
    json('check', 'mods/a-v1.0.0.lua', '--host', 'through.mjs'),
    json('types', '--host', 'broken.ts'),
  ]);
  expect(run).toMatchObject({ code: 0, results: [{ value: '3 1' }, { value: 2 }] });
  expect(check).toMatchObject({ code: 0, warnings: [expect.stringMatching(/^udpate .* update\.$/)] });
  expect(broken).toMatchObject({ code: 2, error: { message: expect.stringContaining('broken.ts:2:') } });
});

test.each([
  ['lua', 'add_item("axe")'],
  ['js', 'export function main() { add_item("axe"); }'],
])('run suggests --host when a %s plugin uses an unknown global, unless there is a host', async (format, code) => {
  const bundle = `a-v1.0.0.${format}`;
  const { plugbay } = workspace({ [bundle]: code, 'host.mjs': 'export default () => {};' });
  const alone = await plugbay('run', bundle);
  const hosted = await plugbay('run', bundle, '--host', 'host.mjs');
  expect([alone.code, hosted.code]).toEqual([1, 1]);
  expect(alone.stderr).toContain('If add_item comes from the game or app, name its host module with --host.');
  expect(hosted.stderr).not.toContain('--host');
});

test('check passes a plugin with a warning, without saying that it has no problems', async () => {
  const { plugbay } = workspace({ 'a-v1.0.0.lua': 'function onload() end', 'b-v1.0.0.lua': 'function on_load() end' });
  expect([await plugbay('check', 'a-v1.0.0.lua'), await plugbay('check', 'b-v1.0.0.lua')]).toMatchObject([
    { code: 0, stdout: expect.stringMatching(/\na-v1\.0\.0\.lua passes, with 1 warning\.\n$/) },
    { code: 0, stdout: expect.stringMatching(/b-v1\.0\.0\.lua has no problems\.\n$/) },
  ]);
});
