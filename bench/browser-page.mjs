// The page's side of browser.mjs.
import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { LuaFactory } from 'wasmoon';

const ROUNDS = 9;
const ROUND_MS = 100;
const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
const round = (number) => Number(number.toPrecision(2));
const add = (a, b) => a + b;

function createLoader(isolation) {
  const loader = new SimpleLoader({ log() {}, isolation, limits: { timeoutMs: 60_000 } });
  loader.context((context) => {
    for (const manager of [new LuaManager(), new JsManager()]) context.registerManager(manager);
    context.registerFunction('add', add);
  });
  return loader;
}

let count = 0;
const load = async (loader, format, files) =>
  loader.getPluginByBundle(await loader.loadPluginNow({ name: `p${count++}-v1.0.0.${format}`, files }));

function microsecondsFor(work) {
  const start = performance.now();
  let runs = 0;
  for (; performance.now() - start < ROUND_MS; runs += 20) for (let run = 0; run < 20; run++) work();
  return ((performance.now() - start) * 1000) / runs;
}

async function calls() {
  const source = `function sum(a, b) return a + b end function echo(x) return x end
    function ask(n) local total = 0 for i = 1, n do total = add(total, 1) end return total end`;
  const plugin = await load(createLoader(), 'lua', { 'main.lua': source });
  const peer = await new LuaFactory('/glue.wasm').createEngine({ enableProxy: false });
  peer.global.set('add', add);
  await peer.doString(source);
  const records = Array.from({ length: 100 }, (_, id) => ({ id, name: `unit ${id}`, hp: id / 2 }));
  const rows = [
    ['a call into Lua', 'sum', [1, 2], 1],
    ['a call from Lua to the host', 'ask', [100], 100],
    ['100 records into Lua and back', 'echo', [records], 1],
  ];
  return rows.map(([work, name, args, share]) => {
    const theirs = peer.global.get(name);
    const times = Array.from({ length: ROUNDS }, () => [
      microsecondsFor(() => plugin.callFunction(name, args)) / share,
      microsecondsFor(() => theirs(...args)) / share,
    ]);
    const [ours, peers] = [0, 1].map((side) => median(times.map((pair) => pair[side])));
    return { work, 'plugbay, µs': round(ours), 'wasmoon, µs': round(peers), ratio: round(peers / ours) };
  });
}

async function runaways() {
  const timeoutMs = 20;
  const sources = { lua: 'function run() while true do end end', js: 'export function run() { for (;;); }' };
  const rows = [];
  for (const [format, source] of Object.entries(sources)) {
    const loader = createLoader();
    const late = [];
    for (let run = 0; run < 30; run++) {
      const plugin = await load(loader, format, { [`main.${format}`]: source });
      const start = performance.now();
      await plugin
        .callFunctionAsync('run', [], { timeoutMs })
        .catch(() => late.push(performance.now() - start - timeoutMs));
    }
    rows.push({ format, 'late, median ms': round(median(late)), 'late, worst ms': round(Math.max(...late)) });
  }
  return rows;
}

async function loads() {
  const typed = Array.from({ length: 200 }, (_, n) => `export function f${n}(a: number): number { return a * ${n}; }`);
  const schema = '[config]\nproperties.speed = { type = "integer", minimum = 1, default = 5 }';
  const rows = [];
  for (const [plugin, format, files] of [
    ['plain Lua', 'lua', { 'main.lua': 'x = 1' }],
    ['plain JavaScript', 'js', { 'main.js': 'export const x = 1;' }],
    ['200 lines of TypeScript', 'js', { 'main.ts': typed.join('\n') }],
    ['Lua with a schema', 'lua', { 'main.lua': 'x = 1', 'config.toml': schema }],
  ]) {
    const loader = createLoader();
    const times = [];
    for (let run = 0; run <= ROUNDS; run++) {
      const start = performance.now();
      await load(loader, format, files);
      times.push(performance.now() - start);
    }
    rows.push({ plugin, 'first load, ms': round(times[0]), 'later loads, ms': round(median(times.slice(1))) });
  }
  return rows;
}

/** The longest time between two frames while `work` runs. */
async function longestFrame(work) {
  const nextFrame = () => new Promise(requestAnimationFrame).then(() => performance.now());
  let isDone = false;
  let longest = 0;
  let last = await nextFrame();
  const done = work().finally(() => {
    isDone = true;
  });
  while (!isDone || longest === 0) {
    const now = await nextFrame();
    longest = Math.max(longest, now - last);
    last = now;
  }
  await done;
  return longest;
}

async function workers() {
  const source = `export function compute(ms) { for (const end = Date.now() + ms; Date.now() < end; ); }
    export function ask(n) { for (let i = 0; i < n; i++) api.host.add(i, 1); }`;
  const CALLS = 2000;
  const rows = [];
  for (const isolation of ['worker', 'none']) {
    const loader = createLoader(isolation);
    const plugin = await load(loader, 'js', { 'main.js': source });
    const idleFrame = await longestFrame(() => new Promise((wake) => setTimeout(wake, 2000)));
    const frame = await longestFrame(() => plugin.callFunctionAsync('compute', [2000]));
    const start = performance.now();
    for (let call = 0; call < CALLS; call++) await plugin.callFunctionAsync('ask', [0]);
    const middle = performance.now();
    await plugin.callFunctionAsync('ask', [CALLS]);
    rows.push({
      isolation,
      'longest frame in 2 s of work, ms': round(frame),
      'and when idle': round(idleFrame),
      target: isolation === 'none' ? 'none' : `50 ms${frame > 50 ? ', missed' : ''}`,
      'an empty call, µs': round(((middle - start) * 1000) / CALLS),
      'a call to the host, µs': round(((performance.now() - middle) * 1000) / CALLS),
    });
    await loader.stop();
  }
  return rows;
}

async function capacity() {
  const loader = createLoader();
  for (let plugins = 0; plugins < 5000; plugins++) {
    const { code } = await load(loader, 'lua', { 'main.lua': 'x = 1' }).catch((error) => error);
    if (code) return [{ plugins, 'the next one': code }];
  }
  return [{ plugins: 5000 }];
}

export const MEASURES = { calls, runaways, loads, workers, capacity };
