import { readFile } from 'node:fs/promises';
import { serve } from '@hono/node-server';
import { Hono } from 'hono';
import { streamSSE } from 'hono/streaming';
import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { z } from 'zod';

const REFRESH_MS = 500;

const text = z.string().max(200);
/** What a panel's handler may give. */
const Content = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('number'), value: z.union([z.number(), text]), caption: text.optional() }),
  z.object({ kind: z.literal('list'), items: z.array(text).max(20) }),
  z.object({ kind: z.literal('chart'), values: z.array(z.number()).max(200), caption: text.optional() }),
]);

const loader = new SimpleLoader({ limits: { timeoutMs: 500, memoryMb: 16 } });
loader.context((ctx) => {
  ctx.registerManager(new LuaManager());
  ctx.registerManager(new JsManager());
  ctx.registerExtensionPoint('panels', { type: z.object({ title: text, handler: z.string() }) });
});

/** The last error of each plugin, until it next loads. */
const errors = new Map();
loader.on('fail', ({ bundle, error }) => errors.set(bundle?.id, error.message));
for (const event of ['load', 'reload']) loader.on(event, ({ bundle }) => errors.delete(bundle.id));
await loader.watch(new URL('plugins', import.meta.url));

async function describePanel({ plugin, item: { title, handler } }) {
  const panel = { title, plugin: plugin.info.bundle.id };
  try {
    return { ...panel, ...Content.parse(await plugin.callFunctionAsync(handler)) };
  } catch (error) {
    return { ...panel, kind: 'error', message: error instanceof z.ZodError ? z.prettifyError(error) : error.message };
  }
}

function describePlugin(plugin) {
  const { bundle, dependencies } = plugin.info;
  return {
    ...bundle,
    name: `${bundle}`,
    state: plugin.state,
    ...plugin.stats(),
    error: errors.get(bundle.id),
    needs: dependencies.map((each) => ({ ...each, bundle: each.bundle?.toString() })),
  };
}

const app = new Hono();
app.get('/state', (c) =>
  streamSSE(c, async (stream) => {
    while (!stream.aborted) {
      const panels = await Promise.all(loader.extensions('panels').map(describePanel));
      await stream.writeSSE({ data: JSON.stringify({ panels, plugins: loader.plugins.map(describePlugin) }) });
      await stream.sleep(REFRESH_MS);
    }
  }),
);
for (const [path, file, type] of [
  ['/', 'index.html', 'text/html'],
  ['/style.css', 'style.css', 'text/css'],
  ['/page.js', 'page.js', 'text/javascript'],
]) {
  const headers = {
    'content-type': `${type}; charset=utf-8`,
    'content-security-policy': "default-src 'self'; img-src data:",
  };
  app.get(path, async (c) => c.body(await readFile(new URL(`public/${file}`, import.meta.url)), 200, headers));
}

serve({ fetch: app.fetch, hostname: '127.0.0.1', port: Number(process.env.PORT ?? 3000) }, ({ port }) =>
  console.log(`The dashboard is at http://127.0.0.1:${port}/`),
).on('error', ({ message }) => {
  console.error(`${message}. Set PORT to a free port.`);
  process.exit(1);
});
