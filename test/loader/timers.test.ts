import { describe, expect, test } from 'vitest';
import { manualClock, steadyDeadlines } from '../support/clocks.js';
import { createHost, METERED } from '../support/host.js';

const TICKER = {
  lua: `function start()
    api.set_interval(function() note("tick") end, 16)
    api.set_timeout(function() note("alarm") end, 70)
  end`,
  js: `export function start() {
    api.setInterval(() => note("tick"), 16);
    api.setTimeout(() => note("alarm"), 70);
  }`,
};

/** `play` runs frames without a turn of the event loop. Each takes the host 3 ms of real time. */
async function createGame(target, options = {}) {
  const time = steadyDeadlines({ isHeld: true });
  const clock = manualClock();
  const notes = [];
  const functions = { note: (text) => void notes.push(text) };
  const { loader, load } = createHost(target, { clock, functions, ...options });
  (await load(TICKER)).callFunction('start');
  const play = (frames) => {
    for (let frame = 0; frame < frames; frame++) {
      clock.advance(16);
      time.skip(3);
    }
  };
  return { loader, clock, notes, play };
}

describe.each(METERED)('timers in $name, when the host plays many frames at once', (target) => {
  test('are put off after 5 ms, and then run in order with one tick of an interval', async () => {
    const { notes, play } = await createGame(target);
    play(6);
    expect(notes).toEqual(['tick', 'tick']);
    await expect.poll(() => notes).toEqual(['tick', 'tick', 'tick', 'alarm']);
  });

  test('are not lost or run twice by a rewind to a moment when they were put off', async () => {
    const { loader, clock, notes, play } = await createGame(target);
    play(6);
    loader.rewind(loader.checkpoint());
    notes.length = 0;
    clock.advance(0);
    await expect.poll(() => notes).toEqual(['tick', 'alarm']);
  });

  test('all run in their frame in a deterministic loader', async () => {
    const { notes, play } = await createGame(target, { deterministic: { seed: 1 } });
    play(6);
    expect(notes).toEqual(['tick', 'tick', 'tick', 'tick', 'alarm', 'tick', 'tick']);
  });
});
