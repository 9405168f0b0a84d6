// The flags and exit codes of version 0.1.0 that test/cli and test/sources do not reach, or only with a real registry.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { workspace } from '../support/command.js';
import { startRegistry } from './program/support.js';

test('run takes --memory, and with --watch and --json writes a line for each round', async () => {
  const { json, begin, write } = workspace({ 'a-v1.0.0.lua': 'function main() return #("x"):rep(4e6) end' });
  expect(await json('run', 'a-v1.0.0.lua', '--memory', '2')).toMatchObject({
    code: 1,
    results: [{ error: { code: 'OUT_OF_MEMORY' } }],
  });
  const running = begin('run', 'a-v1.0.0.lua', '--watch', '--json');
  const rounds = () => running.stdout.match(/.+\n/g)?.map((line) => JSON.parse(line).results[0]?.value);
  await expect.poll(() => running.stderr, { timeout: 30_000 }).not.toBe('');
  write({ 'a-v1.0.0.lua': 'function main() return 2 end' });
  await expect.poll(rounds, { timeout: 30_000 }).toEqual([4e6, 2]);
});

test('check takes --grant, and check and list take --trust', async () => {
  const { json } = workspace({
    'host.mjs': 'export default () => {};',
    'a-v1.0.0.node/config.toml': 'permissions = ["system"]',
    'a-v1.0.0.node/main.js': 'export function onLoad(api) { api.system(); throw new Error("ran"); }',
  });
  const flags = ['--host', 'host.mjs', '--trust'];
  expect(await json('check', 'a-v1.0.0.node', ...flags, '--grant', 'system')).toMatchObject({
    code: 1,
    problems: [{ code: 'SCRIPT_ERROR', bundle: 'a-v1.0.0.node', place: { file: 'main.js', line: 1 } }],
  });
  expect((await json('list', '.', ...flags, '--format', 'text')).plugins).toHaveLength(1);
});

test('a signed bundle is pushed, updated, installed and run from a cache', async () => {
  await using registry = await startRegistry();
  const { json, write } = workspace({ 'a-v1.0.0.lua/main.lua': 'function main() return 1 end' });
  await json('keygen', 'me');
  const { code, reference, sha256 } = await json('push', 'a-v1.0.0.lua', `${registry.host}/a`, '--sign', 'me.key');
  expect(code).toBe(0);
  write({ 'plugins.toml': `[plugins.a]\nsource = "${reference.split('@')[0]}"` });
  const cache = ['--cache-dir', 'cache'];
  expect(await json('install', ...cache, '--frozen')).toMatchObject({ code: 2, ok: false });
  expect(await json('update', 'a', ...cache)).toMatchObject({ code: 0, installed: [{ sha256, origin: 'network' }] });
  expect(await json('run', '--config', ...cache, '--offline', '--key', 'me.pub')).toMatchObject({
    code: 0,
    results: [{ value: 1 }],
  });
});

test('unpack writes beside the zip, and new makes a Lua plugin', async () => {
  const zip = readFileSync(new URL('../fixtures/formats/hello-v0.1.0.lua.zip', import.meta.url));
  const { json, folder } = workspace({ 'zips/hello-v0.1.0.lua.zip': zip });
  expect([await json('unpack', 'zips/hello-v0.1.0.lua.zip'), await json('new', 'a')]).toMatchObject([
    { code: 0, ok: true },
    { code: 0, ok: true },
  ]);
  for (const bundle of ['zips/hello-v0.1.0.lua', 'a-v0.1.0.lua'])
    expect(existsSync(join(folder, bundle, 'main.lua'))).toBe(true);
});

test('a fault in the command itself is exit code 70', async () => {
  const fault = `import crypto from 'node:crypto'; import { syncBuiltinESMExports } from 'node:module';
    crypto.generateKeyPairSync = () => { throw new TypeError('a bug'); }; syncBuiltinESMExports();`;
  const { json } = workspace({ 'fault.mjs': fault }, { NODE_OPTIONS: '--import ./fault.mjs' });
  expect(await json('keygen', 'me')).toMatchObject({ code: 70, ok: false, error: { code: 'INTERNAL' } });
});
