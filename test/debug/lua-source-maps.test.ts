import { expect, test } from 'vitest';
import { LuaSourceMaps } from '../../managers/lua/modules/source-maps.js';
import { FileTable } from '../../src/bundle/files.js';

/** Gives a bundle's maps, and how often the file `large` has been read. */
function mapsOf(texts, large, bytes) {
  const counted = { reads: 0 };
  const entries = new Map(Object.entries(texts).map(([path, text]) => [path, { content: Buffer.from(text) }]));
  entries.set(large, {
    content() {
      counted.reads++;
      return bytes;
    },
  });
  return { maps: new LuaSourceMaps(new FileTable(entries)), counted };
}

test('a file is read once, however an error spells its name', () => {
  const { maps, counted } = mapsOf({}, 'big.lua', Buffer.from('return 1'));
  const text = 'big.lua:1 ./big.lua:1 a/../big.lua:1 b/../big.lua:1';
  expect(maps.inText(text)).toBe(text);
  expect(counted.reads).toBe(1);
});

test('a large map that is not text uses up the room for maps', () => {
  const names = Array.from({ length: 20 }, (_, index) => `file${index}.lua`);
  const texts = Object.fromEntries(names.map((name) => [name, '--# sourceMappingURL=big.map']));
  const { maps, counted } = mapsOf(texts, 'big.map', Buffer.alloc(2 ** 24, 'a', 'utf16le'));
  maps.inText(names.map((name) => `${name}:1`).join(' '));
  expect(counted.reads).toBeLessThan(3);
});
