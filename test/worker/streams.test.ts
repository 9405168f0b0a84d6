// The parts that carry messages where there is no port.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FrameReader, toFrame } from '../../src/worker/frames.js';
import { decode, encode } from '../../src/worker/web/clone.js';
import { SharedPipe } from '../../src/worker/web/shared-pipe.js';

const anything = fc.anything({
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  stringUnit: 'binary',
});

test('messages arrive as structured clones, however the stream is cut', () => {
  const arrive = (values, size) => {
    const messages = values.map((value) => ({ value }));
    const stream = Buffer.concat(messages.map((message) => toFrame(encode(message))));
    const reader = new FrameReader(decode);
    const arrived = [];
    for (let at = 0; at < stream.length; at += size) {
      reader.add(stream.subarray(at, at + size));
      for (let message = reader.next(); message; message = reader.next()) arrived.push(message);
    }
    expect(arrived).toEqual(structuredClone(messages));
  };
  fc.assert(fc.property(fc.array(anything, { maxLength: 4 }), fc.integer({ min: 1, max: 300 }), arrive), { seed: 1 });
});

test('a clone keeps shared parts, cycles, any depth, half a surrogate pair and a key __proto__', () => {
  const shared = JSON.parse('{"__proto__":"\\ud800\\n"}');
  const root = { shared, map: new Map([[shared, new Uint16Array([1, 2, 3]).subarray(1)]]), deep: [] };
  root.self = root;
  for (let depth = 0; depth < 50_000; depth++) root.deep = [root.deep];
  const copy = decode(encode(root));
  let depth = 0;
  for (let part = copy.deep; part.length > 0; [part] = part) depth++;
  expect([copy.self === copy, depth, Object.entries(copy.shared), copy.map.get(copy.shared)]).toEqual([
    true,
    50_000,
    [['__proto__', '\ud800\n']],
    Uint16Array.of(2, 3),
  ]);
  expect(() => encode({ fn() {} })).toThrow('a function cannot be sent');
});

test('a shared pipe carries more than it holds, also when its counts wrap around', () => {
  const writer = new SharedPipe();
  new Int32Array(writer.memory).fill(2 ** 31 - 1000, 0, 2);
  const reader = new SharedPipe(writer.memory);
  const sent = Buffer.alloc(2_500_000, 'abcdefg');
  const pieces = [];
  for (let rest = sent; rest.length > 0; pieces.push(reader.read())) rest = rest.subarray(writer.write(rest));
  expect([pieces.length, Buffer.concat(pieces).equals(sent), reader.read()]).toEqual([3, true, undefined]);
});
