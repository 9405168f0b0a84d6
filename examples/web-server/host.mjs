import { readFile } from 'node:fs/promises';
import { serve } from '@hono/node-server';
import { Hono } from 'hono';
import { SimpleLoader } from 'plugbay';
import { createHandler, openApi } from 'plugbay/http';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { WasmManager } from 'plugbay/wasm';

const loader = new SimpleLoader({ limits: { timeoutMs: 1000 } });
loader.context((ctx) => {
  for (const manager of [new LuaManager(), new JsManager(), new WasmManager()]) ctx.registerManager(manager);
});
// Before the plugins load, so that they can contribute their routes.
const handler = createHandler(loader);
await loader.watch(new URL('plugins', import.meta.url));

const app = new Hono();
app.all('/api/*', async (c) => {
  const response = await handler(c.req.raw);
  // A plugin that is stopped loses its memory. Its next code gets its state from the loader's last save.
  if (response.ok && c.req.method !== 'GET') await loader.save();
  return response;
});
app.get('/openapi.json', (c) => c.json(openApi(loader, { title: 'Notes' })));
for (const [path, file, type] of [
  ['/', new URL('index.html', import.meta.url), 'text/html'],
  ['/swagger-ui.css', new URL(import.meta.resolve('swagger-ui-dist/swagger-ui.css')), 'text/css'],
  ['/swagger-ui.js', new URL(import.meta.resolve('swagger-ui-dist/swagger-ui-bundle.js')), 'text/javascript'],
]) {
  app.get(path, async (c) => c.body(await readFile(file), 200, { 'content-type': `${type}; charset=utf-8` }));
}

serve({ fetch: app.fetch, hostname: '127.0.0.1', port: Number(process.env.PORT ?? 3000) }, ({ port }) =>
  console.log(`Swagger UI is at http://127.0.0.1:${port}/`),
).on('error', ({ message }) => {
  console.error(`${message}. Set PORT to a free port.`);
  process.exit(1);
});
