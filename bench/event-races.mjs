// What the mods that do not want an event add to its cost. Their form is that of `RACES`.
import { defineEvent, record } from 'plugbay';
import { createLoader, writeBundle } from './support.mjs';

const MODS = 100;
const LANGUAGES = { lua: 'Lua', js: 'JS' };
const SOURCES = {
  lua: (name) => `local count = 0 api.on("died", function(event) count = count + event.loot end, { name = "${name}" })
    function total() return count end`,
  js: (name) => `let count = 0; api.on("died", (event) => { count += event.loot; }, { name: "${name}" });
    export const total = () => count;`,
};
const died = defineEvent('died', {
  type: record({ name: 'string', loot: 'i32' }),
  filters: { name: (event) => event.name },
});

async function emitter(format, mods) {
  const loader = createLoader();
  loader.context((context) => context.registerEvent(died));
  const names = Array.from({ length: mods }, (_, index) => `mod${index}`);
  await loader.loadPlugins(names.map((name) => writeBundle(name, format, SOURCES[format](name))));
  const data = { name: 'mod0', loot: 1 };
  loader.emit(died, data);
  const totals = loader.plugins.map((plugin) => plugin.callFunction('total'));
  if (totals.length !== mods || totals.filter(Boolean).length !== 1) throw new Error('Exactly one mod must hear it.');
  return () => loader.emit(died, data);
}

export const EVENT_RACES = Object.entries(LANGUAGES).map(([format, language]) => ({
  name: `an event that one of ${MODS} ${language} mods wants`,
  target: 1 / 1.5,
  runners: async () => ({ plugbay: await emitter(format, MODS), 'that mod alone': await emitter(format, 1) }),
}));
