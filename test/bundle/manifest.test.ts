import fc from 'fast-check';
import { PluginError } from 'plugbay';
import { expect, test } from 'vitest';
import { createHost, failure } from '../support/host.js';

const FULL = `name = "Café"
author = ["A", "B"]
version = "1.0.0"
main = "./src\\\\start.lua"
host = "^2"
permissions = ["shared"]
[dependencies]
circle = "1.0.0"
[optional_depends]
square = ">=1.2, <3"
`;

async function register(toml) {
  const { loader, write, messages } = createHost();
  return {
    manifest: loader.getPluginByBundle(await loader.registerPlugin(write('test', { toml }))).info.manifest,
    warnings: messages('warn'),
  };
}

test.each([
  ['plain', FULL],
  ['with a byte-order mark and CRLF', `\ufeff${FULL.replaceAll('\n', '\r\n')}`],
  ['with CR alone', FULL.replaceAll('\n', '\r')],
  ['as UTF-16', Buffer.from(`\ufeff${FULL}`, 'utf16le')],
])('reads a manifest %s', async (_, toml) => {
  expect((await register(toml)).manifest).toEqual({
    extra: {},
    name: 'Café',
    author: 'A, B',
    version: '1.0.0',
    main: 'src/start.lua',
    host: '^2',
    permissions: ['shared'],
    depends: { circle: '1.0.0' },
    optionalDepends: { square: '>=1.2, <3' },
  });
});

test.each([
  ['name = "a"\nname = "b"', /config\.toml, line 2/],
  ['name = “a”', /straight quotes/],
  [Buffer.from('\nname = "Caf\xe9"', 'latin1'), /config\.toml is encoded as .*line 2/],
  [Buffer.from('name = "a"', 'utf16le'), /UTF-16 without a byte-order mark/],
  ['version = "2.0.0"', /name says 1\.0\.0/],
  ['version = 1.0', /in quotes/],
  ['main = "../x.lua"', /inside the bundle/],
  ['host = "newest"', /no version range/],
  ['depends = ["a"]', /\[depends\] table/],
  ['depends.a.b = "1"', /needs quotes/],
  ['depends.a = "1"\noptional_depends.a = "1"', /both required and optional/],
  ['permissions = "shared"', /must be a list/],
  [`a = ${'['.repeat(100_000)}`, /config\.toml, line 1/],
])('refuses a wrong manifest, %#', async (toml, message) => {
  expect(await failure(register(toml))).toMatchObject({
    code: 'BAD_MANIFEST',
    bundle: { id: 'test' },
    message: expect.stringMatching(message),
  });
});

test('refuses a manifest past its size limit, or in another letter case', async () => {
  expect((await failure(register(`#${'x'.repeat(2 ** 20)}`))).code).toBe('LIMIT_EXCEEDED');
  expect((await failure(createHost().load({ lua: '', files: { 'Config.toml': '' } }))).message).toContain(
    'Rename it to config.toml',
  );
});

test('warns of a key or permission that looks like a slip, and of no other', async () => {
  expect((await register('homepage = "x"\npermissions = ["network"]\n[depend]\na = "1"')).warnings).toEqual([
    expect.stringContaining('Did you mean "depends"'),
    expect.stringContaining('"network", which is no permission'),
  ]);
});

test('a damaged manifest is read or refused, and nothing else', async () => {
  const { loader, write } = createHost();
  const edits = fc.array(fc.tuple(fc.nat(FULL.length), fc.nat(255)), { minLength: 1, maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(edits, async (changes) => {
      const toml = Buffer.from(FULL);
      for (const [at, byte] of changes) toml[at] = byte;
      await loader.registerPlugin(write('test', { toml })).then(
        () => loader.unregisterPlugin('test'),
        (error) => expect([error instanceof PluginError, error.code]).toEqual([true, 'BAD_MANIFEST']),
      );
    }),
    { seed: 1, numRuns: 300 },
  );
});
