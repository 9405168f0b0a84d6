import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as inBrowser from '../../src/platform/bytes/bytes.browser.js';

const OPTIONS = { seed: 5, numRuns: 500 };
const unit = fc.oneof(fc.nat(0x7f), fc.nat(0x7f), fc.nat(0xffff), fc.constantFrom(0xfeff, 0xd83d, 0xde00));
const text = fc.oneof(
  fc.string({ maxLength: 80, size: 'max' }),
  fc.array(unit, { maxLength: 80 }).map((units) => String.fromCharCode(...units)),
);
const bytes = fc.oneof(
  fc.uint8Array({ maxLength: 200, size: 'max' }),
  text.map((each) => Uint8Array.from(Buffer.from(each))),
);
const place = fc.nat(100);
const { byteLength, isUtf8, joinBytes, newBytes, toBytes } = inBrowser;

test("the browser's bytes give the same text as Node's", () => {
  const encoding = fc.constantFrom('utf8', 'latin1', 'utf16le', 'hex', 'base64');
  fc.assert(
    fc.property(bytes, encoding, place, place, (given, name, start, size) => {
      const ours = toBytes(given);
      const nodes = Buffer.from(given);
      expect(ours.toString(name, start % 5, start + size)).toBe(nodes.toString(name, start % 5, start + size));
      expect(isUtf8(given)).toBe(Buffer.from(nodes.toString()).equals(nodes));
      expect([...toBytes(nodes.toString('base64url'), 'base64')]).toEqual([...given]);
    }),
    OPTIONS,
  );
});

test("the browser's bytes write the same text as Node's", () => {
  fc.assert(
    fc.property(text, fc.constantFrom('utf8', 'latin1', 'utf16le'), place, place, (given, name, start, most) => {
      const ours = newBytes(120);
      const nodes = Buffer.alloc(120);
      expect([ours.write(given, start, most, name), ...ours]).toEqual([
        nodes.write(given, start, most, name),
        ...nodes,
      ]);
      expect([byteLength(given), ...toBytes(given)]).toEqual([Buffer.byteLength(given), ...Buffer.from(given)]);
    }),
    OPTIONS,
  );
});

test("the browser's bytes compare, copy and join as Node's do", () => {
  fc.assert(
    fc.property(bytes, bytes, place, (a, b, at) => {
      const changed = Uint8Array.from(a, (byte, index) => (index === at ? byte + 1 : byte));
      const start = Math.min(at, b.length);
      for (const other of [a, b, changed]) expect(toBytes(a).compare(other)).toBe(Buffer.compare(a, other));
      expect(toBytes(a).compare(b, start)).toBe(Buffer.from(a).compare(b, start) + 0);
      const ours = b.slice();
      const nodes = b.slice();
      expect([toBytes(a).copy(ours, start), ours]).toEqual([Buffer.from(a).copy(nodes, start), nodes]);
      expect([...joinBytes([a, b])]).toEqual([...a, ...b]);
    }),
    OPTIONS,
  );
});
