// What `limits.fuel` and `deterministic` cost, against the same plugin without them. Their form is that of `RACES`.
import { createLoader, writeBundle } from './support.mjs';

const SOURCES = {
  lua: `function add(a, b) return a + b end
    local ships = {} for i = 1, 200 do ships[i] = { x = i, speed = 1 } end
    function tick(dt) for _, ship in ipairs(ships) do ship.x = (ship.x + ship.speed * dt + math.random()) % 640 end return #ships end`,
  js: `export const add = (a, b) => a + b;
    const ships = Array.from({ length: 200 }, (_, x) => ({ x, speed: 1 }));
    export function tick(dt) { for (const ship of ships) ship.x = (ship.x + ship.speed * dt + Math.random()) % 640; return ships.length; }`,
};
const LANGUAGES = { lua: 'Lua', js: 'JS' };
const OPTIONS = { fuel: { limits: { fuel: 1e6 } }, deterministic: { deterministic: { seed: 1 } } };
const WORK = { add: 'adds two numbers', tick: 'moves 200 ships' };

async function runner(format, name, options) {
  const loader = createLoader(options);
  const plugin = loader.getPluginByBundle(await loader.loadPluginNow(writeBundle('ships', format, SOURCES[format])));
  return () => plugin.callFunction(name, [4, 6]);
}

export const DETERMINISM_RACES = Object.entries(OPTIONS).flatMap(([option, options]) =>
  Object.entries(LANGUAGES).flatMap(([format, language]) =>
    Object.entries(WORK).map(([name, words]) => ({
      name: `${language} ${words}, with ${option}`,
      target: 0.95,
      runners: async () => ({ plugbay: await runner(format, name, options), without: await runner(format, name) }),
    })),
  ),
);
