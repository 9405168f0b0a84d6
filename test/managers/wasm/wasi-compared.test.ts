import { mkdirSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { temporaryFolder, writeFiles } from '../../support/host.js';
import { nodeWasi, Open, Rights, WASM, wasiPlugin } from '../../support/wasi.js';

const EBADF = 8;
const ENOTCAPABLE = 76;
const FOLDER = 3;
const APPEND = 1;

const path = fc.constantFrom('a', 'a', 'b', 'é', 'd', 'd', 'd/a', 'd/a', 'd/e', 'd/e/b', 'a/b', 'b/a', 'd/../a', './b');
const slot = fc.nat(3);
const text = fc.constantFrom('', 'x', 'hello', 'a longer text');
const offset = fc.nat(20);
const step = (name, ...args) => fc.tuple(fc.constant(name), ...args);
const opening = step(
  'open',
  path,
  fc.constantFrom(0, Open.create, Open.truncate, Open.create | Open.truncate, Open.create | Open.exclusive),
  fc.constantFrom(Rights.read, Rights.write, Rights.read | Rights.write, Rights.read | Rights.write),
  fc.constantFrom(0, 0, APPEND),
);
// A descriptor's flags are left out, since node:wasi gives the system's in place of WASI's.
const steps = fc.array(
  fc.oneof(
    { arbitrary: opening, weight: 4 },
    { arbitrary: step('write', slot, text), weight: 3 },
    { arbitrary: step('rename', path, path), weight: 3 },
    ...['mkdir', 'rmdir', 'unlink', 'stat', 'list'].map((name) => step(name, path)),
    ...['fstat', 'tell', 'sync', 'close'].map((name) => step(name, slot)),
    step('write', slot, text, offset),
    step('read', slot, offset),
    step('read', slot, offset, offset),
    step('seek', slot, fc.integer({ min: -8, max: 20 }), fc.nat(2)),
    step('truncate', slot, offset),
    step('allocate', slot, offset, fc.integer({ min: 1, max: 20 })),
    step('advise', slot, offset, offset, fc.nat(5)),
  ),
  { minLength: 30, maxLength: 50 },
);

/** What each step gave, without what may differ: descriptors, inodes, times, a folder's size and its order. */
async function play(wasi, sequence) {
  const open = [];
  const facts = (found) => (found.errno ? found : [found.type, found.type === FOLDER ? 0 : found.size]);
  async function run(name, first, ...rest) {
    if (name === 'stat') return facts(await wasi.stat(first));
    if (name === 'list' || name === 'open') {
      const file = await (name === 'list' ? wasi.open(first, Open.folder) : wasi.open(first, ...rest));
      if (file.errno) return file;
      if ((await wasi.fstat(file)).type !== FOLDER) return open.push({ file, appends: rest[2] === APPEND });
      const entries = await wasi.readdir(file);
      await wasi.close(file);
      // node:wasi leaves out the entries for the folder and its parent.
      const inside = entries.filter((entry) => !['.', '..'].includes(entry.name));
      return inside.map((entry) => `${entry.name} ${entry.type}`).sort();
    }
    if (typeof first === 'string') return wasi[name](first, ...rest);
    const [held] = name === 'close' ? open.splice(first % open.length, 1) : [open[first % open.length]];
    // Systems disagree on where a write at an offset goes when the file appends.
    if (!held || (held.appends && name === 'write' && rest.length > 1)) return 'left out';
    const result = await wasi[name](held.file, ...rest);
    // C libraries report a missing right as a bad descriptor, which is what plugbay answers.
    if (result.errno === ENOTCAPABLE) return { errno: EBADF };
    return name === 'fstat' ? facts(result) : result;
  }
  const results = [];
  for (const each of sequence) results.push([...each, await run(...each)]);
  for (const { file } of open) await wasi.close(file);
  return results;
}

const tree = (folder) =>
  readdirSync(folder, { recursive: true })
    .sort()
    .map((name) => [name, statSync(join(folder, name)).isFile() && readFileSync(join(folder, name), 'utf8')]);

// Other systems give node:wasi other error numbers.
test.runIf(process.platform === 'linux')('random file operations do what they do on node:wasi', async () => {
  const ours = temporaryFolder();
  const theirs = temporaryFolder();
  const { wasi } = await wasiPlugin(WASM, ours);
  const reference = await nodeWasi(theirs);
  await fc.assert(
    fc.asyncProperty(steps, async (sequence) => {
      for (const folder of [ours, theirs]) {
        for (const name of readdirSync(folder)) rmSync(join(folder, name), { recursive: true });
        mkdirSync(join(writeFiles(folder, { a: 'first', 'd/a': 'inner' }), 'd/e'));
      }
      expect([await play(wasi, sequence), tree(ours)]).toEqual([await play(reference, sequence), tree(theirs)]);
    }),
    { seed: 19, numRuns: 80, endOnFailure: true },
  );
});
