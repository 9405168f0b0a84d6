import { DataManager, openBundle, packBundle } from 'plugbay';
import { expect, test } from 'vitest';
import { workspace } from '../support/command.js';
import { codeOf, createHost, failure, LUA, temporaryFolder, writeFiles } from '../support/host.js';
import { makeZip } from '../support/zip.js';

const pack = (id, files) => ({ name: `${id}-v1.0.0.data`, files });

function host(options) {
  const made = createHost(LUA, options);
  made.loader.context((ctx) => ctx.registerManager(new DataManager()));
  return made;
}

test('requests, limits and isolation do not apply to data, and it joins saves and checkpoints', async () => {
  const { loader, logs } = host({ isolation: 'worker', deterministic: { seed: 1 }, limits: { fuel: 9, memoryMb: 1 } });
  loader.context((ctx) => ctx.registerRequest('tick'));
  await loader.loadPluginNow(pack('art', { 'a.txt': 'a' }));
  loader.rewind(loader.checkpoint());
  await loader.restore((await loader.save()).bytes);
  expect([loader.callRequest('tick'), loader.files.readText('a.txt'), logs]).toEqual([[], 'a', []]);
});

test('loader.files gives the last loaded bundle in plugin order', async () => {
  const { loader } = host();
  const { files } = loader;
  await loader.registerPlugin(pack('zebra', { 'art/sword.txt': 'unloaded', 'z.txt': '' }));
  await loader.loadPlugins([
    pack('hd', { 'art/sword.txt': 'hd' }),
    { name: 'base-v1.0.0.lua', files: { 'main.lua': '', 'art/sword.txt': 'base', 'art/axe.txt': 'axe' } },
  ]);
  const look = () => [
    files.readText('art/sword.txt'),
    files.providers('./art/sword.txt').map(({ info }) => info.bundle.id),
  ];
  expect([files.list(), files.has('z.txt'), [...files.read('art/axe.txt')]]).toEqual([
    ['art/axe.txt', 'art/sword.txt', 'main.lua'],
    false,
    [97, 120, 101],
  ]);
  expect(look()).toEqual(['hd', ['base', 'hd']]);
  loader.configurePlugin('base', { loadOrder: 1 });
  expect(look()).toEqual(['base', ['hd', 'base']]);
  await loader.reloadPlugin('hd', { path: pack('hd', { 'art/sword.txt': 'newer' }) });
  await loader.unloadPlugin('base');
  expect(look()).toEqual(['newer', ['hd']]);
  expect((await failure(() => files.read('Art/Sword.txt'))).message).toContain('There is "art/sword.txt"');
  const codes = await Promise.all(['z.txt', '../x', 7].map((path) => codeOf(() => files.read(path))));
  expect(codes).toEqual(['NOT_FOUND', 'PERMISSION_DENIED', 'BAD_VALUE']);
});

test("a data bundle's only folder is not taken for a wrapper", async () => {
  const files = { 'textures/main.png': 'm', 'textures/sword.png': 's' };
  const folder = writeFiles(`${temporaryFolder()}/hd-v1.0.0.data`, files);
  await packBundle(folder, `${folder}.zip`);
  const zipIn = (wrapper, more) => ({
    name: 'hd-v1.0.0.data.zip',
    bytes: makeZip(Object.entries({ ...files, ...more }).map(([path, text]) => [wrapper + path, text])),
  });
  for (const path of [`${folder}.zip`, zipIn('hd-v1.0.0.data/'), zipIn('any/', { 'config.toml': '' })])
    expect((await openBundle(path)).files.list()).toEqual(expect.arrayContaining(Object.keys(files)));
});

test('the command knows data bundles', async () => {
  const { plugbay } = workspace({ 'mods/hd-v1.0.0.data/art/a.txt': 'a' });
  expect(await plugbay('check', 'mods/hd-v1.0.0.data')).toMatchObject({ code: 0 });
  expect((await plugbay('list', 'mods')).stdout).toMatch(/hd +1\.0\.0 +data +ok/);
});
