// Joins the arena to its mods.
import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { WasmManager } from 'plugbay/wasm';
import { Arena, Entity, Ship } from './arena.mjs';
import { gameClock } from './clock.mjs';
import { History } from './history.mjs';

/** `log` is the loader's. `onError` gets each error of a pilot, an item or a listener, and each failed load. */
export function createGame({ log, onError } = {}) {
  function complain(error) {
    arena.report('bad', error.message);
    onError?.(error);
  }
  function allows(event, data) {
    const answers = loader.collect(event, data, { until: (value) => value === false });
    for (const { error } of answers) if (error) complain(error);
    return answers.at(-1)?.value !== false;
  }

  const arena = new Arena(allows, complain);
  const clock = gameClock(arena);
  const makesRules = { grants: ['host:rules'] };
  const loader = new SimpleLoader({
    deterministic: { seed: 1 },
    exactSaves: true,
    clock,
    log,
    // Fuel stops a runaway at the same point on every machine. The deadline is far off, so that no stall reaches it.
    limits: { fuel: 2_000_000, timeoutMs: 5000, memoryMb: 16 },
    plugins: { gems: makesRules, jackpot: makesRules, vortex: makesRules },
  });
  loader.context((ctx) => registerApi(ctx, arena));
  loader.on('fail', ({ error }) => complain(error));
  const history = new History(loader, arena);

  function advance() {
    arena.keepShips((id) => loader.getPlugin(id) && loader.pluginOptions(id).enabled !== false);
    history.record();
    clock.runDue();
    arena.advance();
  }
  return { arena, loader, history, advance };
}

/** All that mods may use. */
function registerApi(ctx, arena) {
  function launch(color, pilot) {
    this.effect(() => arena.launch(this.plugin.info.bundle.id, color, pilot));
  }
  function defineItem(name, color, size, onPickup) {
    this.effect(() => arena.defineItem(name, { color, size, onPickup }), { key: name });
  }

  for (const manager of [new LuaManager(), new JsManager(), new WasmManager()]) ctx.registerManager(manager);
  const rule = (...inputs) => ({ inputs, permission: 'rules' });
  // The names are spelled out, since a minifier changes a class's own.
  ctx.registerClass(Entity, {
    name: 'Entity',
    fields: ['x', 'y'],
    methods: { angleTo: { inputs: [Entity] }, distanceTo: { inputs: [Entity] } },
    valid: (entity) => arena.find(entity.id) === entity,
    id: (entity) => entity.id,
    find: (id) => arena.find(id),
  });
  ctx.registerClass(Ship, {
    name: 'Ship',
    fields: ['vx', 'vy', 'score'],
    methods: { gem: {}, foe: {}, reward: rule('u8') },
  });
  ctx.registerClass(Arena, {
    name: 'Arena',
    fields: ['tick', 'gems'],
    methods: { spawn: rule('string', 'f64', 'f64'), setVortex: rule('f64', 'f64', 'f64') },
  });
  ctx.registerValue('arena', arena);
  // These two only make effects, so a load can call them again to bring those back.
  ctx.registerFunction('launch', launch, { inputs: ['u32', 'function'], replay: true });
  ctx.registerFunction('defineItem', defineItem, { ...rule('string', 'u32', 'u8', 'function'), replay: true });
}
