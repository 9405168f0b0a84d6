import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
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

/** The last error of each bundle, by its file's name, until the bundle next loads. */
const failures = new Map();
loader.on('fail', ({ bundle, path, error }) => {
  const name = bundle ? `${bundle}` : basename(path);
  failures.set(name, { path, error: error.message });
});
for (const event of ['load', 'reload']) loader.on(event, ({ bundle }) => failures.delete(`${bundle}`));
await loader.watch(new URL('plugins', import.meta.url));

async function describePanel({ plugin, item: { title, handler } }) {
  const panel = { title, plugin: plugin.info.bundle.id };
  try {
    return { ...panel, ...Content.parse(await plugin.callFunctionAsync(handler)) };
  } catch (error) {
    return { ...panel, kind: 'error', message: error instanceof z.ZodError ? z.prettifyError(error) : error.message };
  }
}

/** The watcher unloads a plugin whose dependency has left the folder. That is no failure, so it has no error. */
function explainWait({ state, info }) {
  if (state !== 'registered') return undefined;
  const missing = info.dependencies.find(({ id, optional }) => !optional && loader.getPlugin(id)?.state !== 'loaded');
  return missing && `It needs ${missing.id}, and starts again when that is back.`;
}

function describePlugin(plugin) {
  const { bundle, dependencies } = plugin.info;
  return {
    ...bundle,
    name: `${bundle}`,
    state: plugin.state,
    ...plugin.stats(),
    error: explainWait(plugin) ?? failures.get(`${bundle}`)?.error,
    needs: dependencies.map((each) => ({ ...each, bundle: each.bundle?.toString() })),
  };
}

/** A bundle with a wrong name or a broken manifest never becomes a plugin. */
function describeRefused() {
  const known = new Set(loader.plugins.map(({ info }) => `${info.bundle}`));
  return [...failures]
    .filter(([name, { path }]) => !known.has(name) && existsSync(path))
    .map(([name, { error }]) => ({ name, state: 'failed', error }));
}

const app = new Hono();
app.get('/state', (c) =>
  streamSSE(c, async (stream) => {
    while (!stream.aborted) {
      const panels = await Promise.all(loader.extensions('panels').map(describePanel));
      const plugins = loader.plugins.map(describePlugin);
      await stream.writeSSE({ data: JSON.stringify({ panels, plugins, refused: describeRefused() }) });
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
