// Each group has the name of a file in managers/js/quickjs/patches/runtime, and fails without that patch.
import { describe, expect, test } from 'vitest';
import { inNode, sharedSandbox } from './support.js';

const inSandbox = sharedSandbox();
const agrees = async (body) => expect(await inSandbox(body)).toEqual(await inNode(body));

describe('allocation-sizes', () => {
  test('cycles that hold large buffers are collected in time, and their registry is told', async () => {
    const finalized = await inSandbox(`let finalized = 0;
      const registry = new FinalizationRegistry(() => finalized++);
      for (let n = 0; n < 200; n++) {
        const cycle = { bytes: new ArrayBuffer(2 ** 20) };
        registry.register(cycle.self = cycle, { n }, cycle);
        await 0;
      }
      return finalized;`);
    expect(finalized).toBeGreaterThan(150);
  });
});

describe('short-backtraces', () => {
  test('an error in deep recursion has a short stack', async () => {
    const length = await inSandbox(
      'const dive = (n) => n ? [dive(n - 1)][0] : new Error().stack; return dive(1000).length;',
    );
    expect(length).toBeGreaterThan(8000);
    expect(length).toBeLessThan(8400);
  });
});

describe('bigint-float-comparison', () => {
  test('every pair compares as in Node', () =>
    agrees(`const bigints = [0n, 1n, 5n, 2n ** 31n, 10n ** 10n, 2n ** 53n + 1n, 10n ** 400n].flatMap((n) => [n, -n]);
      const floats = [0, 5e-324, 0.5, 1.5, 5, 5.5, 3e9, 2 ** 53, 1e300, Infinity, NaN].flatMap((x) => [x, -x]);
      return bigints.map((a) => floats.map((b) => [a < b, a <= b, a == b, b < a, b <= a]).join());`));
});

describe('async-generator-queue', () => {
  test.each(['next next next next', 'next return next throw next', 'return return next', 'throw next next'])(
    'answers all of: %s',
    (methods) =>
      agrees(`const generator = (async function* () { yield 1; })();
        const seen = [];
        for (const name of '${methods}'.split(' ')) generator[name](0).then((step) => seen.push(step), () => seen.push(name));
        for (let turn = 0; turn < 30; turn++) await 0;
        return seen;`),
  );

  test('a getter of then may ask for the next value', async () => {
    const seen = await inSandbox(`const generator = (async function* () { yield 1; yield await 2; })();
      let second;
      const get = () => { delete Object.prototype.then; second = generator.next(); };
      Object.defineProperty(Object.prototype, 'then', { get, configurable: true });
      return [(await generator.next()).value, (await second).value];`);
    expect(seen).toEqual([1, 2]);
  });
});

describe('callee-names', () => {
  const messageOf = (code) =>
    inSandbox(`const door = { open: () => door, list: [1], größe: 1 };
      const key = 'opne';
      door.next = door;
      const run = async (a, b, c, d, fifth) => { let own; ${code} };
      return run().then(() => 'no error', (error) => error.name + ': ' + error.message);`);
  const manyLocals = Array.from({ length: 300 }, (_, n) => `let v${n} = ${n};`).join('');

  test.each([
    ['door.opne()', 'door.opne'],
    ['return door.opne(1, 2, 3, 4)', 'door.opne'],
    ['door()', 'door'],
    ['own()', 'own'],
    ['b()', 'b'],
    ['fifth()', 'fifth'],
    ['Math()', 'Math'],
    ['door.größe()', 'door.größe'],
    ['door.list.length()', 'door.list.length'],
    ['door.list[0]()', 'door.list[0]'],
    ['door.list[-300]()', 'door.list[-300]'],
    ['door[key]()', 'door[key]'],
    ['door["opne"]()', 'door.opne'],
    ['door.open(1).open().opne()', 'door.open(...).open(...).opne'],
    ['door.open()()', 'door.open(...)'],
    ['door?.opne()', 'door.opne'],
    ['door.list?.()', 'door.list'],
    ['key?.(1)', 'key'],
    ['door.opne(...door.list)', 'door.opne'],
    ['own(...door.list, 1)', 'own'],
    ['door.opne`text`', 'door.opne'],
    ['door.opne(a ? door.open() : [b ?? c], d?.e, await key, { key }, () => own, (own = [...key]))', 'door.opne'],
    ['"text".opne()', '"text".opne'],
    ['(key ? own : door)()', '(intermediate value)'],
    ['[].opne()', '(intermediate value).opne'],
    ['new (class { #own; constructor() { this.#own(); } })()', 'this.#own'],
    ['({ run() { super.opne(); } }).run()', 'super.opne'],
    ['const walk = (function* () { door.opne(yield); })(); walk.next(); walk.next()', 'door.opne'],
    [`door${'.next'.repeat(50)}.opne()`, `(intermediate value)${'.next'.repeat(5)}.opne`],
    ['door.list.map(door.opne)', 'undefined'],
  ])('%s names %s', async (code, name) => expect(await messageOf(code)).toBe(`TypeError: ${name} is not a function`));

  test.each([
    ['new own()', 'own'],
    ['new door.opne(1)', 'door.opne'],
    ['new door.open', 'door.open'],
    ['new door(...door.list)', 'door'],
  ])('%s names %s', async (code, name) =>
    expect(await messageOf(code)).toBe(`TypeError: ${name} is not a constructor`),
  );

  test('names one of many locals, and keeps the end of a message about long names', async () => {
    expect(await messageOf(`${manyLocals} v299()`)).toBe('TypeError: v299 is not a function');
    expect(await messageOf(`${manyLocals} v99()`)).toBe('TypeError: v99 is not a function');
    expect(await messageOf(`door.${'long'.repeat(200)}()`)).toMatch(/long\w* is not a function$/);
  });

  test('does not blame an earlier call for a failure that is no call', async () => {
    expect(await messageOf('door.open(); ({ valueOf: 0, [Symbol.toPrimitive]: 5 }) + 1')).toBe(
      'TypeError: not a function',
    );
  });
});
