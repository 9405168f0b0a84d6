// Races on the host's data: many objects' positions, and a data stage. Their form is that of `RACES`, but each peer is
// plugbay on an easier job, so a target of 1/7 means at most 7 times as long.
import { live } from 'plugbay';
import { createLoader, writeBundle } from './support.mjs';

const ENTITIES = 5000;
const MODS = 20;

class Vec2 {
  constructor(x, y) {
    this.x = x;
    this.y = y;
  }
}

class Entity {
  pos = new Vec2(0.5, 0.5);
}

const MOVERS = {
  lua: `local own, held = {}, nil
    for i = 1, ${ENTITIES} do own[i] = { pos = { x = 0.5, y = 0.5 } } end
    local function move(all)
      for i = 1, #all do local e = all[i] local p = e.pos e.pos = { x = p.x + 1, y = p.y } end
      return #all
    end
    function hold(all) held = all end
    function moveHeld() return move(held) end
    function moveOwn() return move(own) end
    function movePacked(xy) for i = 1, #xy, 2 do xy[i] = xy[i] + 1 end return xy end`,
  js: `const own = Array.from({ length: ${ENTITIES} }, () => ({ pos: { x: 0.5, y: 0.5 } }));
    let held;
    function move(all) {
      for (const e of all) { const p = e.pos; e.pos = { x: p.x + 1, y: p.y }; }
      return all.length;
    }
    export function hold(all) { held = all; }
    export const moveHeld = () => move(held), moveOwn = () => move(own);
    export function movePacked(xy) { for (let i = 0; i < xy.length; i += 2) xy[i] += 1; return xy; }`,
};

async function movers(format) {
  const loader = createLoader();
  loader.context((context) => {
    context.registerClass(Vec2, { fields: { x: 'f64', y: 'f64' }, copy: ({ x, y }) => new Vec2(x, y) });
    context.registerClass(Entity, { fields: { pos: { type: Vec2, write: true } } });
  });
  const plugin = loader.getPluginByBundle(await loader.loadPluginNow(writeBundle('movers', format, MOVERS[format])));
  plugin.callFunction('hold', [Array.from({ length: ENTITIES }, () => new Entity())]);
  const positions = new Float64Array(ENTITIES * 2).fill(0.5);
  return {
    plugbay: () => plugin.callFunction('moveHeld'),
    "the mod's own": () => plugin.callFunction('moveOwn'),
    'one Float64Array'() {
      positions.set(plugin.callFunction('movePacked', [positions]));
      return ENTITIES;
    },
  };
}

async function dataStage(format) {
  const loader = createLoader();
  loader.context((context) => context.registerRequest('data'));
  const source = (n) =>
    format === 'lua'
      ? `function data(raw) local item = raw.items.item${n} item.damage = item.damage + 1 end`
      : `export function data(raw) { raw.items.item${n}.damage += 1; }`;
  await loader.loadPlugins(Array.from({ length: MODS }, (_, n) => writeBundle(`mod${n}`, format, source(n))));
  const stage = (count) => {
    const prototypes = Array.from({ length: count }, (_, n) => [`item${n}`, { damage: 1, tags: ['iron'] }]);
    const raw = { items: Object.fromEntries(prototypes) };
    return () => {
      const before = raw.items.item0.damage;
      return loader.callRequest('data', [live(raw)]).every(({ ok }) => ok) && raw.items.item0.damage - before;
    };
  };
  return { plugbay: stage(3000), 'one of 30': stage(30) };
}

export const DATA_RACES = [
  ['Lua', 'lua', 7],
  ['JS', 'js', 12],
].flatMap(([language, format, slowdown]) => [
  {
    name: `${language} reads and writes e.pos on 5,000 host objects`,
    target: 1 / slowdown,
    runners: () => movers(format),
  },
  { name: `20 ${language} mods each patch one of 3,000 prototypes`, target: 1 / 1.5, runners: () => dataStage(format) },
]);
