import { SimpleLoader } from 'plugbay';
import { JsManager } from 'plugbay/js';
import { LuaManager } from 'plugbay/lua';
import { WasmManager } from 'plugbay/wasm';
import { Arena } from './arena.mjs';
import { startServer } from './server.mjs';

const TICK_MS = 1000 / 60;
const MAX_CATCH_UP_MS = 250;
/** A runaway holds the game for this long, once. Less would also stop sound mods when the machine stalls. */
const IN_A_TICK = { timeoutMs: 100 };

const arena = new Arena();
const makesRules = { grants: ['host:rules'] };
const loader = new SimpleLoader({
  limits: { timeoutMs: 1000, memoryMb: 16 },
  plugins: { gems: makesRules, vortex: makesRules },
});

loader.context((ctx) => {
  for (const manager of [new LuaManager(), new JsManager(), new WasmManager()]) ctx.registerManager(manager);
  const numbers = (count) => Array(count).fill('f64');
  ctx.registerRequest('color', { output: 'u32', optional: true });
  ctx.registerRequest('steer', { inputs: numbers(6), output: 'f64', optional: true });
  ctx.registerRequest('rule', { inputs: ['u32', 'u32'], optional: true });

  function fire(angle) {
    arena.fire(this.plugin.info.bundle.id, angle);
  }
  ctx.registerFunction('fire', fire, { inputs: numbers(1) });
  ctx.registerFunction('angle', (dx, dy) => Math.atan2(dy, dx), { inputs: numbers(2), output: 'f64' });
  ctx.registerFunction('spawnGem', (...args) => arena.spawnGem(...args), {
    inputs: [...numbers(2), 'u8'],
    permission: 'rules',
  });
  ctx.registerFunction('setVortex', (...args) => arena.setVortex(...args), { inputs: numbers(3), permission: 'rules' });
});

const news = [];
function report(kind, text) {
  // A mod that fails in every tick is reported once in five seconds.
  const isRepeat = kind === 'bad' && news.some((item) => item.text === text && arena.tick - item.tick < 300);
  if (!isRepeat) news.push({ kind, text, tick: arena.tick });
  if (news.length > 4) news.shift();
}
loader.on('reload', ({ bundle }) => report('good', `${bundle.id} was reloaded`));
loader.on('unload', ({ bundle }) => arena.ships.delete(bundle.id));
loader.on('fail', ({ error }) => report('bad', error.message));
await loader.watch(new URL('mods', import.meta.url));

function fly(plugin) {
  const ship = arena.shipOf(plugin.info.bundle.id);
  try {
    if (plugin.implements('color')) ship.color = plugin.callRequest('color', [], IN_A_TICK);
    arena.steer(ship, plugin.callRequest('steer', arena.viewFrom(ship), IN_A_TICK));
  } catch (error) {
    // The mod misses its turn. If it ran out of time or memory, the loader has stopped it.
    report('bad', error.message);
  }
}

function tick() {
  for (const answer of loader.callRequest('rule', [arena.tick, arena.gems.length], IN_A_TICK))
    if (!answer.ok) report('bad', answer.error.message);
  for (const plugin of loader.plugins) if (plugin.implements('steer')) fly(plugin);
  for (const ship of arena.ships.values()) ship.isFlying = loader.getPlugin(ship.id)?.implements('steer') ?? false;
  arena.advance();
}

const send = startServer(Number(process.env.PORT ?? 3000));
let due = performance.now();
(function loop() {
  due = Math.max(due, performance.now() - MAX_CATCH_UP_MS);
  for (const now = performance.now(); due <= now; due += TICK_MS) {
    tick();
    const mods = loader.plugins.map(({ info, state }) => ({ id: info.bundle.id, format: info.bundle.format, state }));
    send({ ...arena, ships: [...arena.ships.values()], mods, news });
  }
  setTimeout(loop, Math.max(due - performance.now(), 1));
})();
