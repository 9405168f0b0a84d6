// What a test runs in a browser, and for comparison on Node. Each takes and gives JSON, with bytes.
import { DataManager, inspectSave, openBundle, packBundle, readBundleFiles, SimpleLoader, unpackBundle } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { NodeManager } from 'plugbay/node';
import { WasmManager } from 'plugbay/wasm';

export const toText = (value) =>
  JSON.stringify(value, function (key, part) {
    if (!(this[key] instanceof Uint8Array)) return part;
    return { base64: btoa(Array.from(this[key], (byte) => String.fromCharCode(byte)).join('')) };
  });
export const fromText = (text) =>
  JSON.parse(text, (_, part) =>
    part?.base64 === undefined ? part : Uint8Array.from(atob(part.base64), (c) => c.charCodeAt(0)),
  );

export const managerFor = (engine, modules) =>
  engine === 'js' ? new JsManager({ modules }) : engine === 'wasm' ? new WasmManager() : new LuaManager({ engine });

class Cow {
  name = 'cow';
}

async function withLoader({ engine = 'lua54', modules, ...options }, work) {
  const loader = new SimpleLoader({ log() {}, ...options, limits: { timeoutMs: 60_000, ...options.limits } });
  const cow = new Cow();
  loader.context((context) => {
    for (const each of [engine, 'js', 'wasm']) context.registerManager(managerFor(each, modules));
    context.registerManager({
      format: 'txt',
      loadPlugin() {},
      worker: () => ({ module: new URL('/txt.js', location.href) }),
    });
    context.registerClass(Cow, { fields: { name: 'string' }, id: () => 1, find: () => cow });
    context.registerFunction('cow', () => cow);
    context.registerFunction('sleep', (ms) => new Promise((wake) => setTimeout(wake, ms)), { async: true });
    context.registerFunction('each', (list, fn) => list.map((item) => fn(item)), { functions: 'borrow' });
    context.registerFunction('slowDouble', (n) => new Promise((wake) => setTimeout(wake, 1, n * 2)), { async: true });
    context.registerFunction('never', () => new Promise(() => {}), { async: true });
  });
  try {
    return await work(loader, async (path) => loader.getPluginByBundle(await loader.loadPluginNow(path)));
  } finally {
    await loader.stop();
  }
}

const outcomeOf = async (work) => {
  try {
    return { value: await work() };
  } catch ({ code, message, guestStack }) {
    return { code, message, guestStack };
  }
};

async function inTurn(items, work) {
  const results = [];
  for (const item of items) results.push(await work(item));
  return results;
}

/** Loads each list of bundles into a loader of its own, and calls a function of the last. */
export const calls = (cases) =>
  inTurn(cases, ({ bundles, name = 'get', args = [], options = {}, timeoutMs }) =>
    outcomeOf(() =>
      withLoader(options, async (_, load) =>
        (await inTurn(bundles, load)).at(-1).callFunctionAsync(name, args, { timeoutMs }),
      ),
    ),
  );

/** Opens another page, which then asks for the next job. */
export function goTo(url) {
  location.href = url;
  return new Promise(() => {});
}

export const droppedFile = () => calls([{ bundles: [new File(['x = 1'], 'a-v1.0.0.lua')] }]);

/** Loads a module with 9 MB of data, and then `next`. */
export function afterLargeModule(next) {
  const size = 9_000_000;
  const leb = (n) => [(n & 127) | 128, ((n >> 7) & 127) | 128, ((n >> 14) & 127) | 128, n >> 21];
  const magic = [0, 97, 115, 109, 1, 0, 0, 0];
  const memory = [5, 4, 1, 0, 200, 1];
  const head = [...magic, ...memory, 11, ...leb(size + 9), 1, 0, 65, 0, 11, ...leb(size)];
  const bytes = new Uint8Array(head.length + size).fill(1);
  bytes.set(head);
  return withLoader({}, (_, load) =>
    inTurn([{ name: 'large-v1.0.0.wasm', bytes }, next], (bundle) => outcomeOf(async () => (await load(bundle)).state)),
  );
}

export const fileLists = (zips) =>
  inTurn(zips, async (bytes) => {
    const { value, code } = await outcomeOf(() => readBundleFiles({ name: 'a-v1.0.0.lua.zip', bytes }));
    return code ?? value.list().map((path) => [path, value.read(path).join()]);
  });

export const manageMods = (bundles) =>
  withLoader({}, async (loader) => {
    loader.context((ctx) => ctx.registerManager(new DataManager()));
    const opened = await Promise.all(bundles.map(openBundle));
    const { order, problems } = await loader.plan(opened);
    const { failed } = await loader.loadPlugins(opened);
    return {
      order: order.map(({ id }) => id),
      details: problems.map(({ details }) => details),
      locations: failed.flatMap(({ error }) => error.location?.line ?? []),
      art: loader.files.readText('art/a.txt'),
      saved: inspectSave((await loader.save({ format: 2 })).bytes).plugins,
    };
  });

export const runaways = ({ engine, cases }) =>
  withLoader({ engine }, async (loader, load) => {
    const neighbour = await load({ name: 'neighbour-v1.0.0.lua', files: { 'main.lua': 'function ok() return 1 end' } });
    return inTurn(cases, async ({ name, bundle }) => {
      const plugin = await load(bundle);
      const { code } = await outcomeOf(() => plugin.callFunctionAsync('run', [], { timeoutMs: 40 }));
      const found = [name, code, plugin.state, neighbour.callFunction('ok')];
      await loader.unregisterPlugin('test');
      return found;
    });
  });

/** A deterministic game: from a save if there is one, with a reload and a rewind on the way. */
export const play = ({ bundles, save }) =>
  withLoader(
    { deterministic: { seed: 7 }, limits: { fuel: 1e9 }, clock: { now: () => 1e12, schedule: () => () => {} } },
    async (loader, load) => {
      const plugins = await inTurn(bundles, load);
      if (save) await loader.restore(save);
      const tick = () => plugins.map((plugin) => plugin.callFunction('tick'));
      const first = [tick(), tick()];
      await loader.reloadPlugin('a', { path: bundles[0] });
      const checkpoint = loader.checkpoint();
      const ahead = tick();
      loader.rewind(checkpoint);
      const again = tick();
      return { first, ahead, again, digest: loader.checkpoint().digest(), save: (await loader.save()).bytes };
    },
  );

export const whatNeedsNode = () =>
  withLoader({ plugins: { far: { isolation: 'process' } } }, async (loader, load) => {
    const lua = (id, code) => ({ name: `${id}-v1.0.0.lua`, files: { 'main.lua': code } });
    const plugin = await load(
      lua('a', 'function fs() return api.fs.read("data/a") end function env() return api.env("HOME") end'),
    );
    const attempts = {
      loadDirectory: () => loader.loadDirectory('mods'),
      folder: () => load('mods/b-v1.0.0.lua/'),
      watch: () => loader.watch('mods'),
      isolation: () => load(lua('far', '')),
      fs: () => plugin.callFunction('fs'),
      env: () => plugin.callFunction('env'),
      NodeManager: () => new NodeManager({ trust: true }),
      packBundle: () => packBundle('a', 'b'),
      unpackBundle: () => unpackBundle('a', 'b'),
    };
    return Object.fromEntries(
      await inTurn(Object.entries(attempts), async ([name, work]) => [name, await outcomeOf(work)]),
    );
  });

/** Loads plugins until one is refused, and then restores them all. */
export const fill = () =>
  withLoader({}, async (loader, load) => {
    const sources = {
      lua: 'local n function on_load(_, s) n = s or 0 end function on_save() return n end function bump() n = n + 1 return n end',
      js: 'let n; export function onLoad(_, s) { n = s ?? 0; } export const onSave = () => n, bump = () => ++n;',
    };
    const plugins = [];
    let refusal = {};
    while (!refusal.code && plugins.length < 2000) {
      const format = plugins.length % 2 ? 'js' : 'lua';
      const bundle = { name: `p${plugins.length}-v1.0.0.${format}`, files: { [`main.${format}`]: sources[format] } };
      refusal = await outcomeOf(async () => plugins.push(await load(bundle)));
    }
    const bump = () => [...new Set(plugins.map((plugin) => plugin.callFunction('bump')))];
    const first = bump();
    const { bytes } = await loader.save();
    bump();
    await loader.restore(bytes);
    return { ...refusal, count: plugins.length, first, restored: bump() };
  });
