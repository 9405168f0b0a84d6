// How cost grows with the job, what an idle plugin takes, and a game's frame. Needs --expose-gc.
// With the argument "most", it loads plugins until the process can hold no more.
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { GCProfiler } from 'node:v8';
import { packBundle } from 'plugbay';
import { createLoader, median, printMachine, writeBundle } from './support.mjs';

const SOURCES = {
  lua: 'function echo(x) return x end function tick(unit) return unit.x + unit.speed end',
  js: 'export const echo = (x) => x; export const tick = (unit) => unit.x + unit.speed;',
};
const many = (count, format, depends = () => undefined) =>
  Array.from({ length: count }, (_, n) =>
    writeBundle(
      `p${n}`,
      format,
      SOURCES[format],
      depends(n) === undefined ? {} : { 'config.toml': `depends.p${depends(n)} = "1"` },
    ),
  );

async function collect() {
  for (let round = 0; round < 2; round++) {
    globalThis.gc();
    await sleep(30);
  }
}

/** `prepare` gives the work for a size, and that may give what cleans up after it. */
async function tenfold(label, small, prepare) {
  const works = [await prepare(small), await prepare(small * 10)];
  const times = [[], []];
  for (let round = 0; round < 4; round++) {
    for (const [index, work] of works.entries()) {
      await collect();
      const start = performance.now();
      const cleanUp = await work();
      if (round > 0) times[index].push(performance.now() - start);
      await cleanUp?.();
    }
  }
  const [less, more] = times.map(median);
  console.log(
    `${label}: ${small} in ${less.toFixed(0)} ms, ${small * 10} in ${more.toFixed(0)} ms, ${(more / less).toFixed(1)}×`,
  );
}

async function loadAll(paths, loader = createLoader()) {
  const { failed } = await loader.loadPlugins(paths);
  if (failed.length > 0) throw failed[0].error;
  return loader;
}

const loading = (depends) => (count) => {
  const paths = many(count, 'lua', depends);
  return () => loadAll(paths).then((loader) => () => loader.stop());
};

const records = (format) => async (count) => {
  const [plugin] = (await loadAll(many(1, format))).plugins;
  const list = Array.from({ length: count }, (_, id) => ({ id, name: `unit ${id}` }));
  return () => void plugin.callFunction('echo', [list]);
};

async function zipEntries(count) {
  const folder = writeBundle(
    `zip${count}`,
    'lua',
    '',
    Object.fromEntries(Array.from({ length: count }, (_, n) => [`${n}.txt`, `entry ${n}`])),
  );
  await packBundle(folder, `${folder}.zip`);
  return async () => void (await createLoader().registerPlugin(`${folder}.zip`));
}

async function idle(format) {
  const paths = many(550, format);
  const loader = await loadAll(paths.slice(0, 50));
  await collect();
  const before = process.memoryUsage().rss;
  await loadAll(paths.slice(50), loader);
  await collect();
  console.log(
    `An idle ${format} plugin: ${((process.memoryUsage().rss - before) / 500 / 1024).toFixed(0)} KB resident, with ${loader.plugins.length} loaded`,
  );
}

async function frame(format) {
  const FRAMES = 3000;
  const loader = await loadAll(many(100, format));
  loader.context((context) => context.registerRequest('tick', { inputs: ['map'], output: 'f64' }));
  const run = (n) => {
    const start = performance.now();
    if (loader.callRequest('tick', [{ id: n, x: 1.5, speed: 2, name: 'scout' }])[99].value !== 3.5)
      throw new Error('A wrong answer');
    return performance.now() - start;
  };
  for (let n = 0; n < 1000; n++) run(n);
  const profiler = new GCProfiler();
  const before = process.memoryUsage().heapUsed;
  profiler.start();
  const times = Array.from({ length: FRAMES }, (_, n) => run(n)).sort((a, b) => a - b);
  const freed = profiler
    .stop()
    .statistics.reduce(
      (sum, { beforeGC, afterGC }) => sum + beforeGC.heapStatistics.usedHeapSize - afterGC.heapStatistics.usedHeapSize,
      0,
    );
  const garbage = (process.memoryUsage().heapUsed - before + freed) / FRAMES / 1024;
  console.log(
    `A frame of 100 ${format} plugins: median ${(median(times) * 1000).toFixed(0)} µs, 99th percentile ${(times[FRAMES * 0.99] * 1000).toFixed(0)} µs, ${garbage.toFixed(0)} KB of garbage`,
  );
}

async function most() {
  const BATCH = 500;
  const loader = createLoader();
  for (let first = 0; first < 100_000; first += BATCH) {
    const start = performance.now();
    const paths = Array.from({ length: BATCH }, (_, n) => writeBundle(`p${first + n}`, 'lua', SOURCES.lua));
    const { loaded, failed } = await loader.loadPlugins(paths);
    const ms = (performance.now() - start) / BATCH;
    const megabytes = Math.round(process.memoryUsage().rss / 2 ** 20);
    console.log(`${first + loaded.length} alive, ${ms.toFixed(1)} ms a load, ${megabytes} MB resident`);
    if (failed.length > 0) return console.log(`${failed[0].error.code}: ${failed[0].error.message}`);
  }
}

const PARTS = {
  alone: () => tenfold('Lua plugins without dependencies', 100, loading()),
  chain: () =>
    tenfold(
      'Lua plugins in a chain',
      100,
      loading((n) => (n > 0 ? n - 1 : undefined)),
    ),
  fan: () =>
    tenfold(
      'Lua plugins in a fan',
      100,
      loading((n) => (n > 0 ? 0 : undefined)),
    ),
  luaRecords: () => tenfold('Records through Lua', 10_000, records('lua')),
  jsRecords: () => tenfold('Records through JS', 10_000, records('js')),
  zip: () => tenfold('Zip entries', 500, zipEntries),
  luaIdle: () => idle('lua'),
  jsIdle: () => idle('js'),
  luaFrame: () => frame('lua'),
  jsFrame: () => frame('js'),
};

const [part] = process.argv.slice(2);
if (part) await { ...PARTS, most }[part]();
else {
  printMachine();
  for (const name of Object.keys(PARTS))
    execFileSync(process.execPath, ['--expose-gc', fileURLToPath(import.meta.url), name], { stdio: 'inherit' });
}
