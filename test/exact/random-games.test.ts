import { execFileSync } from 'node:child_process';
import { cpSync, writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { launchChromium, serveSite } from '../support/browsers.js';
import { lacks, ROOT } from '../support/command.js';
import { temporaryFolder } from '../support/host.js';
import { join } from './game.mjs';
import { BUSY_FRAMES, LIBRARY, loadedGame, WASM } from './support.js';

const MODS = ['core', 'addon', 'numbers'];
const FRAMES = fc.array(fc.tuple(fc.nat(9), fc.noBias(fc.nat(4000))), { maxLength: 70, size: 'max' });
const GAMES = fc.record({ before: fc.noBias(FRAMES), after: fc.noBias(FRAMES) });
const RUNS = Number(process.env.GAMES ?? 12);

/** Plays a game twice, once with a save in the middle. Gives what a third machine needs, and what it should see. */
async function play({ before, after }) {
  const steady = await loadedGame();
  const saving = await loadedGame();
  expect(before.map(saving.frame)).toEqual(before.map(steady.frame));
  const world = saving.world();
  const { bytes, failed, inexact } = await saving.loader.save();
  expect({ failed, inexact }).toEqual({ failed: [], inexact: [] });
  const seen = after.map(steady.frame);
  expect(after.map(saving.frame)).toEqual(seen);
  await Promise.all([steady.loader.stop(), saving.loader.stop()]);
  return { input: { wasm: WASM, world, bytes: [...bytes], frames: after }, expected: { continued: MODS, seen } };
}

async function sampleGames() {
  const games = [{ before: BUSY_FRAMES, after: BUSY_FRAMES }, ...fc.sample(GAMES, { seed: 2, numRuns: 3 })];
  const played = [];
  for (const game of games) played.push(await play(game));
  return { inputs: played.map(({ input }) => input), expected: played.map(({ expected }) => expected) };
}

test('a game that saves, one that does not and one that joins from the save stay alike', async () => {
  const property = fc.asyncProperty(GAMES, async (game) => {
    const { input, expected } = await play(game);
    expect(await join(LIBRARY, input)).toEqual(expected);
  });
  await fc.assert(property, { seed: 1, numRuns: RUNS, endOnFailure: true });
});

test('a game that joined can be saved and joined again, and restored in place', async () => {
  const game = await loadedGame();
  BUSY_FRAMES.forEach(game.frame);
  const { bytes } = await game.loader.save();
  expect((await game.loader.restore(bytes, { exact: true })).continued).toHaveLength(3);
  const again = await game.loader.save();
  expect(again.inexact).toEqual([]);
  const input = { wasm: WASM, world: game.world(), frames: BUSY_FRAMES };
  const expected = { continued: MODS, seen: BUSY_FRAMES.map(game.frame) };
  expect(await join(LIBRARY, { ...input, bytes })).toEqual(expected);
  expect(await join(LIBRARY, { ...input, bytes: again.bytes })).toEqual(expected);
  await game.loader.stop();
});

test('another process goes on from a save', async () => {
  const { inputs, expected } = await sampleGames();
  const script = `
    import { readFileSync } from 'node:fs';
    import { join } from './test/exact/game.mjs';
    const library = Object.assign({}, ...(await Promise.all(['', '/lua', '/js', '/wasm'].map((part) => import('plugbay' + part)))));
    const results = [];
    for (const input of JSON.parse(readFileSync(0, 'utf8'))) results.push(await join(library, input));
    console.log(JSON.stringify(results));`;
  const options = { cwd: ROOT, input: JSON.stringify(inputs), encoding: 'utf8' } as const;
  expect(JSON.parse(execFileSync(process.execPath, ['--input-type=module', '-e', script], options))).toEqual(expected);
});

test.skipIf(lacks('chromium'))('Chromium goes on from a save, and makes one', { tags: 'system' }, async () => {
  const { inputs, expected } = await sampleGames();
  const folder = temporaryFolder();
  cpSync(joinPath(ROOT, 'dist/browser'), folder, { recursive: true });
  cpSync(joinPath(ROOT, 'test/exact/game.mjs'), joinPath(folder, 'game.mjs'));
  writeFileSync(joinPath(folder, 'index.html'), '<script type="module" src="page.mjs"></script>');
  writeFileSync(
    joinPath(folder, 'page.mjs'),
    `import { bundles, join, newGame } from './game.mjs';
     import * as plugbay from './index.js';
     import { LuaManager } from './lua.js';
     import { JsManager } from './js.js';
     import { WasmManager } from './wasm.js';
     const library = { ...plugbay, LuaManager, JsManager, WasmManager };
     globalThis.join = (input) => join(library, input);
     globalThis.save = async ({ wasm, frames }) => {
       const game = newGame(library);
       await game.loader.loadPlugins(bundles(wasm));
       frames.forEach(game.frame);
       return [...(await game.loader.save()).bytes];
     };`,
  );
  const site = await serveSite(folder);
  onTestFinished(site.close);
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  await page.goto(`${site.url}index.html`);
  const inPage = (name, input) =>
    page.evaluate(([name, text]) => globalThis[name](JSON.parse(text)), [name, JSON.stringify(input)]);
  for (const [index, input] of inputs.entries()) expect(await inPage('join', input)).toEqual(expected[index]);
  const bytes = await inPage('save', { wasm: WASM, frames: BUSY_FRAMES });
  expect(await join(LIBRARY, { ...inputs[0], bytes })).toEqual(expected[0]);
});
