// Checkpoints against plain copies of as much memory, and saves against V8's own format. Their form is that of `RACES`.
import { deserialize, serialize } from 'node:v8';
import { createLoader, writeBundle } from './support.mjs';

const MODS = 20;
const RING = 120;
const RECORDS = 100_000;
const LANGUAGES = { lua: 'Lua', js: 'JS' };
const SOURCES = {
  lua: `local state function on_load(_, saved) state = saved end function on_save() return state end
    function put(value) state = value end function get() return state end api.on("tick", get)
    function move() for _, unit in ipairs(state) do unit.x = unit.x + 1 unit.name = "at " .. unit.x end end`,
  js: `let state; export function onLoad(_, saved) { state = saved; } export const onSave = () => state;
    export function put(value) { state = value; } export const get = () => state; api.on("tick", get);
    export function move() { for (const unit of state) unit.name = "at " + ++unit.x; }`,
};
const records = (length) =>
  Array.from({ length }, (_, id) => ({ id, name: `unit ${id}`, x: id + 0.5, alive: id % 2 === 0 }));

async function smallMods(format) {
  const loader = createLoader();
  await loader.loadPlugins(Array.from({ length: MODS }, (_, n) => writeBundle(`mod${n}`, format, SOURCES[format])));
  for (const plugin of loader.plugins) plugin.callFunction('put', [records(20)]);
  const ring = Array.from({ length: RING }, () => loader.checkpoint());
  const blocks = () => Array.from({ length: MODS }, () => new Uint8Array(ring[0].bytes / MODS).fill(1));
  const memories = blocks();
  const copies = ring.map(blocks);
  let turn = 0;
  const next = () => ++turn % RING;
  const copyAll = (from, to) => from.forEach((block, index) => void to[index].set(block));
  const moveAll = () => loader.plugins.forEach((plugin) => void plugin.callFunction('move'));
  // Two frames in which every mod has changed every record. Hashing them in turn finds those changes each time.
  const frames = [0, 1].map(() => {
    moveAll();
    return loader.checkpoint();
  });
  function takeCheckpoint() {
    const oldest = next();
    ring[oldest].release();
    ring[oldest] = loader.checkpoint();
  }
  return {
    digest: { plugbay: () => void frames.reverse()[0].digest(), 'the checkpoint': takeCheckpoint },
    checkpoint: {
      plugbay: takeCheckpoint,
      'a plain copy': () => copyAll(memories, copies[next()]),
    },
    rewind: { plugbay: () => loader.rewind(ring[next()]), 'a plain copy': () => copyAll(copies[next()], memories) },
  };
}

async function keeper(format, count) {
  const loader = createLoader({ limits: { timeoutMs: 60_000, memoryMb: 512 } });
  const plugin = loader.getPluginByBundle(await loader.loadPluginNow(writeBundle('keeper', format, SOURCES[format])));
  plugin.callFunction('put', [records(count)]);
  return { plugin, saveAndRestore: async () => void (await loader.restore((await loader.save()).bytes)) };
}

async function againstV8(format) {
  const { saveAndRestore } = await keeper(format, RECORDS);
  const { plugin } = await keeper(format, RECORDS);
  const allowance = () => {
    let state = plugin.callFunction('get');
    for (let times = 0; times < 3; times++) state = deserialize(serialize(state));
    plugin.callFunction('put', [state]);
  };
  return { plugbay: saveAndRestore, "the copies, and V8's format three times": allowance };
}

async function againstSmaller(format) {
  const large = await keeper(format, RECORDS);
  const small = await keeper(format, RECORDS / 10);
  const tenTimes = async () => {
    for (let times = 0; times < 10; times++) await small.saveAndRestore();
  };
  return { plugbay: large.saveAndRestore, 'a tenth, ten times': tenTimes };
}

export const GAME_RACES = Object.entries(LANGUAGES).flatMap(([format, language]) => [
  ...['checkpoint', 'rewind', 'digest'].map((work) => ({
    name: `${work} ${MODS} ${language} mods`,
    target: 0.5,
    runners: async () => (await smallMods(format))[work],
  })),
  { name: `save and restore 100,000 records in ${language}`, target: 1, rounds: 7, runners: () => againstV8(format) },
  {
    name: `save and restore at scale in ${language}`,
    target: 10 / 12,
    rounds: 7,
    runners: () => againstSmaller(format),
  },
]);
