import { join } from 'node:path';
import { expect, test } from 'vitest';
import { finish, ROOT, start } from '../support/command.js';

const SCRIPT = join(ROOT, 'test/examples/play-game.mjs');
/** Set SECOND_NODE to the path of another Node, to compare the two. */
const SECOND_NODE = process.env.SECOND_NODE || process.execPath;

async function play(node, troubles, env) {
  const { code, stdout, stderr } = await finish(start(node, ['--expose-gc', SCRIPT, '10000', ...troubles], { env }));
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

test('10,000 ticks of the game give the same digests in another zone and locale, stalled and rewound at random', {
  timeout: 180_000,
}, async () => {
  const SEED = process.env.SEED ?? String(1 + Math.floor(Math.random() * 1e9));
  const [calm, troubled] = await Promise.all([
    play(process.execPath, [], { TZ: 'America/St_Johns', LC_ALL: 'en_US.UTF-8' }),
    play(SECOND_NODE, ['stall', 'rewind'], { TZ: 'Asia/Tokyo', LC_ALL: 'tr_TR.UTF-8', SEED }),
  ]);
  expect(troubled.digests, `SEED=${SEED}, ${calm.node} against ${troubled.node}`).toEqual(calm.digests);

  expect([calm, troubled]).toMatchObject([
    { timeZone: 'America/St_Johns', locale: 'en-US', faults: 3 },
    { timeZone: 'Asia/Tokyo', locale: 'tr-TR' },
  ]);
  expect(new Set(Object.values(calm.digests).flatMap(Object.values)).size).toBe(20);
  expect(Math.min(...calm.scores, troubled.stalls, troubled.rewinds)).toBeGreaterThan(0);
  expect(troubled.faults).toBeGreaterThan(calm.faults);
});
