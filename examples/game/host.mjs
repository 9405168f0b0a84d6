import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { WasmManager } from 'plugbay/wasm';
import { Arena, Entity, Ship } from './arena.mjs';
import { startServer } from './server.mjs';

const TICK_MS = 1000 / 60;
const MAX_CATCH_UP_MS = 250;

const makesRules = { grants: ['host:rules'] };
const loader = new SimpleLoader({
  // A runaway holds the game for this long, once. Less would also stop sound mods when the machine stalls.
  limits: { timeoutMs: 200, memoryMb: 16 },
  plugins: { gems: makesRules, jackpot: makesRules, vortex: makesRules },
});
const arena = new Arena((event, data) => {
  const answers = loader.collect(event, data, { until: (value) => value === false });
  for (const { error } of answers) if (error) arena.report('bad', error.message);
  return answers.at(-1)?.value !== false;
});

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
    valid: (entity) => !entity.isGone,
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

loader.on('reload', ({ bundle }) => arena.report('good', `${bundle.id} was reloaded`));
loader.on('unload', ({ bundle }) => arena.removeShip(bundle.id));
loader.on('fail', ({ error }) => arena.report('bad', error.message));
await loader.watch(new URL('mods', import.meta.url));

const send = startServer(Number(process.env.PORT ?? 3000));
let due = performance.now();
(function loop() {
  due = Math.max(due, performance.now() - MAX_CATCH_UP_MS);
  for (const now = performance.now(); due <= now; due += TICK_MS) {
    arena.advance();
    const mods = loader.plugins.map(({ info, state }) => ({ id: info.bundle.id, format: info.bundle.format, state }));
    send({ ...arena.frame(), mods });
  }
  setTimeout(loop, Math.max(due - performance.now(), 1));
})();
