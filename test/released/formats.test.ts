// biome-ignore-all lint/suspicious/noTemplateCurlyInString: plugins.toml spells its variables so
// Files that version 0.1.0 wrote or took. They are never made anew.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { readBundleFiles } from 'plugbay';
import { loadFromConfig } from 'plugbay/sources';
import { expect, test } from 'vitest';
import { ROOT } from '../support/command.js';
import { createHost, LUA, temporaryFolder } from '../support/host.js';

const FORMATS = join(ROOT, 'test/fixtures/formats');

test('opens a manifest with every key and spelling, and with keys of other tools', async () => {
  const { loader, logs } = createHost(LUA, { hostVersion: '2.1.0' });
  await loader.registerPlugin(join(FORMATS, 'every-key-v1.2.3.lua'));
  expect(loader.getPlugin('every-key').info.manifest).toMatchObject({
    name: 'Every key',
    description: 'Uses all that a manifest can say',
    author: 'Ada, Zoë',
    license: 'MIT',
    version: '1.2.3',
    main: 'src/start.lua',
    host: '>=2, <3',
    permissions: [
      'shared',
      'system',
      'env:HOME',
      'net:a.example:8080',
      'fs.read:saves',
      'fs.write:saves',
      'host:admin',
    ],
    depends: { plain: '1.0.0', several: '=2.0.0-rc.1' },
    optionalDepends: { a: '~1.2', 'b.c': '1.x || 2', d: '*' },
    config: { type: 'object', required: ['token'] },
  });
  expect(logs).toEqual([]);
});

test('opens and verifies a zip of several files', async () => {
  const zip = join(FORMATS, 'several-v2.0.0-rc.1.js.zip');
  expect((await readBundleFiles(zip)).list().sort()).toEqual([
    'config.toml',
    'data/bytes.bin',
    'data/empty',
    'data/zoë.txt',
    'lib/twice.ts',
    'main.js',
    'plugbay.sig',
  ]);
  const { loader } = createHost(LUA, { trustedKeys: [readFileSync(join(FORMATS, 'several.pub'))] });
  await loader.loadPluginNow(zip);
  expect(loader.getPlugin('several').callFunction('read')).toEqual(['ZoëZoë', Uint8Array.of(0, 255, 13, 10)]);
});

test.each(['every-key.toml', 'every-key.json'])('opens %s with its lock, and downloads from a cache', async (name) => {
  const folder = temporaryFolder();
  cpSync(FORMATS, folder, { recursive: true });
  const { loader, messages } = createHost();
  const options = { cacheDir: join(folder, 'cache'), frozen: true, offline: true };
  const { loaded, failed } = await loadFromConfig(loader, join(folder, name), options);
  expect([failed, loaded.map(({ id }) => id)]).toEqual([[], ['several', 'plain', 'every-key', 'hello']]);
  expect(await loader.getPlugin('every-key').callFunctionAsync('run')).toEqual({
    size: 3,
    token: 'default ${kept}',
    plain: 4,
    saved: ['main.lua'],
  });
  expect(messages('info')).toEqual([]);
});
