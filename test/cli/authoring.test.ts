import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { COMMAND, finish, lacks, ROOT, start, workspace } from '../support/command.js';

test.each([
  ['lua', 'Hello from my-mod!\n'],
  ['js', 'Hello from my-mod!\n'],
  ['node', 'Hello from my-mod!\n'],
  ['wasm', 'Hello from WebAssembly!\n'],
])('goes from nothing to a signed zip that runs, in %s', async (format, hello) => {
  const { plugbay, json, folder } = workspace();
  const name = `my-mod-v0.1.0.${format}`;
  await plugbay('new', 'my-mod', '--format', format);
  await plugbay('keygen', 'me');
  expect(readFileSync(join(folder, name, 'config.toml'), 'utf8')).toContain('[plugbay]\nedition = 2\n');
  expect(await json('check', name)).toMatchObject({ code: 0, problems: [], warnings: [], permissions: [] });
  await plugbay('pack', name, '--sign', 'me.key');
  expect(await plugbay('run', `${name}.zip`, '--key', 'me.pub', '--trust')).toEqual({
    code: 0,
    stdout: hello,
    stderr: '',
  });
});

test('verifies a zip and what is unpacked from it, until a file changes', async () => {
  const { plugbay, json, write, folder } = workspace({ 'a-v1.0.0.own/main.own': 'x', 'a-v1.0.0.own/.env': 'A=1' });
  await plugbay('keygen', 'me');
  await plugbay('keygen', 'other');
  expect(statSync(join(folder, 'me.key')).mode & 0o777).toBe(0o600);
  expect((await plugbay('pack', 'a-v1.0.0.own/', '--sign', 'me.key')).stdout).toContain('Left out .env');
  await plugbay('unpack', 'a-v1.0.0.own.zip', 'out/a-v1.0.0.own');
  expect(readdirSync(join(folder, 'out/a-v1.0.0.own'))).toEqual(['main.own', 'plugbay.sig']);
  expect(await json('verify', 'out/a-v1.0.0.own', '--key', 'other.pub', '--key', 'me.pub')).toMatchObject({
    code: 0,
    ok: true,
  });
  expect(await json('verify', 'a-v1.0.0.own.zip', '--key', 'other.pub')).toMatchObject({
    code: 1,
    error: { code: 'BAD_SIGNATURE' },
  });
  write({ 'out/a-v1.0.0.own/main.own': 'y' });
  expect(await plugbay('verify', 'out/a-v1.0.0.own', '--key', 'me.pub')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('"main.own" was changed'),
  });
});

test('pack names the files that do not travel, and packs them', async () => {
  const names = ['main.lua', 'aux.lua', 'what?.txt', 'Map.txt', 'map.txt', 'Art/a', 'art/b'];
  const { json, plugbay } = workspace(Object.fromEntries(names.map((name) => [`a-v1.0.0.lua/${name}`, ''])));
  const { code, files, warnings } = await json('pack', 'a-v1.0.0.lua');
  expect([code, files.toSorted()]).toEqual([0, names.toSorted()]);
  expect(warnings.map(({ path }) => path)).toEqual(['art/b', 'aux.lua', 'map.txt', 'what?.txt']);
  expect((await plugbay('pack', 'a-v1.0.0.lua')).stdout).toContain(
    'Warning map.txt: Windows and macOS cannot tell "map.txt" from "Map.txt". Rename it.',
  );
});

test('never overwrites', async () => {
  const files = { 'a-v0.1.0.lua/main.lua': 'mine', 'me.pub': 'mine', 'plugbay.d.ts': 'mine' };
  const { plugbay, folder } = workspace(files);
  await plugbay('pack', 'a-v0.1.0.lua');
  const attempts = [['new', 'a'], ['keygen', 'me'], ['unpack', 'a-v0.1.0.lua.zip'], ['types']];
  for (const args of attempts)
    expect(await plugbay(...args)).toMatchObject({ code: 2, stderr: expect.stringContaining('left as it is') });
  for (const name of Object.keys(files)) expect(readFileSync(join(folder, name), 'utf8')).toBe('mine');
  expect(existsSync(join(folder, 'me.key'))).toBe(false);
});

test.each([
  [['frobnicate'], 'unknown command'],
  [['new', '../up'], 'will not do as an id'],
  [['new', 'a', '--format', 'py'], 'lua, js, node, wasm'],
  [['run'], 'Name a bundle'],
  [['run', 'absent-v1.0.0.lua'], 'There is nothing at'],
  [['run', 'a-v1.0.0.lua', '--args', '{'], 'not JSON'],
  [['run', 'a-v1.0.0.lua', '--host', 'host.mjs'], 'default export is not a function'],
  [['run', 'a-v1.0.0.lua', '--grant', 'everything'], 'no permission'],
  [['verify', 'a-v1.0.0.lua', '--key', 'host.mjs'], 'host.mjs is not a key'],
  [['pack', 'a-v1.0.0.lua', '--sign', 'absent.key'], 'cannot be read'],
  [['keygen', 'absent/me'], 'Check the path'],
  [['list', 'a-v1.0.0.lua'], 'plugbay check'],
])('%j is wrong usage', async (args, message) => {
  const { json } = workspace({ 'a-v1.0.0.lua/main.lua': '', 'host.mjs': 'export const x = 1;' });
  expect(await json(...args)).toMatchObject({
    code: 2,
    ok: false,
    error: { message: expect.stringContaining(message) },
  });
});

test('has a version and help', async () => {
  const { plugbay } = workspace();
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect(await plugbay('--version')).toMatchObject({ code: 0, stdout: `${version}\n` });
  expect(await plugbay('run', '--help')).toMatchObject({ code: 0, stdout: expect.stringContaining('--watch') });
});

test.skipIf(lacks('script'))(
  'shows colour and progress on a terminal, and no colour with NO_COLOR',
  { tags: 'system' },
  async () => {
    const { folder } = workspace({ 'a-v1.0.0.lua/main.lua': '' });
    const onTerminal = async (NO_COLOR) => {
      const args = ['-qec', `"${process.execPath}" "${COMMAND}" pack a-v1.0.0.lua`, '/dev/null'];
      return (await finish(start('script', args, { cwd: folder, env: { TERM: 'xterm', NO_COLOR } }))).stdout;
    };
    expect(await onTerminal('')).toMatch(/Packing a-v1\.0\.0\.lua.*\[32mPacked/s);
    expect(await onTerminal('1')).toMatch(/Packing a-v1\.0\.0\.lua.*\[KPacked/s);
  },
);
