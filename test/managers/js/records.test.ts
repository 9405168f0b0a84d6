import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createHost, JS } from '../../support/host.js';

test('many records with the same keys cross whole, and stay separate objects', async () => {
  const plugin = await createHost(JS).load({
    js: `export function change(records) { delete records[0][Object.keys(records[0])[0]]; records[1].added = 1; return records; }`,
  });
  const layout = fc.uniqueArray(fc.constantFrom('a', 'b', 'c', 'é', '0', '7', '__proto__', ''), { minLength: 1 });
  const member = fc.oneof(fc.string({ unit: 'binary' }), fc.string(), fc.double(), fc.constant(new Map([[1, 2]])));
  const runs = fc.array(fc.tuple(layout, fc.integer({ min: 2, max: 12 }), member), { minLength: 1 });
  const check = (given) => {
    const records = given.flatMap(([keys, count, value]) =>
      Array.from({ length: count }, (_, n) => Object.fromEntries(keys.map((key, at) => [key, at % 2 ? n : value]))),
    );
    const result = plugin.callFunction('change', [records]);
    delete records[0][Object.keys(records[0])[0]];
    records[1].added = 1;
    expect(result.map(Object.entries)).toEqual(records.map(Object.entries));
  };
  fc.assert(fc.property(runs, check), { seed: 1, numRuns: 60 });
});
