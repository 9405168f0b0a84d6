import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { inspectSave, PluginError } from 'plugbay';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { codeOf } from '../support/host.js';
import { bundles, newGame } from './game.mjs';
import { Section, saveOf, sectionsOf } from './save-parts.js';
import { BUSY_FRAMES, ids, LIBRARY, loadedGame, WASM } from './support.js';

const RUNS = Number(process.env.IMAGES ?? 40);
let [game, save, world] = [];

beforeAll(async () => {
  game = await loadedGame();
  BUSY_FRAMES.forEach(game.frame);
  world = game.world();
  save = (await game.loader.save()).bytes;
});
afterAll(() => game.loader.stop());

/** The save, with `change` applied to the image of one mod. */
function changed(id, change) {
  return saveOf(sectionsOf(save).map((section) => (section.id === id ? { ...section, ...change(section) } : section)));
}

function withWord(memory, index, value) {
  const copy = Buffer.from(memory);
  copy.writeUInt32LE(value, index * 4);
  return { memory: copy };
}

test.each([
  ['a memory that is cut off', ({ memory }) => ({ memory: memory.subarray(0, -1) })],
  ['no memory', () => ({ memory: Buffer.alloc(0) })],
  ['a memory that unpacks to more than it declares', () => ({ memory: Buffer.alloc(4 << 20), memorySize: 1000 })],
  ['a memory that declares more than its bytes can hold', () => ({ memorySize: 100 << 20 })],
  ['a memory past the limit', () => ({ memorySize: 2 ** 31 })],
  ['a size past the limit', ({ memory }) => withWord(memory, 0, 2 ** 30)],
  ['a page outside the memory', ({ memory }) => withWord(memory, 2, 2 ** 19)],
  ['records that are cut off', ({ records }) => ({ records: records.subarray(0, -3) })],
  ['records of another kind', () => ({ records: Buffer.of(3) })],
  [
    'the records of another engine',
    ({ id }) => ({ records: sectionsOf(save).find((other) => other.records && other.id !== id).records }),
  ],
])('an image with %s is BAD_SAVE, and changes nothing', async (_, change) => {
  const before = game.frame([6, 0]);
  for (const id of ['core', 'addon', 'numbers'])
    expect(await codeOf(game.loader.restore(changed(id, change), { exact: true }))).toBe('BAD_SAVE');
  expect(game.frame([6, 0])).toBe(before);
});

test('a damaged image is not read without exact: true', async () => {
  const { loader } = newGame(LIBRARY, world);
  const restore = changed('core', () => ({ records: Buffer.of(3) }));
  expect(ids((await loader.loadPlugins(bundles(WASM), { restore })).restored)).toEqual(['core', 'addon']);
  await loader.stop();
});

test('an image of another engine build gives way to the onSave state', async () => {
  const { loader, errors } = newGame(LIBRARY, world);
  const restore = changed('core', () => ({ engine: 'another', records: Buffer.of(3) }));
  const { continued, restored } = await loader.loadPlugins(bundles(WASM), { restore, exact: true });
  expect([ids(continued), ids(restored)]).toEqual([['numbers'], ['core', 'addon', 'numbers']]);
  expect(errors.join()).toMatch(/its engine.*has changed.*its dependency core.* does not continue/);
  await loader.stop();
});

test('a stored save with images opens, whether or not its images still suit the engines', async () => {
  const stored = readFileSync(new URL('../fixtures/formats/images.save', import.meta.url));
  const { loader } = newGame(LIBRARY, world);
  const { restored, missing, failed, extra } = await loader.loadPlugins(bundles(WASM), {
    restore: stored,
    exact: true,
  });
  expect([missing, failed, ids(restored).slice(0, 2)]).toEqual([[], [], ['core', 'addon']]);
  expect(extra).toMatchObject({ level: 3, first: { id: 0 } });
  expect(ids(inspectSave(stored).plugins)).toEqual(['core', 'addon', 'numbers']);
  const totals = loader.callRequest('act', [8]).slice(0, 2);
  for (const [index, { value }] of totals.entries()) expect(value).toBeGreaterThanOrEqual(extra.totals[index]);
  await loader.stop();
});

/** The place is a fraction of the length. Words that look like addresses and counts do the most harm to a memory. */
const EDITS = fc.array(
  fc.tuple(
    fc.noBias(fc.nat(1e6)),
    fc.oneof(fc.nat(255), fc.nat(2 ** 21), fc.constantFrom(0, 2 ** 31 - 1, 2 ** 32 - 1)),
  ),
  { minLength: 1, maxLength: 12 },
);

function edit(bytes, edits, isMemory) {
  const copy = Buffer.from(bytes);
  // Most of a memory's image is zeros, which stand for what the engine started with.
  const words = isMemory
    ? [...new Uint32Array(new Uint8Array(copy).buffer).entries()].filter(([, word]) => word !== 0)
    : [];
  for (const [place, value] of isMemory ? edits : edits.slice(0, 1 + (edits.length % 2))) {
    if (isMemory) copy.writeUInt32LE(value, words[place % words.length][0] * 4);
    else copy[place % copy.length] = value % 2 ? value >> 1 : copy[place % copy.length] + 1;
  }
  return copy;
}

test.each(['records', 'memory', 'references'])(
  'whatever is changed in the %s, the host gets only a PluginError',
  async (part) => {
    const outcomes = new Set();
    const property = fc.asyncProperty(
      fc.constantFrom('core', 'addon', 'core', 'addon', 'numbers'),
      EDITS,
      async (id, edits) => {
        const restore =
          part === 'references'
            ? saveOf(
                sectionsOf(save).map((each) =>
                  each.tag === Section.references ? { ...each, bytes: edit(each.bytes, edits, false) } : each,
                ),
              )
            : changed(id, (image) => ({ [part]: edit(image[part], edits, part === 'memory') }));
        const { loader, clock } = newGame(LIBRARY, world, { limits: { timeoutMs: 2000, fuel: 1e6, memoryMb: 16 } });
        try {
          await loader.loadPlugins(bundles(WASM), { restore, exact: true });
          outcomes.add('continued');
          for (let n = 0; n < 15; n++)
            for (const { error } of loader.callRequest('act', [n]))
              if (error) expect(error).toBeInstanceOf(PluginError);
          clock.advance(100);
          await loader.save();
        } catch (error) {
          if (!(error instanceof PluginError)) throw error;
          outcomes.add(error.code);
        }
        await loader.stop();
      },
    );
    await fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: RUNS, endOnFailure: true });
    expect(outcomes).toContain(part === 'memory' ? 'continued' : 'BAD_SAVE');
  },
);
