import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defineRequest, packBundle, SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { NodeManager } from 'plugbay/node';

const plugins = fileURLToPath(new URL('plugins', import.meta.url));
const damage = defineRequest('damage', { inputs: ['i32', 'string'], output: 'i32', optional: true });

const loader = new SimpleLoader();
loader.context((ctx) => {
  ctx.registerManager(new LuaManager());
  ctx.registerManager(new JsManager());
  ctx.registerManager(new NodeManager({ trust: [plugins] }));
  ctx.registerFunction('add', (a, b) => a + b, { inputs: ['i32', 'i32'], output: 'i32' });
  ctx.registerRequest('main');
  ctx.registerRequest(damage);
});
loader.on('load', ({ bundle }) => console.log(`loaded ${bundle}`));
loader.on('unload', ({ bundle }) => console.log(`unloaded ${bundle}`));

// One plugin is zipped first, as it would be for a download.
const downloads = await mkdtemp(join(tmpdir(), 'plugbay-example-'));
const zip = join(downloads, 'dice-v1.2.0.js.zip');
await packBundle(join(plugins, 'dice-v1.2.0.js'), zip);

const { failed } = await loader.loadPlugins([
  join(plugins, 'hello-v1.0.0.lua'),
  zip,
  join(plugins, 'report-v1.0.0.node'),
]);
await rm(downloads, { recursive: true });
if (failed.length > 0) throw failed[0].error;

for (const answer of loader.callRequest('main')) {
  if (!answer.ok) throw answer.error;
}
for (const answer of loader.callRequest(damage, [10, 'fire'])) {
  console.log(`${answer.bundle.id} makes 10 fire damage ${answer.ok ? answer.value : answer.error.message}`);
}

await loader.stop();
