// Each group has the name of a file in managers/js/quickjs/patches/library, and fails without that patch.
// The test of local-time-offsets is test/managers/js/globals-dates.test.ts. Node 20 lacks some of these functions.
import { describe, expect, test } from 'vitest';
import { sharedSandbox } from './support.js';

const inSandbox = sharedSandbox();
const gives = async (body, expected) => expect(await inSandbox(body)).toEqual(expected);

describe('date-spaces', () => {
  test.each(['\\u202f', '\\u00a0', '\\u2009', '\\u3000', '\\t', '\\r\\n'])('%s counts as a space', (space) =>
    gives(
      `return ['6/2/2031, 4:30:00 PM UTC', ' 2 June 2031 16:30 GMT '].map((text) => Date.parse(text.replaceAll(' ', '${space}')))`,
      Array(2).fill(Date.UTC(2031, 5, 2, 16, 30)),
    ),
  );
});

describe('regexp-escape', () => {
  test('escapes only a surrogate that stands alone', () =>
    gives('return ["😀.😀", "\\ud83d", "\\ude00\\ud83d😀\\ude00"].map(RegExp.escape)', [
      '😀\\.😀',
      '\\ud83d',
      '\\ude00\\ud83d😀\\ude00',
    ]));
});

describe('new-array-items', () => {
  test.each(['with(0, 0)', 'toReversed()', 'toSorted()', 'toSpliced(0, 0)'])(
    'the collector may run during %s',
    (call) =>
      gives(
        `const churn = () => { for (let n = 0; n < 8; n++) { const cycle = [new ArrayBuffer(2 ** 20)]; cycle.push(cycle); } };
      const source = Object.defineProperty(Array(200).fill(1), 100, { get: () => (churn(), 1) });
      // Freed memory of the new array's size, which looks like objects.
      for (let n = 0; n < 4; n++) new Int32Array(400).fill(-1);
      return source.${call}.length;`,
        200,
      ),
  );
});

const RESIZABLE = `const buffer = new ArrayBuffer(16, { maxByteLength: 32 });
  const array = new Int32Array(buffer);
  array.set([4, 3, 2, 1]);`;

describe('typed-array-sort', () => {
  test.each([
    ['array.fill(9)', [1, 2, 3, 4]],
    ['buffer.resize(8)', [1, 2]],
    ['buffer.resize(20)', [1, 2, 3, 4, 0]],
    ['buffer.detached || buffer.transfer()', []],
  ])('a comparator may run %s', (code, expected) =>
    gives(
      `${RESIZABLE} const sorted = array.sort((a, b) => (${code}, a - b));
      return [sorted === array, Array.from({ length: array.length }, (_, n) => array[n])];`,
      [true, expected],
    ),
  );

  test('sorts a part of a buffer, and changes nothing if the comparator throws', () =>
    gives(
      `${RESIZABLE} array.subarray(1, 3).sort((a, b) => a - b);
      try { array.sort(() => { throw 0; }); } catch {}
      return [...array, ...new BigInt64Array([2n, 1n]).toSorted((a, b) => Number(a - b))].join();`,
      '4,2,3,1,1,2',
    ));
});

describe('typed-array-with', () => {
  test('reads nothing past the end of an array that has shrunk', () =>
    gives(
      `const buffer = new ArrayBuffer(32, { maxByteLength: 32 });
      const array = new Float64Array(buffer).fill(5);
      return array.with(0, { valueOf: () => (buffer.resize(16), 7) }).join();`,
      '7,5,NaN,NaN',
    ));
});

describe('typed-array-constructor', () => {
  test.each([
    ['buffer.resize(8)', '0, 4', 'RangeError'],
    ['buffer.resize(4)', '8', 'RangeError'],
    ['buffer.resize(8)', '4', 1],
    ['buffer.transfer()', '0', 'TypeError'],
  ])('sees %s in a getter of the prototype, with the range %s', (code, range, expected) =>
    gives(
      `${RESIZABLE} const get = () => (${code}, Int32Array.prototype);
      const target = Object.defineProperty(function () {}.bind(), 'prototype', { get });
      try { return Reflect.construct(Int32Array, [buffer, ${range}], target).length; } catch (error) { return error.name; }`,
      expected,
    ),
  );
});

describe('iterator-map-leak', () => {
  test('frees the items', () =>
    gives(
      `function* buffers() { for (let n = 0; n < 100; n++) yield new ArrayBuffer(2 ** 20); }
      return buffers().map((buffer) => buffer.byteLength).toArray().length;`,
      100,
    ));
});

describe('iterator-helper-endings', () => {
  const HELPERS = ['map((n) => n)', 'filter(Boolean)', 'take(5)', 'drop(0)', 'flatMap((n) => [n])'];

  test.each(HELPERS)('a loop over %s may stop early, and closes its source once', (helper) =>
    gives(
      `const seen = [];
      for (const n of [1, 2].values().${helper}) { seen.push(n); break; }
      const source = Iterator.from({ next: () => ({ value: 3 }), return: () => (seen.push('closed'), {}) });
      const [first] = source.${helper};
      return [...seen, first];`,
      [1, 'closed', 3],
    ),
  );

  test.each(HELPERS)("%s does not pass on a generator's last value", (helper) =>
    gives(`return (function* () { return 5; })().${helper}.next().value === undefined;`, true),
  );

  test('an exception ends it', () =>
    gives(
      `const mapped = [1, 2].values().map(() => { throw 0; });
      try { mapped.next(); } catch {}
      return mapped.next().done;`,
      true,
    ));

  test('flatMap closes only an inner iterator that is unfinished', () =>
    gives(
      `const closed = [];
      const inner = (n, left = 1) => ({ next: () => ({ done: !left--, value: n }), return: () => (closed.push(n), {}) });
      const [a, b] = [1, 2, 3].values().flatMap((n) => inner(n));
      return [a, b, closed];`,
      [1, 2, [2]],
    ));
});
