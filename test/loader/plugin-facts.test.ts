import { inspectSave } from 'plugbay';
import { expect, onTestFinished, test, vi } from 'vitest';
import { codeOf, createHost, failure, LUA } from '../support/host.js';

const TOML = `[config.properties]
  size = { type = "integer", default = 3 }
  pin = { type = "string", writeOnly = true }
  login.properties.token = { type = "string", writeOnly = true }`;

test('plugin.files works once a plugin is registered, and plugin.config while it runs', async () => {
  const { loader, write } = createHost(LUA);
  await loader.registerPlugin(write('paint', { lua: '', toml: TOML, files: { 'icon.txt': 'icon' } }));
  const plugin = loader.getPlugin('paint');
  expect([plugin.files.readText('icon.txt'), plugin.config]).toEqual(['icon', undefined]);
  await loader.loadPlugin('paint');
  plugin.config.size = 8;
  expect(plugin.config).toEqual({ size: 3 });
  await loader.setConfig('paint', { size: 4 });
  expect(plugin.config).toEqual({ size: 4 });
  const { digest } = plugin.info;
  write('paint', { files: { 'icon.txt': 'newer' } });
  await loader.reloadPlugin('paint');
  await loader.unloadPlugin('paint');
  expect([plugin.files.readText('icon.txt'), plugin.info.digest === digest]).toEqual(['newer', false]);
});

test.each([
  [undefined, 7],
  [false, 3],
])('with envConfig %s, a setting in the environment gives %s', async (envConfig, size) => {
  vi.stubEnv('PLUGBAY_PAINT__SIZE', '7');
  onTestFinished(() => void vi.unstubAllEnvs());
  const { loader, load } = createHost(LUA, { envConfig });
  const plugin = await load({ lua: '', toml: TOML }, 'paint');
  expect(plugin.config).toEqual({ size });
  await loader.setConfig('paint', {});
  expect(plugin.config).toEqual({ size });
});

test('inspectSave lists the plugins in order, with digests and settings in format 2, and no secret', async () => {
  const config = { pin: '12', login: { user: 'ann', token: 'long-secret' }, url: 'x/long-secret' };
  const { loader, load } = createHost(LUA, { plugins: { paint: { config, loadOrder: -1 } } });
  const broken = await load({ lua: 'function on_save() error("no") end' }, 'broken');
  const paint = await load({ lua: 'function on_save() return 1 end', toml: TOML }, 'paint');
  expect(inspectSave((await loader.save()).bytes)).toEqual({ plugins: [{ id: 'paint', version: '1.0.0' }] });

  const { bytes } = await loader.save({ format: 2 });
  const saved = {
    id: 'paint',
    version: '1.0.0',
    digest: paint.info.digest,
    config: { size: 3, login: { user: 'ann' }, url: 'x/[hidden]' },
  };
  const other = { id: 'broken', version: '1.0.0', digest: broken.info.digest, config: {} };
  expect([inspectSave(bytes).plugins, Buffer.from(bytes).includes('long-secret')]).toEqual([[saved, other], false]);

  await loader.unregisterPlugin('paint');
  await loader.restore(bytes);
  expect(inspectSave((await loader.save({ format: 2 })).bytes).plugins).toEqual([other, saved]);
  for (const bad of [bytes.subarray(0, -1), 'text', undefined])
    expect(await codeOf(() => inspectSave(bad))).toBe('BAD_SAVE');
});

test("a checkpoint's digest does not depend on which digests were taken before", async () => {
  const lua = 'local kept = {} function grow(n) kept[#kept + 1] = string.rep("x", n) end';
  async function checkpoints() {
    const { loader, load } = createHost(LUA, { deterministic: { seed: 1 } });
    const plugin = await load({ lua }, 'grower');
    return [0, 10, 5000, 70_000, 300_000, 1].map((size) => {
      plugin.callFunction('grow', [size]);
      return loader.checkpoint();
    });
  }
  const forwards = (await checkpoints()).map((each) => each.digest());
  const again = await checkpoints();
  const shuffled = [5, 0, 4, 2, 2, 3, 1, 5];
  expect(shuffled.map((index) => again[index].digest())).toEqual(shuffled.map((index) => forwards[index]));
  expect(new Set(forwards).size).toBe(6);
});

test("an error's details hide the plugin's secrets, as its message does", async () => {
  const plugin = await createHost(LUA, { plugins: { test: { config: { key: 'hunter22' } } } }).load({
    toml: 'config.properties.key = { type = "string", writeOnly = true }',
    lua: 'function run() api.env(api.config.key) end',
  });
  expect((await failure(() => plugin.callFunction('run'))).details).toEqual({ permission: 'env:[hidden]' });
});
