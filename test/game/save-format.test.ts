import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ROOT } from '../support/command.js';
import { codeOf, failure, JS, LUA } from '../support/host.js';
import { MAZE, SAMPLE_MODS } from '../support/sample-save.js';
import { createWorld } from '../support/world.js';

const SAMPLE = readFileSync(new URL('../fixtures/formats/format-1.save', import.meta.url));
const SAMPLE_2 = readFileSync(new URL('../fixtures/formats/format-2.save', import.meta.url));
const SAMPLES = [
  { format: 1, sample: SAMPLE },
  { format: 2, sample: SAMPLE_2 },
];
const sealed = (body) => Buffer.concat([body, createHash('sha256').update(body).digest()]);

async function sampleWorld() {
  const world = createWorld(LUA, undefined, { plugins: { farm: { grants: ['shared'] } } });
  world.spawn('cow');
  const farm = await world.load(SAMPLE_MODS.farm, 'farm');
  return { ...world, farm, atlas: await world.load(SAMPLE_MODS.atlas, 'atlas') };
}

test('a save of format 1 opens whole, and is written the same today', async () => {
  const { loader, farm, atlas } = await sampleWorld();
  expect((await loader.restore(SAMPLE)).missing).toEqual([{ id: 'weather', version: '0.3.0-rc.1' }]);
  expect([await farm('check'), await atlas('check')]).toEqual([true, true]);
  const copy = createWorld(JS);
  copy.spawn('cow');
  await copy.loader.restore(SAMPLE);
  expect(Buffer.from((await copy.loader.save()).bytes)).toEqual(SAMPLE);
});

test('a save of format 2 opens whole, and is written the same today', async () => {
  const { loader, farm, atlas, load } = await sampleWorld();
  const maze = await load(MAZE, 'maze');
  expect((await loader.restore(SAMPLE_2)).missing).toEqual([{ id: 'weather', version: '0.3.0-rc.1' }]);
  expect([await farm('check'), await atlas('check'), await maze('check')]).toEqual([true, true, true]);
  const copy = createWorld(JS);
  copy.spawn('cow');
  await copy.loader.restore(SAMPLE_2);
  expect(Buffer.from((await copy.loader.save()).bytes)).toEqual(SAMPLE_2);
});

test('format 2 skips an unknown section with an odd tag, and refuses one with an even tag', async () => {
  const { loader } = createWorld(LUA);
  const section = (tag, ...bytes) => [tag, bytes.length, ...bytes];
  const names = Buffer.from('\x01a\x051.0.0');
  const restore = (...bytes) => loader.restore(sealed(Buffer.of(...SAMPLE_2.subarray(0, 12), ...bytes)));
  const state = section(2, 1, 3);
  const { missing } = await restore(...section(7, 9), ...section(2, ...names, ...section(5, 9, 9), ...state));
  expect(missing).toEqual([{ id: 'a', version: '1.0.0' }]);
  for (const bytes of [section(6), section(2, ...names, ...section(4)), section(2, ...names, ...section(2, 3, 3))])
    expect((await failure(restore(...bytes))).message).toContain('newer release');
  expect(await codeOf(restore(...section(2, ...names, ...state, ...state)))).toBe('BAD_SAVE');
});

test('every cut and every flipped byte is BAD_SAVE, and changes nothing', async () => {
  const { loader, events } = await sampleWorld();
  const before = (await loader.save()).bytes;
  for (let at = 0; at < SAMPLE.length; at++)
    for (const bytes of [SAMPLE.subarray(0, at), SAMPLE.with(at, SAMPLE[at] ^ (1 << (at % 8)))])
      expect(await codeOf(loader.restore(bytes))).toBe('BAD_SAVE');
  for (const wrong of [undefined, 'text', Buffer.concat([SAMPLE, Buffer.of(0)])])
    expect(await codeOf(loader.restore(wrong))).toBe('BAD_SAVE');
  expect((await failure(loader.restore(sealed(SAMPLE.subarray(0, -32).with(8, 3))))).message).toContain(
    'newer release',
  );
  expect([(await loader.save()).bytes, events]).toEqual([before, ['load farm', 'load atlas']]);
});

test.each(SAMPLES)('format $format with a right checksum is read, or refused as BAD_SAVE', async ({ sample }) => {
  const { loader } = createWorld(LUA);
  const outcomes = new Set();
  const edits = fc.array(
    fc.tuple(fc.integer({ min: 12, max: sample.length - 33 }), fc.oneof(fc.nat(24), fc.nat(255))),
    { minLength: 1, maxLength: 3 },
  );
  const attempt = async (changes) => {
    const body = Buffer.from(sample.subarray(0, -32));
    for (const [at, byte] of changes) body[at] = byte;
    outcomes.add(
      await loader.restore(sealed(body)).then(
        () => 'read',
        (error) => error.code ?? error,
      ),
    );
  };
  await fc.assert(fc.asyncProperty(fc.noBias(edits), attempt), { seed: 3, numRuns: 3000 });
  expect([...outcomes].sort()).toEqual(['BAD_SAVE', 'read']);
});

test('deep, huge and self-referring saves are refused in a small heap', () => {
  const script = `import { createHash } from 'node:crypto'; import { SimpleLoader } from 'plugbay';
    const count = (n) => (n < 128 ? [n] : [(n % 128) + 128, ...count(Math.floor(n / 128))]);
    const times = (n, part) => Buffer.alloc(n * part.length, Buffer.from(part));
    const list = (n, part) => [[11, ...count(n)], times(n, part)];
    const states = [
      [times(100000, [11, 1]), [0]], [times(100000, [21]), [0]], [[11, ...count(2 ** 32 - 1)]], [[16, 0, ...count(2 ** 31)]],
      list(3000000, [0]), list(1900000, [13, 0]), list(1900000, [16, 0, 0]), [[17, 0]], [[11, 1, 17, 1]], [[11, 1, 21, 17, 0, 17, 0]],
      [[12, ...count(1000), 0, 9, ...count(1e6)], times(1e6, [97]), [0], times(999, [2, 0])],
    ].map((parts) => Buffer.concat(parts.map((part) => Buffer.from(part))));
    const block = (bytes) => [Buffer.from(count(bytes.length)), Buffer.from(bytes)];
    const file = (...parts) => { const body = Buffer.concat([Buffer.from('PLUGSAVE\\x01\\0\\0\\0'), ...parts]); return Buffer.concat([body, createHash('sha256').update(body).digest()]); };
    const saves = states.map((state) => file(Buffer.of(1), ...block('a'), ...block('1.0.0'), ...block(state), Buffer.of(0)));
    const inFormat2 = (...parts) => { const state = Buffer.concat(parts.map((part) => Buffer.from(part)));
      const plugin = Buffer.concat([...block('a'), ...block('1.0.0'), Buffer.of(2), ...block(Buffer.concat([Buffer.of(2), state]))]);
      const body = Buffer.concat([Buffer.from('PLUGSAVE\\x02\\0\\0\\0\\x02'), ...block(plugin)]); return Buffer.concat([body, createHash('sha256').update(body).digest()]); };
    saves.push(inFormat2(times(300000, [11, 1])), inFormat2([22, 0]), inFormat2([23]), inFormat2(...list(3000000, [0])));
    saves.push(file(Buffer.of(0, 1), ...block('k\\0'), ...block([11, 1, 17, 0])), file(Buffer.of(1), ...block('a'), ...block('1.0.0'), ...block([3]), Buffer.of(0)));
    for (const save of saves) console.log(await new SimpleLoader().restore(save).then(() => 'read', (error) => error.code));`;
  const printed = execFileSync(process.execPath, ['--max-old-space-size=256', '--input-type=module', '-e', script], {
    cwd: ROOT,
    encoding: 'utf8',
    timeout: 60_000,
  });
  expect(printed).toBe(`${'BAD_SAVE\n'.repeat(16)}read\n`);
});
