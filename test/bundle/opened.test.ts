import { generateKeyPairSync } from 'node:crypto';
import { readFileSync, rmSync } from 'node:fs';
import { openBundle, packBundle, SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { expect, test } from 'vitest';
import { codeOf, createHost, JS, LUA, NODE, temporaryFolder, writeFiles } from '../support/host.js';
import { sha256 } from '../support/servers.js';

const NAME = 'paint-v1.0.0.lua';
const FILES = {
  'main.lua': 'function size() return api.config.size end',
  'config.toml': 'nmae = 1\nconfig.properties.size = { type = "integer", default = 3, maximum = 9 }',
  'art/a.txt': 'a',
};

async function onDisk(options) {
  const root = temporaryFolder();
  const folder = writeFiles(`${root}/${NAME}`, FILES);
  await packBundle(folder, `${folder}.zip`, options);
  return { root, folder, zip: `${folder}.zip` };
}

test('a folder, its zip and its files in memory have one digest, which sha256 accepts', async () => {
  const { folder, zip } = await onDisk();
  const paths = [folder, zip, { name: NAME, files: FILES }, { name: NAME, bytes: readFileSync(zip) }];
  const opened = await Promise.all(paths.map(openBundle));
  const { digest, manifest, files, bundle } = opened[0];
  expect(Object.keys(opened[0])).toEqual(['bundle', 'manifest', 'files', 'digest']);
  expect([`${bundle}`, manifest.extra, files.readText('art/a.txt')]).toEqual([NAME, { nmae: 1 }, 'a']);
  expect(new Set(opened.map((each) => each.digest)).size).toBe(1);
  const pinned = (pin) => createHost(LUA, { plugins: { paint: { sha256: pin } } }).loader;
  for (const path of [...paths, ...opened]) {
    const loader = pinned(digest);
    await loader.registerPlugin(path);
    expect(loader.getPlugin('paint').info.digest).toBe(digest);
    expect(await codeOf(pinned('0'.repeat(64)).registerPlugin(path))).toBe('FETCH_FAILED');
  }
  expect(await pinned(sha256(readFileSync(zip))).registerPlugin(opened[1])).toEqual(bundle);
  expect((await openBundle({ name: NAME, files: { ...FILES, 'art/a.txt': 'b' } })).digest).not.toBe(digest);
});

test('each loader applies its own keys and settings to an opened bundle, and none reads the disk', async () => {
  const [author, stranger] = [0, 1].map(() => generateKeyPairSync('ed25519'));
  const { root, zip } = await onDisk({ signingKey: author.privateKey });
  const opened = await openBundle(zip);
  rmSync(root, { recursive: true });
  async function sizeUnder(key, config) {
    const { loader, logs } = createHost(LUA, { trustedKeys: [key.publicKey], plugins: { paint: { config } } });
    const { failed } = await loader.loadPlugins([opened]);
    if (failed[0]) return failed[0].error.code;
    expect(logs[0].message).toContain('"nmae"');
    await loader.reloadPlugin('paint');
    return loader.getPlugin('paint').callFunction('size');
  }
  expect(await sizeUnder(author, { size: 5 })).toBe(5);
  expect(await sizeUnder(stranger, {})).toBe('BAD_SIGNATURE');
  expect(await sizeUnder(author, { size: 50 })).toBe('BAD_CONFIG');
  expect(await sizeUnder(author, {})).toBe(3);
});

test.each([JS, NODE])('$name runs what was opened, until it is given the path again', async (target) => {
  const { loader, write } = createHost(target);
  const source = (word) => ({ files: { 'main.ts': `export const word = (): string => '${word}';` } });
  const path = write('edited', source('old'));
  const opened = await openBundle(path);
  write('edited', source('new'));
  const word = () => loader.getPlugin('edited').callFunction('word');
  await loader.loadPluginNow(opened);
  await loader.restore((await loader.save()).bytes);
  expect(word()).toBe('old');
  await loader.reloadPlugin('edited', { path });
  expect(word()).toBe('new');
});

test('a pinned Node bundle runs the packages that were opened, and not those that its folder has now', async () => {
  const source = (word) => ({
    js: "export { word } from './node_modules/words/index.mjs';",
    files: { 'node_modules/words/index.mjs': `export const word = () => '${word}';` },
  });
  const { digest } = await openBundle(createHost(NODE).write('pinned', source('old')));
  const { loader, write } = createHost(NODE, { plugins: { pinned: { sha256: digest } } });
  const opened = await openBundle(write('pinned', source('old')));
  write('pinned', source('new'));
  await loader.loadPluginNow(opened);
  expect(loader.getPlugin('pinned').callFunction('word')).toBe('old');
});

test("a shared bundle is compiled against each loader's own modules", async () => {
  const main = "import { word } from 'words.ts'; export const get = (): string => word;";
  const opened = await openBundle({ name: 'reader-v1.0.0.js', files: { 'main.ts': main } });
  for (const word of ['one', 'two']) {
    const loader = new SimpleLoader();
    const modules = { 'words.ts': `export const word: string = '${word}';` };
    loader.context((ctx) => ctx.registerManager(new JsManager({ modules })));
    await loader.loadPluginNow(opened);
    expect(loader.getPlugin('reader').callFunction('get')).toBe(word);
    await loader.stop();
  }
});

test.each([
  ['BAD_VALUE', undefined],
  ['NOT_FOUND', 'nowhere/a-v1.0.0.lua'],
  ['BAD_BUNDLE_NAME', { name: 'a.lua', files: {} }],
  ['BAD_ARCHIVE', { name: 'a-v1.0.0.lua.zip', bytes: Buffer.from('PK\x03\x04 cut off') }],
  ['BAD_MANIFEST', { name: 'a-v1.0.0.lua', files: { 'config.toml': 'name =' } }],
])('openBundle refuses with %s', async (code, path) => {
  expect(await codeOf(openBundle(path))).toBe(code);
});
