import { expect, test } from 'vitest';
import { JsFrames } from '../../managers/js/quickjs/frames.js';
import { LuaFrames } from '../../managers/lua/lua54/frames.js';
import { FunctionNames } from '../../managers/lua/lua54/function-names.js';
import { readStack } from '../../src/sandbox/instance/stack.js';

test('a walk over memory that is full of forged pointers ends, and gives short frames', () => {
  const words = new Int32Array(1024);
  const bytes = Buffer.from(words.buffer);
  const memory = {
    words,
    bytes,
    runtime: 8,
    threads: [8, 0, 64, 4, 8, 12],
    instruction: 128,
    tagOf: () => -1,
    cString: () => 'x',
  };
  const readers = [
    new LuaFrames(memory as never, new FunctionNames(), 70, () => 'host'),
    new JsFrames(memory as never, () => 'host'),
  ];
  // Tags, a class id and extremes, among pointers that lead in circles.
  const special = [70, 22, 102, 13 << 16, -1, 0x7fffffff, -0x80000000];
  let seed = 1;
  let deepest = 0;
  const random = (below) => {
    seed = (seed * 48271) % 0x7fffffff;
    return seed % below;
  };
  for (let round = 0; round < 2000; round++) {
    for (const index of words.keys())
      words[index] = random(5) === 0 ? special[random(special.length)] : random(1024) * 4;
    for (const frames of readers.map((reader) => readStack(reader))) {
      deepest = Math.max(deepest, frames.length);
      expect(
        frames.filter(({ name, file, line }) => name.length + file.length > 512 || !Number.isInteger(line)),
      ).toEqual([]);
    }
  }
  expect(deepest).toBe(65);
});
