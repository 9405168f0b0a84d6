// Runs the match in real time, and takes the player's commands between its ticks.
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { TICK_MS } from './clock.mjs';
import { advance, arena, history, loader } from './game.mjs';
import { load, save } from './saves.mjs';
import { startServer } from './server.mjs';

const MAX_CATCH_UP_MS = 250;
const SAVE_FILE = fileURLToPath(new URL('match.save', import.meta.url));

const orders = [];
let isObeying = false;

/** Gives a function that does `work` before the next tick, and then says whether it succeeded. */
const command = (work, done) => (argument) => new Promise((answer) => orders.push({ work, done, argument, answer }));

async function obey({ work, done, argument, answer }) {
  isObeying = true;
  try {
    await work(argument);
    arena.report('good', `${done} at tick ${arena.tick}`);
    answer(true);
  } catch (error) {
    arena.report('bad', error.message);
    answer(false);
  }
  isObeying = false;
}

function showMod({ info: { bundle }, state }) {
  return { id: bundle.id, format: bundle.format, state, canRevive: history.canRevive(bundle.id) };
}

// A load reloads every mod, which is no news.
loader.on('reload', ({ bundle }) => isObeying || arena.report('good', `${bundle.id} was reloaded`));
await loader.watch(new URL('mods', import.meta.url));

const send = startServer(Number(process.env.PORT ?? 3000), {
  save: command(() => save(SAVE_FILE), 'Saved'),
  load: command(() => load(SAVE_FILE), 'Loaded'),
  rewind: command((tick) => history.rewind(Number.parseInt(tick, 10)), 'Playing on'),
  revive: command((id) => history.revive(id), 'Revived'),
});

for (let due = performance.now(); ; await sleep(Math.max(due - performance.now(), 1))) {
  while (orders.length > 0) await obey(orders.shift());
  due = Math.max(due, performance.now() - MAX_CATCH_UP_MS);
  for (const now = performance.now(); due <= now; due += TICK_MS) {
    advance();
    send({ ...arena.frame(), mods: loader.plugins.map(showMod), past: history.range });
  }
}
