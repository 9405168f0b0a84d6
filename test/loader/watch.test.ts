import { appendFileSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { packBundle } from 'plugbay';
import { expect, test } from 'vitest';
import { codeOf, createHost, NODE, sleep, temporaryFolder, writeFiles } from '../support/host.js';

const counter = (tag) =>
  `local n = 0 function on_load(_, old) n = old or 0 end function on_save() return n end function get() n = n + 1 return "${tag}" .. n end`;

async function watching(setUp, target) {
  const host = createHost(target);
  const made = await setUp?.(host);
  const watcher = await host.loader.watch(host.folder);
  const next = async (...expected) => {
    await expect.poll(() => host.events).toEqual(expected);
    host.events.length = 0;
  };
  host.events.length = 0;
  return { ...host, made, watcher, next, get: (id = 'a') => host.loader.getPlugin(id).callFunction('get') };
}

test('a changed file reloads, a syntax error leaves the old code, and a save by rename is picked up', async () => {
  const { made, write, next, get, messages, watcher, events } = await watching(({ write }) =>
    write('a', { lua: counter('one') }),
  );
  expect(get()).toBe('one1');
  write('a', { lua: counter('two') });
  await next('reload a');
  write('a', { lua: 'function (' });
  await next('fail a');
  expect([get(), messages('error')]).toEqual(['two2', [expect.stringContaining('main.lua:1')]]);
  for (const tag of ['three', 'four']) {
    writeFileSync(join(made, '.main.lua.tmp'), counter(tag));
    renameSync(join(made, '.main.lua.tmp'), join(made, 'main.lua'));
    await next('reload a');
  }
  expect(get()).toBe('four3');
  await watcher.close();
  write('a', { lua: counter('five') });
  await sleep(300);
  expect(events).toEqual([]);
});

test('a zip that is copied in two halves leaves the old code until it is whole', async () => {
  const zipOf = async (tag) => {
    const folder = writeFiles(temporaryFolder(), { 'source/main.lua': counter(tag) });
    await packBundle(join(folder, 'source'), join(folder, 'out.zip'));
    return readFileSync(join(folder, 'out.zip'));
  };
  const { folder, next, get } = await watching();
  const path = join(folder, 'a-v1.0.0.lua.zip');
  const second = await zipOf('two');
  writeFileSync(path, await zipOf('one'));
  await next('load a');
  writeFileSync(path, second.subarray(0, 100));
  await next('fail a');
  expect(get()).toBe('one1');
  appendFileSync(path, second.subarray(100));
  await next('reload a');
  expect(get()).toBe('two2');
});

test('a plugin waits for its dependency, goes with it and comes back with it', async () => {
  const { write, next, loader, messages } = await watching();
  write('app', { lua: '', toml: 'depends.lib = "1"' });
  await next('fail app');
  const lib = write('lib', { lua: '' });
  await next('load lib', 'load app');
  rmSync(lib, { recursive: true });
  await next('unload app', 'unload lib');
  expect(loader.getPlugin('lib')).toBeUndefined();
  write('lib', { lua: '', version: '1.1.0' });
  await next('load lib', 'load app');
  expect(messages('warn')).toEqual([expect.stringContaining('since lib-v1.0.0.lua is gone')]);
});

test('a bundle that is renamed to a new version keeps its state', async () => {
  const { made, folder, next, get, loader } = await watching(({ write }) => write('a', { lua: counter('one') }));
  get();
  renameSync(made, join(folder, 'a-v1.1.0.lua'));
  await next('reload a');
  await sleep(600);
  expect([get(), loader.plugins.map(({ info }) => `${info.bundle}`)]).toEqual(['one2', ['a-v1.1.0.lua']]);
});

test("a Node plugin's helper file reloads it", async () => {
  const { write, next, get } = await watching(
    ({ write }) =>
      write('a', { js: 'export { get } from "./lib/get.js";', files: { 'lib/get.js': 'export const get = () => 1;' } }),
    NODE,
  );
  write('a', { files: { 'lib/get.js': 'export const get = () => 2;' } });
  await next('reload a');
  expect(get()).toBe(2);
});

test('a missing folder cannot be watched', async () => {
  const { loader, folder } = createHost();
  expect(await codeOf(loader.watch(join(folder, 'none')))).toBe('NOT_FOUND');
});

test.each([
  ['removed', (path) => rmSync(path, { recursive: true })],
  ['moved away', (path) => renameSync(path, join(temporaryFolder(), 'old'))],
])('a bundle whose folder is %s and made again is still watched', async (_, clear) => {
  const { made, write, next, get } = await watching(({ write }) => write('a', { lua: counter('one') }));
  clear(made);
  for (const [index, tag] of ['two', 'three'].entries()) {
    write('a', { lua: counter(tag) });
    await next('reload a');
    expect(get()).toBe(`${tag}${index + 1}`);
  }
});

test('the watched folder itself may be removed and made again', async () => {
  const { folder, write, next } = await watching(({ write }) => write('a', { lua: '' }));
  rmSync(folder, { recursive: true });
  await next('unload a');
  write('b', { lua: '' });
  await next('load b');
});

test('an upgrade that is broken, or lacks a dependency, leaves the old version serving until it can take over', async () => {
  const { made, write, next, get } = await watching(({ write }) => write('a', { lua: counter('one') }));
  rmSync(made, { recursive: true });
  write('a', { version: '1.1.0', lua: '(' });
  await next('fail a');
  await sleep(600);
  write('a', { version: '1.1.0', lua: counter('two'), toml: 'depends.lib = "1"' });
  await next('fail a');
  expect(get()).toBe('one1');
  write('lib', { lua: '' });
  await next('load lib', 'reload a');
  expect(get()).toBe('two2');
});

test('a linked folder or file comes back after its target is cleaned and rebuilt', async () => {
  const dist = join(temporaryFolder(), 'dist');
  const build = (tag) => writeFiles(dist, { 'a/main.lua': counter(tag), 'b.lua': counter(tag) });
  build('one');
  const { loader, get } = await watching(({ folder }) => {
    symlinkSync(join(dist, 'a'), join(folder, 'a-v1.0.0.lua'));
    symlinkSync(join(dist, 'b.lua'), join(folder, 'b-v1.0.0.lua'));
  });
  const tags = () => loader.plugins.map(({ info }) => get(info.bundle.id).replace(/\d+/, ''));
  rmSync(dist, { recursive: true });
  await expect.poll(() => loader.plugins.length).toBe(0);
  build('two');
  await expect.poll(tags).toEqual(['two', 'two']);
  renameSync(dist, `${dist}.old`);
  build('three');
  await expect.poll(tags).toEqual(['three', 'three']);
  build('four');
  await expect.poll(tags).toEqual(['four', 'four']);
});
