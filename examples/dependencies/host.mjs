import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';

// The failure is printed below, so the loader's own record of it is not needed.
const loader = new SimpleLoader({ log() {} });
loader.context((ctx) => {
  ctx.registerManager(new LuaManager());
  ctx.registerManager(new JsManager());
  ctx.registerRequest('draw', { output: 'string', optional: true });
});

const { loaded, failed } = await loader.loadDirectory(new URL('plugins', import.meta.url));
console.log(`Loaded, in order: ${loaded.join(', ')}`);
for (const { error } of failed) console.log(`${error.code}: ${error.message}`);
for (const { bundle, value } of loader.callRequest('draw')) console.log(`${bundle.id}: ${value}`);

await loader.unloadPlugin('shapes', '1.4.0').catch((error) => console.log(`${error.code}: ${error.message}`));
const stopListening = loader.on('unload', ({ bundle }) => console.log(`unloaded ${bundle}`));
await loader.unloadPlugin('shapes', '1.4.0', { cascade: true });
stopListening();

await loader.stop();
