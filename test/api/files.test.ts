import { existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  codeOf,
  createHost,
  failure,
  JS,
  LUA,
  TARGETS,
  temporaryFolder,
  WORKERS,
  writeFiles,
} from '../support/host.js';

async function granted(target, grants) {
  const { load, messages } = createHost(target, { plugins: { test: { grants } } });
  const plugin = await load({
    lua: 'function use(name, ...) return api.fs[name](...) end',
    js: 'export const use = (name, ...args) => api.fs[name](...args);',
    toml: `permissions = ${JSON.stringify(grants.map((grant) => grant.split('=')[0]))}`,
  });
  return { fs: (...args) => plugin.callFunctionAsync('use', args), messages };
}

const tree = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((name) => name.replaceAll('\\', '/'))
    .sort();

describe.each([...TARGETS, ...WORKERS])('$name', (target) => {
  test('removes and renames, and is warned once of each name that does not travel', async () => {
    const saves = writeFiles(temporaryFolder(), { save: 'old', draft: 'new', 'slot/a': '' });
    const { fs, messages } = await granted(target, [`fs.write:saves=${saves}`]);
    await fs('rename', 'saves/draft', 'saves/save');
    await fs('rename', 'saves/slot', 'saves/old/slot');
    for (const path of ['saves/old/slot/a', 'saves/old/slot']) await fs('remove', path);
    expect([tree(saves), readFileSync(join(saves, 'save'), 'utf8')]).toEqual([['old', 'save'], 'new']);
    if (process.platform === 'win32') return;
    for (const path of ['saves/what?.json', 'saves/./what?.json', 'saves/fine']) await fs('write', path, '');
    await fs('rename', 'saves/what?.json', 'saves/slot.');
    expect([messages('warn'), existsSync(join(saves, 'slot.'))]).toEqual([
      [expect.stringMatching(/"saves\/what\?\.json".*forbids "\?"/), expect.stringMatching(/"saves\/slot\.".*a dot/)],
      true,
    ]);
  });
});

test('a removal or a rename that cannot be done says why, and changes nothing', async () => {
  const long = Array(4).fill('n'.repeat(200)).join('/');
  const root = writeFiles(temporaryFolder(), {
    'saves/a': '',
    'saves/full/a': '',
    [`saves/deep/${long}`]: '',
    'data/a': '',
  });
  const { fs } = await granted(JS, [`fs.write:saves=${root}/saves`, `fs.read:data=${root}/data`]);
  const before = tree(root);
  for (const [code, text, ...call] of [
    ['NOT_FOUND', 'there is no "saves/none"', 'remove', 'saves/none'],
    ['NOT_FOUND', 'there is no "saves/none"', 'rename', 'saves/none', 'saves/new/b'],
    ['BAD_VALUE', 'is not empty', 'remove', 'saves/full'],
    ['BAD_VALUE', 'is a granted folder', 'remove', 'saves/full/..'],
    ['BAD_VALUE', 'is a granted folder', 'rename', 'saves', 'saves/b'],
    ['BAD_VALUE', 'cannot replace a folder', 'rename', 'saves/a', 'saves/full'],
    ['BAD_VALUE', 'a folder is needed', 'rename', 'saves/full', 'saves/a'],
    ['BAD_VALUE', 'not empty', 'rename', 'saves/full', 'saves/deep'],
    ['BAD_VALUE', 'into itself', 'rename', 'saves/full', 'saves/full/new/b'],
    ['BAD_VALUE', 'Pass a string', 'rename', 'saves/a'],
    ['LIMIT_EXCEEDED', '1024 characters', 'rename', 'saves/deep', `saves/${long}`],
    ['PERMISSION_DENIED', 'fs.write:data', 'remove', 'data/a'],
    ['PERMISSION_DENIED', 'fs.write:data', 'rename', 'data/a', 'saves/b'],
    ['PERMISSION_DENIED', 'fs.write:data', 'rename', 'saves/a', 'data/b'],
  ]) {
    const error = await failure(fs(...call));
    expect([error.code, error.message, error.message.includes(root)]).toEqual([
      code,
      expect.stringContaining(text),
      false,
    ]);
  }
  expect(tree(root)).toEqual(before);
});

test('neither leads out of a granted folder, and a link inside is removed without its file', async () => {
  const root = writeFiles(temporaryFolder(), { secret: '', 'saves/a': '' });
  for (const [to, link] of [
    ['..', 'saves/up'],
    ['a', 'saves/inner'],
    ['saves/a', 'back'],
  ])
    symlinkSync(to, join(root, link));
  const { fs } = await granted(LUA, [`fs.write:saves=${root}/saves`]);
  for (const path of ['saves/../secret', 'saves/up/secret', 'saves/up/back', 'saves/up/new/b', 'saves/up'])
    for (const call of [
      ['remove', path],
      ['rename', path, 'saves/b'],
      ['rename', 'saves/a', path],
    ])
      expect(await codeOf(fs(...call))).toBe('PERMISSION_DENIED');
  await fs('remove', 'saves/inner');
  expect([readdirSync(root).sort(), readdirSync(join(root, 'saves')).sort()]).toEqual([
    ['back', 'saves', 'secret'],
    ['a', 'up'],
  ]);
});

test('a rename gains no right to read, and cannot replace a granted folder', async () => {
  const root = writeFiles(temporaryFolder(), { 'drop/hidden': '', 'drop/other/a': '', 'drop/in/open/a': '' });
  const open = join(root, 'drop/in/open');
  const { fs } = await granted(LUA, [
    `fs.write:drop=${root}/drop`,
    `fs.read:open=${open}`,
    `fs.write:open=${open}`,
    `fs.read:cafe=${root}/drop/caf\u00e9`,
  ]);
  for (const [from, to, code] of [
    ['drop/hidden', 'open/b', 'PERMISSION_DENIED'],
    ['drop/hidden', 'drop/in/open/b', 'PERMISSION_DENIED'],
    // These are the same folder on macOS.
    ['drop/hidden', 'drop/IN/Open/b', 'PERMISSION_DENIED'],
    ['drop/hidden', 'drop/cafe\u0301/b', 'PERMISSION_DENIED'],
    ['drop/in', 'drop/out', 'BAD_VALUE'],
    ['drop/other', 'drop/in/open', 'BAD_VALUE'],
  ])
    expect(await codeOf(fs('rename', from, to))).toBe(code);
  await fs('rename', 'open/a', 'drop/a');
  expect([readdirSync(open), existsSync(join(root, 'drop/a'))]).toEqual([[], true]);
});

test('no link is moved, and the way to a granted folder stays as the host made it', async () => {
  const root = writeFiles(temporaryFolder(), { secret: 'outside', 'mods/a/b/x': '', 'mods/v1/secret': 'inside' });
  for (const [to, link] of [
    ['..', 'mods/a/top'],
    ['../../v1/secret', 'mods/a/b/file'],
    ['v1', 'mods/current'],
    ['mods', 'alias'],
  ])
    symlinkSync(to, join(root, link));
  const { fs } = await granted(JS, [
    `fs.read:mods=${root}/mods`,
    `fs.write:mods=${root}/mods`,
    `fs.read:now=${root}/alias/current`,
  ]);
  const outcomes = [];
  for (const call of [
    ['rename', 'mods/a/top', 'mods/current'],
    ['rename', 'mods/a/b/x', 'mods/current'],
    ['rename', 'mods/a/b/file', 'mods/file'],
    ['rename', 'mods/a/b', 'mods/b'],
    ['remove', 'mods/current'],
  ])
    outcomes.push(await fs(...call).catch(({ code, message }) => message.includes('link') && code));
  expect([await fs('readText', 'now/secret'), outcomes]).toEqual(['inside', Array(5).fill('PERMISSION_DENIED')]);
});

test('a second name for a folder lets no rename make a path too long', async () => {
  const name = 'n'.repeat(200);
  const long = 'l'.repeat(220);
  const root = writeFiles(temporaryFolder(), { [`a/${Array(4).fill('d'.repeat(205)).join('/')}`]: '' });
  const { fs } = await granted(JS, [`fs.write:s=${root}`, `fs.write:${long}=${root}`]);
  expect(await codeOf(fs('rename', `${long}/a`, `s/b/${name}`))).toBe('LIMIT_EXCEEDED');
});
