import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { steadyDeadlines } from '../support/clocks.js';
import { ROOT, workspace } from '../support/command.js';

test('calls a function with arguments and a host, and loads but does not call what it depends on', async () => {
  const { plugbay, json } = workspace({
    'host.mjs': `export const options = { plugins: { a: { config: { base: 100 } } } };
      export default async (ctx) => { console.log('host'); ctx.registerFunction('add', (a, b) => a + b); ctx.registerRequest('sum', { inputs: ['i32'], output: 'i64', optional: true }); };`,
    'mods/a-v1.0.0.lua/main.lua': 'function sum(n) print("hi") return add(api.plugin("b").sum(n), api.config.base) end',
    'mods/a-v1.0.0.lua/config.toml': 'depends.b = "1"',
    'mods/b-v1.2.0.js': 'export const sum = (n) => n * 2;',
    'mods/broken-v1.0.0.js': '(',
  });
  const args = ['run', 'mods/a-v1.0.0.lua', '--call', 'sum', '--host', 'host.mjs', '--args'];
  expect(await plugbay(...args, '[4]')).toEqual({ code: 0, stdout: 'host\nhi\n108n\n', stderr: '' });
  expect(await json(...args, '4')).toEqual({
    code: 0,
    ok: true,
    failed: [],
    results: [{ bundle: 'a-v1.0.0.lua', ok: true, value: '108' }],
    logs: [{ level: 'info', bundle: 'a-v1.0.0.lua', message: 'hi' }],
  });
  expect((await json(...args, '["x"]')).results[0].error.code).toBe('BAD_VALUE');
});

test("runs a folder's plugins in order, past a broken one, and passes over the zip of one", async () => {
  const { plugbay } = workspace({
    'b-v1.0.0.lua/main.lua': 'function main() return "b" end',
    'a-v1.0.0.js': 'export const main = () => ({ a: 1 });',
    'c-v1.0.0.lua': 'x = = 1',
    'library-v1.0.0.lua': 'return {}',
  });
  await plugbay('pack', 'b-v1.0.0.lua');
  const { code, stdout, stderr } = await plugbay('run', '.');
  expect([code, stdout]).toEqual([1, 'a-v1.0.0.js: { a: 1 }\nb-v1.0.0.lua: b\n']);
  expect(stderr.match(/^error .*?:/gm)).toEqual(['error SCRIPT_ERROR:']);
});

test.each([
  ['a-v1.0.0.lua/main.lua', '\nfunction main() error("boom") end'],
  ['a-v1.0.0.js/main.ts', '\nexport function main(): void { throw new Error("boom"); }'],
  ['a-v1.0.0.js/main.js', '\nexport function main( {'],
  ['a-v1.0.0.node/main.js', '\nexport function main() { throw new Error("boom"); }'],
  ['a-v1.0.0.node', '\nexport function main() { throw new Error("boom"); }'],
  ['a-v1.0.0.lua/config.toml', '\nname = oops'],
])("an error shows the plugin's line, and not the host's stack: %s", async (path, source) => {
  const flags = path.includes('.node') ? ['--trust'] : [];
  const { code, stderr } = await workspace({ [path]: source }).plugbay('run', path.split('/')[0], ...flags);
  expect([code, stderr]).toEqual([1, expect.stringContaining(`2 | ${source.trim()}\n`)]);
  expect(stderr).not.toMatch(new RegExp(`${ROOT}|node:internal`));
});

test('an error in a dependency shows that line', async () => {
  const { json } = workspace({
    'a-v1.0.0.lua/main.lua': 'function main() api.plugin("b").fail() end',
    'a-v1.0.0.lua/config.toml': 'depends.b = "1"',
    'b-v1.0.0.lua': '\n\nfunction fail() error("boom") end',
  });
  expect((await json('run', 'a-v1.0.0.lua')).results[0].error.place).toMatchObject({
    file: 'b-v1.0.0.lua/main.lua',
    line: 3,
  });
});

test('no subcommand runs native code without --trust, whatever the host module trusts', async () => {
  const { plugbay, folder } = workspace({
    'n-v1.0.0.node/main.js':
      'import { writeFileSync } from "node:fs"; writeFileSync("ran", ""); export function main() {}',
    'a-v1.0.0.lua/main.lua': 'function main() end',
    'a-v1.0.0.lua/config.toml': 'depends.n = "1"',
    'plugins.toml': '[plugins.n]\nsource = "n-v1.0.0.node"\nisolation = "worker"',
    'host.mjs': `import { NodeManager } from ${JSON.stringify(`${ROOT}dist/node.js`)}; export default (ctx) => ctx.registerManager(new NodeManager({ trust: true }));`,
  });
  for (const args of [['n-v1.0.0.node'], ['a-v1.0.0.lua', '--host', 'host.mjs'], ['--config']])
    expect(await plugbay('run', ...args)).toMatchObject({ code: 2, stderr: expect.stringContaining('--trust') });
  for (const args of [
    ['check', 'n-v1.0.0.node'],
    ['check', 'a-v1.0.0.lua'],
    ['list', '.'],
  ])
    expect((await plugbay(...args, '--host', 'host.mjs')).code).toBe(0);
  expect((await plugbay('install')).code).toBe(0);
  expect(existsSync(join(folder, 'ran'))).toBe(false);
  await plugbay('run', 'a-v1.0.0.lua', '--trust');
  expect(existsSync(join(folder, 'ran'))).toBe(true);
});

test('takes limits and grants', async () => {
  const { json } = workspace(
    {
      'a-v1.0.0.lua/main.lua': 'function main() return api.env("WHO") end function spin() while true do end end',
      'a-v1.0.0.lua/config.toml': 'permissions = ["env:WHO"]',
    },
    { WHO: 'me' },
  );
  expect((await json('run', 'a-v1.0.0.lua', '--grant', 'env:WHO')).results[0].value).toBe('me');
  // --timeout also holds for the load, which a stalled machine could make late.
  steadyDeadlines();
  expect(await json('run', 'a-v1.0.0.lua', '--call', 'spin', '--timeout', '300')).toMatchObject({
    code: 1,
    results: [{ error: { code: 'TIMEOUT', message: expect.stringContaining('300 ms') } }],
  });
});

test("a plugin's text stays text, on the terminal and in JSON", async () => {
  const { plugbay } = workspace({
    'a-v1.0.0.lua':
      'function main() print("\\27[2J\\u{9b}") return "\\27]0;x" end function fail() error("\x1b[31m") end',
  });
  for (const args of [[], ['--json'], ['--call', 'fail']]) {
    const { stdout, stderr } = await plugbay('run', 'a-v1.0.0.lua', ...args);
    expect(stdout + stderr).toMatch(/^[\n -~]+$/);
  }
});

test('with --watch it calls again after each change, keeps going after a bad one, and leaves neighbours alone', async () => {
  const version = (text) => ({ 'a-v1.0.0.lua/main.lua': `function main() print("${text}") end` });
  const { begin, write } = workspace({ ...version('one'), 'b-v1.0.0.lua': 'print("neighbour")' });
  const running = begin('run', 'a-v1.0.0.lua', '--watch');
  const shows = (stream, text) => expect.poll(() => running[stream], { timeout: 20_000 }).toContain(text);
  await shows('stderr', 'Watching');
  write(version('two'));
  await shows('stdout', 'two');
  write({ 'a-v1.0.0.lua/main.lua': 'oops(' });
  await shows('stderr', '1 | oops(');
  write(version('three'));
  await shows('stdout', 'three');
  running.child.kill('SIGINT');
  expect([await running.ended, running.stdout]).toEqual([0, 'one\ntwo\nthree\n']);
  expect(running.stderr.match(/SCRIPT_ERROR/g)).toHaveLength(1);
});

test.each([
  ['its top-level code', 'edit()', ''],
  ['the first call', '', 'edit()'],
])('with --watch an edit that is made during %s is not lost', async (_, atLoad, atCall) => {
  const { begin } = workspace({
    'host.mjs': `import { writeFileSync } from 'node:fs';
      export default (ctx) => ctx.registerFunction('edit', () => writeFileSync('a-v1.0.0.lua/main.lua', 'function main() return "two" end'));`,
    'a-v1.0.0.lua/main.lua': `${atLoad} function main() ${atCall} return "one" end`,
  });
  const running = begin('run', 'a-v1.0.0.lua', '--watch', '--host', 'host.mjs');
  await expect.poll(() => running.stdout, { timeout: 10_000 }).toBe('one\ntwo\n');
});

test("runs a mod that uses the host's classes and sleeps, and prints an object by its class", async () => {
  const { plugbay, json } = workspace({
    'host.mjs': `class Vec { x = 1; secret = 0; } class Entity { hp = 3; pos = new Vec(); self = this; }
      export default (ctx) => {
        ctx.registerClass(Vec, { fields: ['x'], copy: () => new Vec() });
        ctx.registerClass(Entity, { fields: { hp: { write: true }, pos: Vec } });
        ctx.registerNamespace('world');
        ctx.registerValue('world.size', 4);
        ctx.registerFunction('world.spawn', () => new Entity(), { output: Entity });
      };`,
    'a-v1.0.0.lua':
      'local e = world.spawn() function main() api.sleep(20) e.hp = world.size return { e, e.hp, e.pos } end',
  });
  const args = ['a-v1.0.0.lua', '--host', 'host.mjs'];
  expect(await plugbay('run', ...args)).toEqual({ code: 0, stdout: "[ '[Entity]', 4, { x: 1 } ]\n", stderr: '' });
  expect((await json('run', ...args)).results[0].value).toEqual(['[Entity]', 4, { x: 1 }]);
  expect(await json('check', ...args)).toMatchObject({ code: 0, problems: [], warnings: [] });
});

test('what --with names serves the plugins that --config lists, and push refuses what could never load', async () => {
  const { plugbay, json } = workspace({
    'plugins.toml': '[plugins.a]\nsource = "a-v1.0.0.lua"',
    'a-v1.0.0.lua/main.lua': 'function main() return api.plugin("b").main() + 1 end',
    'a-v1.0.0.lua/config.toml': 'depends.b = "1"',
    'libs/b-v1.0.0.lua': 'function main() return 1 end',
    'c-v1.0.0.lua/init.lua': '',
  });
  expect(await plugbay('run', '--config', '--with', 'libs')).toEqual({ code: 0, stdout: '2\n', stderr: '' });
  expect((await json('push', 'c-v1.0.0.lua', 'not a reference')).error.code).toBe('NOT_FOUND');
});

test('with --watch it finds a dependency that is added, follows it, and outlives a stray rejection', async () => {
  const { begin, write } = workspace({
    'a-v1.0.0.node/main.js': 'export function main() { Promise.reject(new Error("stray")); }',
    'b-v1.0.0.lua': 'function get() return "one" end',
  });
  const running = begin('run', 'a-v1.0.0.node', '--watch', '--trust');
  const shows = (stream, text) => expect.poll(() => running[stream], { timeout: 20_000 }).toMatch(text);
  await shows('stderr', /stray.*\n.*main\.js:1/);
  await shows('stderr', /Watching/);
  write({
    'a-v1.0.0.node/config.toml': 'depends.b = "1"',
    'a-v1.0.0.node/main.js':
      'let api; export function onLoad(given) { api = given; } export const main = () => api.plugin("b").get();',
  });
  await shows('stdout', /one/);
  write({ 'b-v1.0.0.lua': 'function get() return "two" end' });
  await shows('stdout', /two/);
  expect(running.stderr).not.toContain('MISSING_DEPENDENCY');
});

test('native code can neither spoil the JSON nor end the command in silence', async () => {
  const { json } = workspace({
    'a-v1.0.0.node': 'export function main() { process.stdout.write("noise"); return new Promise(() => {}); }',
  });
  expect(await json('run', 'a-v1.0.0.node', '--trust')).toMatchObject({
    code: 1,
    error: { message: expect.stringContaining('nothing can settle') },
  });
});

test("flags add to the host's grants and give settings, and errors name the flags", async () => {
  const { json } = workspace({
    'host.mjs': 'export const options = { plugins: { a: { grants: ["system"] } } }; export default () => {};',
    'a-v1.0.0.lua/main.lua': 'api.system() api.shared.keys() function main() return api.config.size end',
    'a-v1.0.0.lua/config.toml': 'permissions = ["system", "shared"]\nconfig.required = ["size"]',
  });
  const args = ['a-v1.0.0.lua', '--host', 'host.mjs', '--settings', '{"size": 4}'];
  expect((await json('run', 'a-v1.0.0.lua')).failed[0].message).toContain('--settings');
  expect((await json('run', ...args)).failed[0].message).toContain('--grant "shared"');
  expect(await json('check', ...args)).toMatchObject({
    code: 0,
    warnings: [expect.stringContaining('requests were not checked')],
  });
  expect((await json('run', ...args, '--grant', 'shared')).results[0].value).toBe(4);
});

test("a dependency's broken manifest is not shown as the dependent's", async () => {
  const { json } = workspace({
    'a-v1.0.0.lua/main.lua': '',
    'a-v1.0.0.lua/config.toml': 'depends.b = "1"',
    'b-v1.0.0.lua/config.toml': 'x = = 1',
  });
  expect((await json('run', 'a-v1.0.0.lua')).failed[0].place).toBeUndefined();
  expect((await json('check', 'a-v1.0.0.lua')).problems).toMatchObject([
    { code: 'DEPENDENCY_FAILED', message: expect.stringContaining('line 1') },
  ]);
});
