// Exact saves against the loads and checkpoints that they are made of. Their form is that of `RACES`.
import { openBundle } from 'plugbay';
import { createLoader, writeBundle } from './support.mjs';

const MODS = 20;
const LANGUAGES = { lua: 'Lua', js: 'JS' };
const KEEPERS = {
  lua: 'local units = {} function fill(count) for id = 1, count do units[id] = { id = id, name = "unit " .. id } end end',
  js: 'const units = []; export function fill(count) { for (let id = 0; id < count; id++) units.push({ id, name: "unit " + id }); }',
};

/** About 100 KB of functions, as a plugin with a library in it has. */
function largeSource() {
  const rule = (n) => `function rule${n}(order) {
  const total = order.lines.reduce((sum, { price, count }) => sum + price * count, ${n});
  if (total > ${n * 3} && order.country !== 'rule ${n}') return { id: ${n}, discount: Math.round(total / 10) };
  return undefined;
}`;
  const numbers = Array.from({ length: 400 }, (_, n) => n);
  return `${numbers.map(rule).join('\n')}\nconst rules = [${numbers.map((n) => `rule${n}`)}];
    export const price = (order) => rules.map((each) => each(order));`;
}

async function continueAgainstLoad() {
  const bundle = await openBundle(writeBundle('large', 'js', largeSource()));
  async function start(options) {
    const loader = createLoader({ exactSaves: true });
    await loader.loadPlugins([bundle], options);
    return loader;
  }
  const { bytes } = await (await start()).save();
  return {
    plugbay: async () => (await start({ restore: bytes, exact: true })).stop(),
    'loading it': async () => (await start()).stop(),
  };
}

async function filled(format, mods, units) {
  const loader = createLoader({ exactSaves: true, limits: { timeoutMs: 60_000 } });
  await loader.loadPlugins(Array.from({ length: mods }, (_, n) => writeBundle(`mod${n}`, format, KEEPERS[format])));
  for (const plugin of loader.plugins) plugin.callFunction('fill', [units]);
  return loader;
}

async function saveAgainstCheckpoint(format) {
  const loader = await filled(format, MODS, 20);
  return { plugbay: async () => void (await loader.save()), 'their checkpoint': () => loader.checkpoint().release() };
}

async function againstSmaller(format) {
  const saveAndContinue = async (loader) => void (await loader.restore((await loader.save()).bytes, { exact: true }));
  const large = await filled(format, 1, 100_000);
  const small = await filled(format, 1, 10_000);
  async function tenTimes() {
    for (let times = 0; times < 10; times++) await saveAndContinue(small);
  }
  return { plugbay: () => saveAndContinue(large), 'a tenth, ten times': tenTimes };
}

export const IMAGE_RACES = [
  { name: 'continue a JS plugin of 100 KB', target: 5, runners: continueAgainstLoad },
  ...Object.entries(LANGUAGES).flatMap(([format, language]) => [
    { name: `exact save of ${MODS} ${language} mods, compressed`, runners: () => saveAgainstCheckpoint(format) },
    {
      name: `exact save and restore at scale in ${language}`,
      target: 10 / 12,
      rounds: 7,
      runners: () => againstSmaller(format),
    },
  ]),
];
