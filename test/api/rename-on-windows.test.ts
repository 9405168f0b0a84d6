import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { codeOf, createHost, LUA, temporaryFolder, writeFiles } from '../support/host.js';

test("a folder replaces an empty folder and no other, also under Windows's rule", async () => {
  const { renameSync } = fs;
  const refuse = () => {
    throw Object.assign(new Error('EPERM'), { code: 'EPERM' });
  };
  fs.renameSync = (from, to) =>
    from.endsWith('locked') || fs.statSync(to, { throwIfNoEntry: false })?.isDirectory()
      ? refuse()
      : renameSync(from, to);
  syncBuiltinESMExports();
  onTestFinished(() => {
    fs.renameSync = renameSync;
    syncBuiltinESMExports();
  });
  const folder = writeFiles(temporaryFolder(), { 'a/one': '', 'locked/two': '', 'full/three': '' });
  fs.mkdirSync(join(folder, 'empty'));
  const { load } = createHost(LUA, { plugins: { test: { grants: [`fs.write:s=${folder}`] } } });
  const plugin = await load({
    toml: 'permissions = ["fs.write:s"]',
    lua: 'function move(a, b) api.fs.rename(a, b) end',
  });
  const move = (from, to) => plugin.callFunction('move', [`s/${from}`, `s/${to}`]);
  expect(await codeOf(() => move('a', 'full'))).toBe('BAD_VALUE');
  expect(await codeOf(() => move('locked', 'empty'))).toBe('PERMISSION_DENIED');
  expect(fs.readdirSync(folder).sort()).toEqual(['a', 'empty', 'full', 'locked']);
  move('a', 'empty');
  expect([fs.readdirSync(join(folder, 'empty')), fs.readdirSync(join(folder, 'full'))]).toEqual([['one'], ['three']]);
});
