import { expect, onTestFinished, test } from 'vitest';
import { createGame } from '../../examples/game/game.mjs';
import { load, save } from '../../examples/game/saves.mjs';

async function newGame() {
  const game = createGame({ log() {} });
  onTestFinished(() => game.loader.stop());
  await game.loader.loadDirectory(new URL('../../examples/game/mods', import.meta.url));
  return game;
}

function play({ advance, arena, loader }, ticks) {
  for (let tick = 0; tick < ticks; tick++) advance();
  using checkpoint = loader.checkpoint();
  return { world: arena.snapshot().state, mods: checkpoint.digest() };
}

// Runaway is stopped between these two ticks.
test.each([
  [100, 'loaded'],
  [300, 'failed'],
])('after a load of a save from tick %i, the same match plays on', async (tick, state) => {
  let text = '';
  const store = { read: () => text, write: (given) => (text = given) };
  const [game, other] = [await newGame(), await newGame()];
  play(game, tick);
  expect(game.loader.getPlugin('runaway').state).toBe(state);
  await save(game, store);
  expect(game.arena.frame().news.filter(({ text }) => text.includes('exactly'))).toEqual([]);
  const expected = play(game, 200);
  for (const each of [game, other]) {
    await load(each, store);
    expect(play(each, 200)).toEqual(expected);
  }
});
