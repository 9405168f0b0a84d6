import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { manualClock } from '../../support/clocks.js';
import { codeOf, createHost, failure, temporaryFolder, writeFiles } from '../../support/host.js';
import { ON_WORKER, Open, Right, Rights, SAVES, WASM, wasiPlugin } from '../../support/wasi.js';
import { watPlugin } from '../../support/wat.js';

const NUMBERS = {
  EACCES: 2,
  EBADF: 8,
  EEXIST: 20,
  EINVAL: 28,
  EISDIR: 31,
  EMFILE: 33,
  ENAMETOOLONG: 37,
  ENOENT: 44,
  ENOSPC: 51,
  ENOTDIR: 54,
  ENOTEMPTY: 55,
  ENOTSUP: 58,
  ESPIPE: 70,
  ENOTCAPABLE: 76,
};
const {
  EACCES,
  EBADF,
  EEXIST,
  EINVAL,
  EISDIR,
  EMFILE,
  ENAMETOOLONG,
  ENOENT,
  ENOSPC,
  ENOTDIR,
  ENOTEMPTY,
  ENOTSUP,
  ESPIPE,
  ENOTCAPABLE,
} = Object.fromEntries(Object.entries(NUMBERS).map(([name, errno]) => [name, { errno }]));
const STDOUT = 1;
const STDERR = 2;
const CLOSED = 99;
const DOTS = [
  { name: '.', type: 3 },
  { name: '..', type: 3 },
];
const REPLACE = [Open.create | Open.truncate, Rights.write];
const REALTIME = 0;
const MONOTONIC = 1;
const MS = 1_000_000n;
const textOf = (...path) => readFileSync(join(...path), 'utf8');

describe.each([WASM, ON_WORKER])('WASI, as $name', (target) => {
  test('says what cannot be done when it is asked, and saves by a draft', async () => {
    const saves = writeFiles(temporaryFolder(), { note: 'old', 'slot/1': '' });
    const { wasi } = await wasiPlugin(target, saves);
    expect([
      await wasi.open('slot', ...REPLACE),
      await wasi.open('note/inner', ...REPLACE),
      await wasi.open('missing/inner', ...REPLACE),
      await wasi.mkdir('slot'),
      await wasi.mkdir('new'),
      await wasi.mkdir('new'),
      await wasi.mkdir('missing/deep'),
      await wasi.rmdir('slot'),
      await wasi.unlink('note/'),
      await wasi.unlink(`note${'/.'.repeat(2100)}`),
    ]).toEqual([EISDIR, ENOTDIR, ENOENT, EEXIST, 'ok', EEXIST, ENOENT, ENOTEMPTY, ENOTDIR, ENAMETOOLONG]);
    const draft = await wasi.open('draft', ...REPLACE, 1);
    await wasi.write(draft, 'new');
    expect([await wasi.flags(draft), await wasi.rename('draft', 'note'), await wasi.unlink('slot/1')]).toEqual([
      1,
      'ok',
      'ok',
    ]);
    await wasi.write(draft, 'er');
    expect([await wasi.rmdir('slot'), textOf(saves, 'note')]).toEqual(['ok', 'newer']);
    expect(await wasi.readdir(SAVES)).toMatchObject([
      ...DOTS,
      { name: 'new', type: 3 },
      { name: 'note', type: 4, inode: (await wasi.fstat(draft)).inode },
    ]);
  });
});

test("a sleep moves its clocks, though the host's stands still", async () => {
  const { wasi } = await wasiPlugin(WASM, [], { clock: manualClock() });
  const real = await wasi.time(REALTIME);
  const monotonic = await wasi.time(MONOTONIC);
  await wasi.sleep(MONOTONIC, 20n * MS);
  await wasi.sleep(REALTIME, real + 25n * MS, true);
  expect([await wasi.time(MONOTONIC), await wasi.time(REALTIME)]).toEqual([monotonic + 25n * MS, real + 25n * MS]);
});

test("a file has its size without being read, the disk's times, and an inode that stays with it", async () => {
  const saves = writeFiles(temporaryFolder(), { large: '', 'slot/a': 'a' });
  truncateSync(join(saves, 'large'), 65 * 2 ** 20);
  const { wasi } = await wasiPlugin(WASM, saves);
  const { atimeNs, mtimeNs, ctimeNs } = statSync(join(saves, 'large'), { bigint: true });
  expect(await wasi.stat('large')).toMatchObject({ type: 4, size: 65 * 2 ** 20, times: [atimeNs, mtimeNs, ctimeNs] });
  const { inode } = await wasi.stat('slot/a');
  await wasi.write(await wasi.open('slot/a', ...REPLACE), 'changed');
  await wasi.rename('slot/a', 'slot/b');
  await wasi.open('slot/a', ...REPLACE);
  await wasi.rename('slot', 'moved');
  await wasi.mkdir('slot');
  const inodes = [0n];
  for (const path of ['moved/b', 'moved/a', 'moved', 'slot', 'large', '.']) inodes.push((await wasi.stat(path)).inode);
  expect([inodes[1], new Set(inodes).size]).toEqual([inode, 7]);
  const same = await wasiPlugin(WASM, saves, { deterministic: { seed: 1 } });
  expect((await same.wasi.stat('large')).times).toEqual([0n, 0n, 0n]);
});

test('a folder is listed once for all its parts, so removing files on the way skips none', async () => {
  const names = Array.from({ length: 40 }, (_, index) => `file ${index + 10}`);
  const saves = writeFiles(temporaryFolder(), Object.fromEntries(names.map((name) => [name, ''])));
  const { wasi, plugin } = await wasiPlugin(WASM, saves);
  const before = plugin.stats().memoryBytes;
  const folder = await wasi.open('.', Open.folder);
  const seen = [];
  for (let part = await wasi.readdir(folder, 0n, 100); part.length > 0; ) {
    for (const { name } of part) if (name.startsWith('file')) seen.push([name, await wasi.unlink(name)]);
    part = await wasi.readdir(folder, part.at(-1).next, 100);
  }
  expect(seen).toEqual(names.map((name) => [name, 'ok']));
  expect(plugin.stats().memoryBytes).toBeGreaterThan(before);
  expect(await wasi.readdir(folder)).toMatchObject(DOTS);
  await wasi.close(folder);
  expect(plugin.stats().memoryBytes).toBe(before);
});

test('a listing starts with the folder and its parent', async () => {
  const { wasi } = await wasiPlugin(WASM, writeFiles(temporaryFolder(), { 'slot/a': '' }));
  const inodesIn = async (folder) => (await wasi.readdir(folder)).map(({ inode }) => inode);
  const inodeOf = async (path) => (await wasi.stat(path)).inode;
  const [root, slot, file] = [await inodeOf('.'), await inodeOf('slot'), await inodeOf('slot/a')];
  expect(await inodesIn(SAVES)).toEqual([root, root, slot]);
  expect(await inodesIn(await wasi.open('slot', Open.folder))).toEqual([slot, root, file]);
});

describe('renumbering', () => {
  test('moves a file with its position, and closes the one that it replaces', async () => {
    const saves = writeFiles(temporaryFolder(), { a: 'first', b: 'second' });
    const { wasi, plugin } = await wasiPlugin(WASM, saves);
    const before = plugin.stats().memoryBytes;
    const a = await wasi.open('a');
    const b = await wasi.open('b');
    await wasi.read(a, 2);
    expect([await wasi.renumber(a, CLOSED), await wasi.renumber(CLOSED, a), await wasi.renumber(a, a)]).toEqual([
      EBADF,
      EBADF,
      'ok',
    ]);
    expect([await wasi.renumber(a, b), await wasi.read(b, 9), await wasi.close(a), await wasi.close(b)]).toEqual([
      'ok',
      'rst',
      EBADF,
      'ok',
    ]);
    expect(plugin.stats().memoryBytes).toBe(before);
  });

  test('moves a folder with its listing, also over a granted one', async () => {
    const { wasi, plugin } = await wasiPlugin(WASM, writeFiles(temporaryFolder(), { 'slot/a': '', 'slot/b': '' }));
    const before = plugin.stats().memoryBytes;
    const slot = await wasi.open('slot', Open.folder);
    await wasi.readdir(SAVES);
    const [, parent] = await wasi.readdir(slot);
    await wasi.unlink('slot/a');
    await wasi.renumber(slot, SAVES);
    expect(await wasi.readdir(SAVES, parent.next)).toMatchObject([{ name: 'a' }, { name: 'b' }]);
    expect([await wasi.preopenName(SAVES, 6), await wasi.close(SAVES), plugin.stats().memoryBytes]).toEqual([
      EBADF,
      'ok',
      before,
    ]);
  });

  test('sends standard output to a file, and a file to the log', async () => {
    const saves = temporaryFolder();
    const { wasi, logs } = await wasiPlugin(WASM, saves);
    await wasi.renumber(await wasi.open('out', ...REPLACE), STDOUT);
    await wasi.write(STDOUT, 'to the file');
    const other = await wasi.open('other', ...REPLACE);
    await wasi.renumber(STDERR, other);
    await wasi.write(other, 'to the log');
    expect([textOf(saves, 'out'), logs]).toMatchObject(['to the file', [{ level: 'warn', message: 'to the log' }]]);
    expect([await wasi.write(STDERR, 'x'), await wasi.close(other), await wasi.close(other)]).toEqual([
      EBADF,
      'ok',
      EBADF,
    ]);
  });

  test('changes nothing if the replaced file cannot be written back', async () => {
    const saves = writeFiles(temporaryFolder(), { a: 'a' });
    const { wasi } = await wasiPlugin(WASM, saves);
    const a = await wasi.open('a');
    const b = await wasi.open('b', ...REPLACE);
    rmSync(join(saves, 'b'));
    mkdirSync(join(saves, 'b'));
    await wasi.write(b, 'kept');
    expect([await wasi.renumber(a, b), await wasi.read(a, 1)]).toEqual([EINVAL, 'a']);
    rmSync(join(saves, 'b'), { recursive: true });
    expect([await wasi.renumber(a, b), textOf(saves, 'b')]).toEqual(['ok', 'kept']);
  });
});

test('256 files and folders may be open, besides the streams, which outlive a close', async () => {
  const { wasi, messages } = await wasiPlugin(WASM, temporaryFolder());
  for (let open = 1; open < 256; open++) expect(await wasi.open('.')).toBe(SAVES + open);
  expect([await wasi.open('.'), await wasi.close(STDOUT), await wasi.write(STDOUT, 'on')]).toEqual([EMFILE, 'ok', 2]);
  expect(messages()).toEqual(['on']);
});

test('advice changes nothing, and allocating only makes a file longer', async () => {
  const saves = writeFiles(temporaryFolder(), { a: 'abc' });
  const { wasi } = await wasiPlugin(WASM, saves);
  const file = await wasi.open('a', 0, Rights.write);
  expect([await wasi.advise(file, 1, 50, 5), await wasi.allocate(file, 0, 1), textOf(saves, 'a')]).toEqual([
    'ok',
    'ok',
    'abc',
  ]);
  expect([await wasi.allocate(file, 2, 3), textOf(saves, 'a')]).toEqual(['ok', 'abc\0\0']);
  expect([
    await wasi.advise(file, 0, 0, 6),
    await wasi.advise(CLOSED, 0, 0, 0),
    await wasi.allocate(file, -1, 2),
    await wasi.allocate(file, 2n ** 62n, 2n ** 62n),
    await wasi.allocate(await wasi.open('a'), 0, 1),
    await wasi.allocate(STDOUT, 0, 1),
  ]).toEqual([EINVAL, EBADF, EINVAL, ENOSPC, EBADF, ESPIPE]);
});

test('a descriptor shows only rights that it can use, and cannot change them', async () => {
  const { wasi } = await wasiPlugin(WASM, writeFiles(temporaryFolder(), { a: '' }));
  async function rightsOf(descriptor) {
    const rights = await wasi.rights(descriptor);
    return Object.keys(Right)
      .filter((name) => rights & Right[name])
      .join(' ');
  }
  expect([
    await rightsOf(SAVES),
    await rightsOf(await wasi.open('.', 0, await wasi.rights(SAVES))),
    await rightsOf(await wasi.open('a')),
    await rightsOf(await wasi.open('a', ...REPLACE)),
    await rightsOf(STDOUT),
  ]).toEqual(['list', 'list', 'read seek tell advise', 'seek tell write advise allocate setSize', 'read write']);
  expect([await wasi.setRights(SAVES, 0n), await wasi.setRights(CLOSED, 0n)]).toEqual([ENOTSUP, EBADF]);
  expect([
    await wasi.open('.', Open.folder, Rights.write),
    await wasi.seek(SAVES, 0, 0),
    await wasi.tell(SAVES),
    await wasi.allocate(SAVES, 0, 1),
    await wasi.truncate(SAVES, 0),
  ]).toEqual(Array(5).fill(EISDIR));
});

test("a granted folder's name is never cut short", async () => {
  const { wasi } = await wasiPlugin(WASM, temporaryFolder());
  expect([
    await wasi.preopenName(SAVES, 5),
    await wasi.preopenName(SAVES, 6),
    await wasi.preopenName(SAVES, 7),
  ]).toEqual([ENAMETOOLONG, '/saves', '/saves\0']);
});

test('a path must be relative, and stay inside the folder that it starts at', async () => {
  const saves = writeFiles(temporaryFolder(), { a: 'a', 'slot/deep/b': 'b' });
  const { wasi, messages } = await wasiPlugin(WASM, saves);
  for (const path of ['/a', '//a', '\\a', '/saves/a']) {
    const results = [await wasi.open(path, ...REPLACE), await wasi.rename('a', path), await wasi.rename(path, 'b')];
    for (const name of ['stat', 'mkdir', 'rmdir', 'unlink']) results.push(await wasi[name](path));
    expect(results).toEqual(Array(7).fill(ENOTCAPABLE));
  }
  expect([textOf(saves, 'a'), messages('warn')[0]]).toEqual(['a', expect.stringContaining('"/a" is absolute')]);
  const slot = await wasi.open('slot', Open.folder);
  const open = (path) => wasi.open(path, 0, Rights.read, 0, slot);
  expect([await open('../a'), await open('../slot/deep/b'), await open('../../a')]).toEqual([
    ENOTCAPABLE,
    ENOTCAPABLE,
    EACCES,
  ]);
  expect([await open('deep/b\0'), await wasi.read(await open('deep/../deep/b'), 1)]).toEqual([EINVAL, 'b']);
});

test('a write-back that fails when the call ends is reported by the next sync and close', async () => {
  const saves = temporaryFolder();
  const { wasi, messages } = await wasiPlugin(WASM, saves);
  const file = await wasi.open('a', ...REPLACE);
  rmSync(join(saves, 'a'));
  mkdirSync(join(saves, 'a'));
  await wasi.write(file, 'lost');
  expect(messages('warn')).toEqual([expect.stringContaining('"saves/a" is not a file')]);
  expect([await wasi.sync(file), await wasi.close(file), await wasi.close(file)]).toEqual([EINVAL, EINVAL, EBADF]);
});

test('a removed file that is open keeps to the limits, and never comes back', async () => {
  const saves = join(temporaryFolder(), 'not/yet');
  const { wasi } = await wasiPlugin(WASM, saves, { limits: { memoryMb: 1 } });
  const file = await wasi.open('a', ...REPLACE);
  await wasi.unlink('a');
  expect([await wasi.write(file, 'x'), await wasi.truncate(file, 2 ** 27), readdirSync(saves)]).toEqual([
    1,
    ENOSPC,
    [],
  ]);
  expect(await codeOf(wasi.truncate(file, 2 ** 21))).toBe('OUT_OF_MEMORY');
});

test('nothing changes outside a folder that is granted for writing', async () => {
  const root = writeFiles(temporaryFolder(), { secret: 's', 'saves/a': 'a', 'data/fixed': 'f' });
  symlinkSync('..', join(root, 'saves/up'));
  symlinkSync('a', join(root, 'saves/inner'));
  const grants = [`fs.read:saves=${root}/saves`, `fs.write:saves=${root}/saves`, `fs.read:data=${root}/data`];
  const { wasi } = await wasiPlugin(WASM, grants);
  for (const path of ['../secret', '../data/fixed', '..\\secret', 'up/secret', 'up/secret/x', 'up/new', 'up/data']) {
    const results = [await wasi.open(path, ...REPLACE), await wasi.rename('a', path), await wasi.rename(path, 'b')];
    for (const name of ['stat', 'mkdir', 'rmdir', 'unlink']) results.push(await wasi[name](path));
    expect(results).toEqual(Array(7).fill(EACCES));
  }
  expect([await wasi.rename('a', 'a', SAVES + 1), await wasi.rmdir('.')]).toEqual([EACCES, EINVAL]);
  expect([(await wasi.stat('inner', 0)).type, (await wasi.stat('inner')).type, await wasi.unlink('inner')]).toEqual([
    7,
    4,
    'ok',
  ]);
  expect([readdirSync(root).sort(), readdirSync(join(root, 'data')), textOf(root, 'saves/a')]).toEqual([
    ['data', 'saves', 'secret'],
    ['fixed'],
    'a',
  ]);
});

test('a plugin that may only write can replace a file, but cannot see one', async () => {
  const saves = writeFiles(temporaryFolder(), { a: 'hidden' });
  const { wasi, messages } = await wasiPlugin(WASM, [`fs.write:saves=${saves}`]);
  expect([
    await wasi.stat('a'),
    await wasi.readdir(SAVES),
    await wasi.open('a'),
    await wasi.open('a', Open.create, Rights.write),
    await wasi.open('a', Open.truncate, Rights.read | Rights.write),
  ]).toEqual(Array(5).fill(EACCES));
  for (const name of ['a', 'what?']) await wasi.write(await wasi.open(name, ...REPLACE), 'new');
  expect([textOf(saves, 'a'), messages('warn').filter((text) => text.includes('what?')).length]).toEqual(['new', 1]);
});

test('an exit with 0 is success, and any other is an error', async () => {
  const plugin = await createHost(WASM).load(
    watPlugin(`(module (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
      (global $sp (export "__stack_pointer") (mut i32) (i32.const 1024))
      (func $quit (export "quit") (param i32) (global.set $sp (i32.const 512)) (call $exit (local.get 0)) unreachable)
      (func (export "_start") (call $quit (i32.const 0))) (func (export "sp") (result i32) (global.get $sp)))`),
  );
  expect(plugin.callFunction('_start')).toBeUndefined();
  expect(await failure(() => plugin.callFunction('quit', [1]))).toMatchObject({
    code: 'SCRIPT_ERROR',
    message: expect.stringContaining('exited with code 1'),
  });
  expect(plugin.callFunction('sp')).toBe(1024);
});

test('a rewind puts back its descriptors, listings, clocks and memory use, but not the disk', async () => {
  const saves = writeFiles(temporaryFolder(), { a: '', b: '' });
  const { wasi, loader, plugin } = await wasiPlugin(WASM, saves, {
    deterministic: { seed: 1 },
    limits: { memoryMb: 1 },
  });
  const folder = await wasi.open('.', Open.folder);
  const [, , first] = await wasi.readdir(folder, 0n, 80);
  const time = await wasi.time(MONOTONIC);
  const memory = plugin.stats().memoryBytes;
  const checkpoint = loader.checkpoint();
  await wasi.sleep(MONOTONIC, 5n * MS);
  await wasi.close(folder);
  const file = await wasi.open('c', ...REPLACE);
  await wasi.write(file, 'kept');
  await wasi.renumber(STDERR, STDOUT);
  expect(await codeOf(() => loader.checkpoint())).toBe('IN_USE');
  expect(await codeOf(wasi.truncate(file, 2 ** 21))).toBe('OUT_OF_MEMORY');
  loader.rewind(checkpoint);
  expect([loader.checkpoint().digest(), plugin.stats().memoryBytes]).toEqual([checkpoint.digest(), memory]);
  expect([await wasi.time(MONOTONIC), await wasi.readdir(folder, first.next)]).toMatchObject([time, [{ name: 'b' }]]);
  expect([textOf(saves, 'c'), await wasi.write(STDERR, 'open')]).toEqual(['kept', 4]);
});

test('a rewind drops the half line that a fault left', async () => {
  const { loader, load, messages } = createHost(WASM, { limits: { memoryMb: 1 } });
  const plugin = await load(
    watPlugin(`(module (import "wasi_snapshot_preview1" "fd_write" (func $write (param i32 i32 i32 i32) (result i32)))
      (memory 1) (data (i32.const 0) "\\08\\00\\00\\00\\02\\00\\00\\00hi")
      (func (export "say") (param i32) (drop (call $write (i32.const 1) (i32.const 0) (i32.const 1) (i32.const 16)))
        (drop (memory.grow (local.get 0)))))`),
  );
  const checkpoint = loader.checkpoint();
  expect(await codeOf(() => plugin.callFunction('say', [100]))).toBe('OUT_OF_MEMORY');
  loader.rewind(checkpoint);
  plugin.callFunction('say', [0]);
  expect(messages('info')).toEqual(['hi']);
});
