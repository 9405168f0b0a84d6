import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createHost, FENGARI, JS, SANDBOXES } from '../support/host.js';

const isText = (bytes) => Buffer.from(Buffer.from(bytes).toString()).equals(bytes);

/** What a value becomes on a round trip through Lua. */
function throughLua(value, wholeLimit, inList = false) {
  if (value === null || value === undefined) return inList ? null : undefined;
  if (typeof value === 'bigint') return value <= 2n ** 53n && value >= -(2n ** 53n) ? Number(value) : value;
  if (typeof value === 'number')
    return Math.abs(value) > 2 ** 53 && value >= -wholeLimit && value < wholeLimit ? BigInt(value) : value;
  if (value instanceof Uint8Array) return isText(value) ? Buffer.from(value).toString() : value;
  if (Array.isArray(value)) return value.map((item) => throughLua(item, wholeLimit, true));
  if (typeof value !== 'object') return value;
  return Object.fromEntries(
    Object.entries(value)
      .map(([key, member]) => [key, throughLua(member, wholeLimit)])
      .filter(([, member]) => member !== undefined),
  );
}

test.each(SANDBOXES)('values make the round trip by the rules in $name', async (target) => {
  const plugin = await createHost(target, { functions: { back: (x) => x, later: async (x) => x } }).load({
    lua: 'function echo(x) return back(x) end function slow(x) return later(x) end',
    js: 'export const echo = (x) => back(x); export const slow = (x) => later(x);',
  });
  const codeUnits = fc.array(fc.nat(0xffff)).map((codes) => String.fromCharCode(...codes));
  const text = fc.oneof(
    fc.string(),
    fc.string({ unit: 'binary', size: 'medium' }),
    fc.constantFrom('__proto__', '1', 'length', ''),
    ...(target === JS ? [codeUnits] : []),
  );
  const [min, max] =
    target === FENGARI ? [-(2n ** 53n), 2n ** 53n] : [-(2n ** 63n), 2n ** (target === JS ? 64n : 63n) - 1n];
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.oneof(
        fc.constantFrom(null, undefined, true, false),
        fc.double(),
        fc.integer(),
        fc.maxSafeInteger(),
        fc.bigInt({ min, max }),
        text,
        fc.uint8Array(),
      ),
      fc.array(tie('value')),
      fc.array(fc.tuple(text, tie('value'))).map(Object.fromEntries),
    ),
  }));
  await fc.assert(
    fc.asyncProperty(value, async (given) => {
      const expected = target === JS ? given : throughLua(given, target === FENGARI ? 0 : 2 ** 63);
      expect(plugin.callFunction('echo', [given])).toEqual(expected);
      expect(await plugin.callFunctionAsync('slow', [given])).toEqual(expected);
    }),
    { seed: 3, numRuns: 400 },
  );
});
