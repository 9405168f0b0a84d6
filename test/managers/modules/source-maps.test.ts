import { expect, test } from 'vitest';
import { createHost, failure, JS } from '../../support/host.js';

const DIGITS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/';
const LINK = '//# sourceMappingURL=out.map';
const THROW = 'throw new Error("x")';

function vlq(number) {
  let text = '';
  for (let rest = number << 1; rest > 0 || !text; rest >>= 5) text += DIGITS[(rest & 31) | (rest > 31 ? 32 : 0)];
  return text;
}

/** A script whose `throw` statement alone comes from line 7 of its source. */
function built({ before = '', comment = LINK, name = 'out.map', file = 'main.js', fields, store = JSON.stringify }) {
  const start = `${before}${file.endsWith('.cjs') ? 'exports.f = ' : 'export '}function f(){`;
  const lines = start.split(/\r\n|[\r\n\u2028\u2029]/);
  const [line, column] = [lines.length - 1, lines.at(-1).length];
  const mappings = `${';'.repeat(line)}AAAA,${vlq(column)}A${vlq(6)}A,${vlq(THROW.length)}ACA`;
  const stored = store({ version: 3, sources: ['src/a.ts'], mappings, ...fields }, line, column);
  return { [file]: `${start}${THROW}}\n${typeof comment === 'function' ? comment(stored) : comment}`, [name]: stored };
}

const emoji = `"${'😀'.repeat(40)}";`;
const inSections = (map, line, column) =>
  JSON.stringify({
    version: 3,
    sections: [
      { offset: { line: 0, column: 0 }, map: { ...map, sources: ['other.ts'], mappings: 'AAAA' } },
      { offset: { line, column }, map: { ...map, mappings: `AA${vlq(6)}A` } },
    ],
  });

test.each([
  ['characters outside the basic plane', { before: `${emoji}\n${emoji}"é漢";` }],
  ['the same in CommonJS', { before: emoji, file: 'main.cjs' }],
  ['each kind of line break', { before: `0;\r\n0;\r/*\u2028*/\n"\u2029";${emoji}` }],
  ['a query and a fragment', { comment: `${LINK}?v=3#a` }],
  ['the older comment', { comment: '//@ sourceMappingURL=out.map' }],
  ['a block comment, with another after it', { comment: '/*# sourceMappingURL=out.map*/\n// The end.\n' }],
  ['two comments', { comment: `//# sourceMappingURL=gone.map\n${LINK}` }],
  ['a link in a string', { comment: `${LINK}\n// "//# sourceMappingURL=" + name` }],
  ['a link in a template', { before: '`\n//# sourceMappingURL=main.js\n`;', comment: '', name: 'main.js.map' }],
  ['an address from the root', { comment: '//# sourceMappingURL=/a%20b.map', name: 'a b.map' }],
  [
    'an inline map that is not base64',
    { comment: (map) => `//# sourceMappingURL=data:application/json,${encodeURIComponent(map)}`, name: 'x' },
  ],
  ['a guard in front of the map', { store: (map) => `)]}'\n${JSON.stringify(map)}` }],
  ['sections', { before: '\n0;', store: inSections }],
  ['an encoded source', { fields: { sources: ['my%20mod.ts'], sourceRoot: 'src' } }, 'src/my mod.ts:7'],
  ['a section with no place', { store: (map) => inSections(map, -0.5, 0) }, 'main.js:1'],
  ['a source that is null', { fields: { sources: [null] } }, 'main.js:1'],
])('a source map places an error, with %s', async (_, options, place = 'src/a.ts:7') => {
  const plugin = await createHost(JS).load({ files: built(options) });
  expect((await failure(() => plugin.callFunction('f'))).guestStack).toContain(`(${place}:`);
});
