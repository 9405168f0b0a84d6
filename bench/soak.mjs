// Shows that memory levels off, and fails if it does not. Needs --expose-gc.
// `npm run soak -- callbacks` runs only the rows with that text in their names.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { createLoader, ENGINES, extismEcho, printMachine, writeBundle } from './support.mjs';

const [only = ''] = process.argv.slice(2);
const STAGES = 5;
/** What the last stage may hold beyond the second. The first is warm-up. */
const ALLOWED_GROWTH_MB = { process: 40, heap: 4, plugin: 1 };

const SOURCES = {
  lua: `function work(n, record) if n % 100 == 0 then error("odd " .. n) end if n % 100 == 1 then refuse() end return { echo(record), "text " .. n } end
    function slow(n) return later(n) end function spin() while true do end end
    function records() later() local t = {} for i = 1, 200000 do t[i] = { id = i, name = "r" .. i } end return #t end`,
  js: `export function work(n, record) { if (n % 100 === 0) throw new Error("odd " + n); if (n % 100 === 1) refuse(); return [echo(record), "text " + n]; }
    export const slow = async (n) => await later(n); export function spin() { for (;;); }
    export async function records() { await later(); return Array.from({ length: 200000 }, (_, id) => ({ id, name: "r" + id })).length; }`,
};
const functions = {
  echo: (value) => value,
  later: async (value) => value,
  refuse() {
    throw new Error('refused');
  },
};

const MOD_IN_JS = `let api, host, ring = [], undo;
  export function onLoad(given, state) { api = given; host = api.host; ring = state ?? []; for (let n = 0; n < 20; n++) host.define("base " + n, () => n); }
  export const onSave = () => ring;
  export function objects(n) { const unit = host.spawn(); unit.hp += 1; unit.pos = { x: unit.pos.x + n }; ring[n % 100] = unit; return unit.hit(1); }
  export function callbacks(n) { host.keep(n, () => n); undo?.(); undo = host.define("item " + n, () => n); return host.visit((unit) => unit.hp + n); }`;
const MOD_SOURCES = {
  lua: `local ring, undo
    function on_load(_, state) ring = state or {} for n = 0, 19 do define("base " .. n, function() return n end) end end
    function on_save() return ring end
    function objects(n) local unit = spawn() unit.hp = unit.hp + 1 unit.pos = { x = unit.pos.x + n } ring[n % 100 + 1] = unit return unit:hit(1) end
    function callbacks(n)
      keep(n, function() return n end)
      if undo then undo() end
      undo = define("item " .. n, function() return n end)
      return visit(function(unit) return unit.hp + n end)
    end`,
  js: MOD_IN_JS,
  node: MOD_IN_JS.replace(
    /export (?:function (\w+)|const (\w+) =)/g,
    (_, fn, value) => `;exports.${fn ?? value} =${fn ? ' function' : ''}`,
  ),
};

class Place {
  x = 0;
}

class Unit {
  hp = 10;
  pos = new Place();
  /** Gives a leaked unit a weight that shows. */
  cargo = Array(32).fill(0);

  hit(amount) {
    this.hp -= amount;
    return this.hp;
  }
}

/** Gives the registry that the plugin's effects fill. */
function registerModApi(context) {
  const kept = [];
  const items = new Map();
  context.registerClass(Place, { fields: ['x'], copy: ({ x }) => Object.assign(new Place(), { x }) });
  context.registerClass(Unit, { fields: { hp: { write: true }, pos: { type: Place, write: true } }, methods: ['hit'] });
  context.registerFunction('spawn', () => new Unit(), { output: Unit });
  context.registerFunction('visit', (visit) => visit.async(new Unit()), {
    inputs: ['function'],
    functions: 'borrow',
    async: true,
  });
  function keep(n, callback) {
    // Half are released, and half are left to the host's collector.
    if (n % 2 === 0) kept[n % 100]?.release();
    kept[n % 100] = callback;
  }
  function define(key, callback) {
    const apply = () => {
      items.set(key, callback);
      return () => items.delete(key);
    };
    return this.effect(apply, { key });
  }
  context.registerFunction('keep', keep, { inputs: ['u32', 'function'] });
  context.registerFunction('define', define, { inputs: ['string', 'function'], output: 'function' });
  return items;
}

async function expectFailure(code, work) {
  const error = await (async () => work())().catch((thrown) => thrown);
  if (error?.code !== code) throw new Error(`Expected ${code}, but got ${error}`);
}

async function measure(plugin) {
  for (let round = 0; round < 3; round++) {
    globalThis.gc();
    await sleep(20);
  }
  const { rss, heapUsed } = process.memoryUsage();
  return { process: rss / 2 ** 20, heap: heapUsed / 2 ** 20, plugin: (plugin?.stats().memoryBytes ?? 0) / 2 ** 20 };
}

async function soak(label, count, step, plugin, judged = Object.keys(ALLOWED_GROWTH_MB)) {
  if (!label.includes(only)) return;
  const stages = [];
  for (let n = 0; n < count; n++) {
    await step(n);
    if ((n + 1) % (count / STAGES) === 0) stages.push(await measure(plugin));
  }
  const grown = judged.filter((key) => stages.at(-1)[key] - stages[1][key] > ALLOWED_GROWTH_MB[key]);
  const series = Object.keys(ALLOWED_GROWTH_MB).map(
    (key) => `${key} ${stages.map((stage) => stage[key].toFixed(1)).join(' ')}`,
  );
  console.log(
    `${label}, ${count.toLocaleString('en')} times: ${grown.length > 0 ? `GROWS in ${grown}` : judged.length > 0 ? 'level' : 'measured only'}\n  MB: ${series.join(' | ')}`,
  );
  if (grown.length > 0) process.exitCode = 1;
}

printMachine();
for (const { name, format, engine } of ENGINES) {
  const loader = createLoader({ engine, functions, limits: { timeoutMs: 60_000 } });
  const path = writeBundle('soak', format, SOURCES[format]);
  const plugin = loader.getPluginByBundle(await loader.loadPluginNow(path));
  const call = (n) => plugin.callFunction('work', [n, { id: n, tags: ['a', 'b'] }]);

  await soak(
    `${name}: calls`,
    1_000_000,
    async (n) => {
      if (n % 100 < 2) await expectFailure('SCRIPT_ERROR', () => call(n));
      else if (n % 10 === 2) await plugin.callFunctionAsync('slow', [n]);
      else call(n);
      if (n % 1000 === 0) await nextTurn();
    },
    plugin,
  );
  // Lua collects when it likes, so what the plugin holds at any moment says nothing here.
  await soak(`${name}: 200,000 records after a wait`, 25, () => plugin.callFunctionAsync('records'), plugin, [
    'process',
    'heap',
  ]);
  await soak(`${name}: load and unload`, 2000, async (n) => {
    await loader.loadPluginNow(path);
    call(2);
    await expectFailure('SCRIPT_ERROR', () => call(0));
    if (n % 10 === 0) await expectFailure('TIMEOUT', () => plugin.callFunction('spin', [], { timeoutMs: 1 }));
    await loader.unloadPlugin('soak');
  });
  await loader.stop();
}

const ON_WORKERS = [ENGINES[0], ENGINES[2]].map((each) => ({
  ...each,
  name: `${each.name} on a worker`,
  isolation: 'worker',
}));
for (const { name, format, engine, isolation } of [...ENGINES, { name: 'Node', format: 'node' }, ...ON_WORKERS]) {
  const loader = createLoader({ engine, isolation, limits: format === 'node' ? {} : { timeoutMs: 60_000 } });
  let items;
  loader.context((context) => {
    items = registerModApi(context);
  });
  const plugin = loader.getPluginByBundle(await loader.loadPluginNow(writeBundle('mod', format, MOD_SOURCES[format])));
  const call = async (fn, n) => {
    await plugin.callFunctionAsync(fn, [n]);
    if (n % 1000 === 0) await nextTurn();
  };
  const [calls, reloads] = isolation ? [20_000, 50] : [250_000, 500];

  await soak(`${name}: objects`, calls, (n) => call('objects', n), plugin);
  // A guest collects functions in large batches, so its own memory swings. A worker's row is too short to span many.
  const judged = isolation ? [] : ['process', 'heap'];
  await soak(`${name}: callbacks and effects`, calls, (n) => call('callbacks', n), plugin, judged);
  await soak(`${name}: reload with objects, callbacks and effects`, reloads, async () => {
    for (let n = 0; n < 100; n++) await Promise.all([call('objects', n), call('callbacks', n)]);
    await loader.reloadPlugin('mod');
  });
  await loader.stop();
  if (items.size > 0) throw new Error(`${name} left ${items.size} effects applied.`);
}

{
  const loader = createLoader();
  const path = writeBundle('soak', 'wasm', await extismEcho());
  const plugin = loader.getPluginByBundle(await loader.loadPluginNow(path));
  const call = (n) =>
    n % 100 === 0
      ? expectFailure('SCRIPT_ERROR', () => plugin.callFunction('echo'))
      : plugin.callFunction('echo', [{ n }]);
  await soak('Extism: calls', 1_000_000, call, plugin);
  await soak('Extism: load and unload', 2000, async (n) => {
    await loader.loadPluginNow(path);
    await call(n);
    await loader.unloadPlugin('soak');
  });
  await loader.stop();
}

// Node never frees an ES module on the host's thread, so that row is a measurement and not a check.
const helper = `const table = ${JSON.stringify(Array.from({ length: 500 }, (_, n) => `entry number ${n}`))};`;
const MODULE = 'import table from "./helper.mjs"; export const size = () => table.length;';
for (const [kind, main, judged, isolation] of [
  ['CommonJS', 'const table = require("./helper.cjs"); exports.size = () => table.length;', ['heap']],
  ['ES modules', MODULE, []],
  ['ES modules on a worker', MODULE, ['process', 'heap'], 'worker'],
]) {
  const loader = createLoader({ isolation });
  const files = { 'helper.cjs': `${helper} module.exports = table;`, 'helper.mjs': `${helper} export default table;` };
  await loader.loadPluginNow(writeBundle('native', 'node', main, files));
  await soak(
    `Node, 10 KB of ${kind}: reload`,
    isolation ? 200 : 1000,
    () => loader.reloadPlugin('native'),
    undefined,
    judged,
  );
  await loader.stop();
}
