import { expect, test } from 'vitest';
import { whyNotPortable } from '../../src/bundle/pack/portable-names.js';

test.each([
  ['what?.txt', '"?"'],
  ['a*b', '"*"'],
  ['maps/a|b', '"|"'],
  ['tab\there', 'control characters'],
  ['aux.lua', '"aux" for a device'],
  ['lib/COM1 .tar.gz', '"COM1" for a device'],
  ['nul/main.lua', '"nul" for a device'],
  ['slot.', 'ends in a dot'],
  ['slot /1.json', 'ends in a space'],
])('says why Windows cannot hold %j', (path, reason) => {
  expect(whyNotPortable(path)).toContain(reason);
});

test.each(['auxiliary.lua', 'com10', 'my.con', '.hidden', 'a b/café.txt', './a/../b'])(
  'finds no fault in %j',
  (path) => {
    expect(whyNotPortable(path)).toBeUndefined();
  },
);
