// Joins the arena to its mods.
import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { WasmManager } from 'plugbay/wasm';
import { Arena, Entity, Ship } from './arena.mjs';
import { gameClock } from './clock.mjs';
import { History } from './history.mjs';

export const arena = new Arena((event, data) => {
  const answers = loader.collect(event, data, { until: (value) => value === false });
  for (const { error } of answers) if (error) arena.report('bad', error.message);
  return answers.at(-1)?.value !== false;
});
const clock = gameClock(arena);
const makesRules = { grants: ['host:rules'] };
export const loader = new SimpleLoader({
  deterministic: { seed: 1 },
  clock,
  // Fuel stops a runaway at the same point on every machine. The deadline is far off, so that no stall reaches it.
  limits: { fuel: 2_000_000, timeoutMs: 5000, memoryMb: 16 },
  plugins: { gems: makesRules, jackpot: makesRules, vortex: makesRules },
});
export const history = new History(loader, arena);

export function advance() {
  arena.keepShips((id) => loader.getPlugin(id));
  history.record();
  clock.runDue();
  arena.advance();
}

function launch(color, pilot) {
  this.effect(() => arena.launch(this.plugin.info.bundle.id, color, pilot));
}
function defineItem(name, color, size, onPickup) {
  this.effect(() => arena.defineItem(name, { color, size, onPickup }), { key: name });
}

loader.context((ctx) => {
  for (const manager of [new LuaManager(), new JsManager(), new WasmManager()]) ctx.registerManager(manager);
  const rule = (...inputs) => ({ inputs, permission: 'rules' });
  ctx.registerClass(Entity, {
    fields: ['x', 'y'],
    methods: { angleTo: { inputs: [Entity] }, distanceTo: { inputs: [Entity] } },
    valid: (entity) => arena.find(entity.id) === entity,
    id: (entity) => entity.id,
    find: (id) => arena.find(id),
  });
  ctx.registerClass(Ship, { fields: ['vx', 'vy', 'score'], methods: { gem: {}, foe: {}, reward: rule('u8') } });
  ctx.registerClass(Arena, {
    fields: ['tick', 'gems'],
    methods: { spawn: rule('string', 'f64', 'f64'), setVortex: rule('f64', 'f64', 'f64') },
  });
  ctx.registerValue('arena', arena);
  ctx.registerFunction('launch', launch, { inputs: ['u32', 'function'] });
  ctx.registerFunction('defineItem', defineItem, rule('string', 'u32', 'u8', 'function'));
});

loader.on('fail', ({ error }) => arena.report('bad', error.message));
