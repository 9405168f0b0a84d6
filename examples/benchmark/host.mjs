import { existsSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { WasmManager } from 'plugbay/wasm';

const WARM_UP_MS = 300;
const MEASURE_MS = 500;

const [target = fileURLToPath(new URL('plugins', import.meta.url)), name = 'fibonacci', json = '[15]'] =
  process.argv.slice(2);
const args = JSON.parse(json);

const loader = new SimpleLoader();
loader.context((ctx) => {
  for (const manager of [new LuaManager(), new JsManager(), new WasmManager()]) ctx.registerManager(manager);
});

/** Each call's time in microseconds, for as many calls as fit in `ms`. */
function sample(call, ms) {
  const times = [];
  for (let start = performance.now(), end = start + ms; times.length === 0 || start < end; start = performance.now()) {
    call();
    times.push((performance.now() - start) * 1000);
  }
  return times.sort((a, b) => a - b);
}

const round = (number) => Number(number.toPrecision(3));

async function measure(bundle) {
  // An engine is set up at its first load, so the load that is timed is a second one.
  const start = performance.now();
  await loader.reloadPlugin(bundle.id, { version: bundle.version });
  const loadMs = performance.now() - start;
  const plugin = loader.getPluginByBundle(bundle);
  const call = () => plugin.callFunction(name, args);
  const [first] = sample(call, 0);
  sample(call, WARM_UP_MS);
  const times = sample(call, MEASURE_MS);
  return {
    result: call(),
    'load ms': round(loadMs),
    'first µs': round(first),
    'median µs': round(times[times.length >> 1]),
    '99th µs': round(times[Math.floor(times.length * 0.99)]),
    'memory KB': Math.round(plugin.stats().memoryBytes / 1024),
  };
}

// The loader logs each bundle that fails, and the others are timed.
const isBundle = /-v\d+\.\d+\.\d+/.test(basename(resolve(target)));
const { loaded, failed } = await (isBundle || !existsSync(target)
  ? loader.loadPlugins([target])
  : loader.loadDirectory(target));
if (failed.length > 0) process.exitCode = 1;
const rows = {};
for (const bundle of loaded.filter((each) => loader.getPluginByBundle(each).implements(name))) {
  try {
    rows[bundle] = await measure(bundle);
  } catch (error) {
    console.error(error.message);
    process.exitCode = 1;
  }
}
if (Object.keys(rows).length > 0) console.table(rows);
else if (!process.exitCode) console.log(`No plugin there has a function ${name}. Name one after the path.`);
await loader.stop();
