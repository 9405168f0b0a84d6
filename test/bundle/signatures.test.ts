import { createHash, generateKeyPairSync, verify } from 'node:crypto';
import { cpSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { packBundle, readBundleFiles, SimpleLoader, unpackBundle } from 'plugbay';
import { describe, expect, test } from 'vitest';
import { finish, lacks, ROOT, start } from '../support/command.js';
import { codeOf, createHost, failure, LUA, NODE, TARGETS, WORKERS, writeFiles } from '../support/host.js';

const author = generateKeyPairSync('ed25519');
const stranger = generateKeyPairSync('ed25519');
const PEM = author.publicKey.export({ type: 'spki', format: 'pem' });
const PLUGIN = {
  lua: 'print("ran") function read(path) return api.read_text(path) end',
  js: 'export const read = (path) => api.readText(path);',
  files: { 'data/é.txt': 'signed', 'data/other.txt': '' },
};

/** A host that trusts the author, with a bundle that is signed, both as a zip and unpacked. */
async function signed(target = LUA, plugin = PLUGIN, signingKey = author.privateKey) {
  const host = createHost(target, { trustedKeys: [PEM] });
  const path = host.write('test', plugin);
  const zip = join(host.folder, 'zips', `test-v1.0.0.${target.format}.zip`);
  await packBundle(path, zip, { signingKey });
  rmSync(path, { recursive: true });
  await unpackBundle(zip, path);
  return { ...host, path, zip };
}

describe.each([...TARGETS, WORKERS[3]])('$name', (target) => {
  test('loads a signed zip, and refuses a changed folder on reload, with the old code serving', async () => {
    const { loader, zip, path } = await signed(target);
    const plugin = loader.getPluginByBundle(await loader.loadPluginNow(zip));
    await loader.reloadPlugin('test', { path });
    writeFiles(path, { 'data/é.txt': 'changed' });
    expect(await codeOf(loader.reloadPlugin('test'))).toBe('BAD_SIGNATURE');
    expect(await plugin.callFunction('read', ['data/é.txt'])).toBe('signed');
  });

  test('reads what was verified, even of files that a folder leaves on disk', async () => {
    const files = { 'node_modules/a/x.txt': 'signed', 'big.txt': 'x'.repeat(5 * 2 ** 20) };
    const { loader, path } = await signed(target, { ...PLUGIN, files });
    const plugin = loader.getPluginByBundle(await loader.loadPluginNow(path));
    writeFiles(path, { 'node_modules/a/x.txt': 'changed', 'big.txt': 'changed' });
    for (const [name, text] of Object.entries(files))
      expect((await plugin.callFunction('read', [name])) === text).toBe(true);
  });
});

test.each([NODE, WORKERS[3]])('$name imports what was verified, not what is on disk later', async (target) => {
  const js = 'export const late = async () => (await import("./late.js")).default;';
  const { loader, path } = await signed(target, { js, files: { 'late.js': 'export default "signed";' } });
  const plugin = loader.getPluginByBundle(await loader.loadPluginNow(path));
  writeFiles(path, { 'late.js': 'export default "changed";' });
  expect(await plugin.callFunctionAsync('late')).toBe('signed');
});

const moveTo = (name) => (path) => {
  renameSync(path, join(path, '..', name));
  return join(path, '..', name);
};
const editSignature = (edit) => (path) => {
  const signature = JSON.parse(readFileSync(join(path, 'plugbay.sig'), 'utf8'));
  edit(signature, path);
  writeFiles(path, { 'plugbay.sig': JSON.stringify(signature) });
};

test.each([
  ['"data/é.txt" was changed', (path) => writeFiles(path, { 'data/é.txt': 'Signed' })],
  ['"config.toml" was added', (path) => writeFiles(path, { 'config.toml': 'not even TOML' })],
  ['"data/other.txt" was removed', (path) => rmSync(join(path, 'data/other.txt'))],
  ['"data/x.txt" was added', (path) => renameSync(join(path, 'data/other.txt'), join(path, 'data/x.txt'))],
  ['was signed as "test-v1.0.0.lua"', moveTo('other-v1.0.0.lua')],
  ['was signed as "test-v1.0.0.lua"', moveTo('test-v1.0.0+2.lua')],
  ['was signed as "test-v1.0.0.lua"', moveTo('test-v1.0.0.node')],
  ['is not signed', (path) => rmSync(join(path, 'plugbay.sig'))],
  ['is damaged', (path) => writeFiles(path, { 'plugbay.sig': 'null' })],
  ['Upgrade plugbay', editSignature((signature) => Object.assign(signature, { format: 2 }))],
  [
    'does not match',
    editSignature((signature, path) => {
      writeFiles(path, { 'main.lua': 'print("ran")' });
      signature.files['main.lua'] = createHash('sha256').update('print("ran")').digest('hex');
    }),
  ],
])('refuses a bundle before any of it runs, and says that it %s', async (message, change) => {
  const { loader, path, logs } = await signed();
  const error = await failure(loader.loadPluginNow(change(path) ?? path));
  expect([error.code, error.message]).toEqual(['BAD_SIGNATURE', expect.stringContaining(message)]);
  expect(logs).toEqual([]);
});

test("refuses a stranger's signature, and all when no key is trusted", async () => {
  const { loader, zip } = await signed(LUA, PLUGIN, stranger.privateKey);
  expect((await failure(loader.loadPluginNow(zip))).message).toContain('which is not trusted');
  expect(await codeOf(createHost(LUA, { trustedKeys: [] }).loader.loadPluginNow(zip))).toBe('BAD_SIGNATURE');
  await createHost(LUA, { trustedKeys: [PEM, stranger.publicKey] }).loader.loadPluginNow(zip);
});

test.skipIf(lacks('zip'))(
  'survives being zipped again by another tool, with a wrapper and litter',
  { tags: 'system' },
  async () => {
    const { loader, path, folder } = await signed();
    writeFiles(path, { '.DS_Store': 'x', 'data/Thumbs.db': 'x' });
    await finish(start('zip', ['-r0', 'test-v1.0.0.lua.zip', 'test-v1.0.0.lua'], { cwd: folder }));
    expect(`${await loader.loadPluginNow(`${path}.zip`)}`).toBe('test-v1.0.0.lua');
  },
);

test('no changed byte of the signature file lets other code through, or crashes', async () => {
  const { loader, path } = await signed();
  const files = await readBundleFiles(path, 'lua');
  const contents = Object.fromEntries(files.list().map((name) => [name, files.read(name)]));
  await fc.assert(
    fc.asyncProperty(fc.nat(contents['plugbay.sig'].length - 1), fc.nat(255), async (at, byte) => {
      const changed = {
        ...contents,
        'main.lua': 'print("other")',
        'plugbay.sig': contents['plugbay.sig'].with(at, byte),
      };
      expect(await codeOf(loader.loadPluginNow({ name: 'test-v1.0.0.lua', files: changed }))).toBe('BAD_SIGNATURE');
    }),
    { seed: 3, numRuns: 200 },
  );
});

test('signs the bytes that the manual describes', async () => {
  const files = { '\uff5e': 'a', '\u{1f600}': 'b' };
  const { path } = await signed(LUA, { lua: '', files });
  const digest = (text) => createHash('sha256').update(text).digest('hex');
  const parts = [
    'plugbay signature 1',
    'test',
    '1.0.0',
    'lua',
    'main.lua',
    digest(''),
    '\uff5e',
    digest('a'),
    '\u{1f600}',
    digest('b'),
  ];
  const { signature } = JSON.parse(readFileSync(join(path, 'plugbay.sig'), 'utf8'));
  expect(verify(null, Buffer.from(`${parts.join('\0')}\0`), author.publicKey, Buffer.from(signature, 'base64'))).toBe(
    true,
  );
});

test('verifies a bundle that was signed in format 1', async () => {
  const fixtures = join(ROOT, 'test/fixtures/formats');
  const { loader, folder } = createHost(LUA, { trustedKeys: [readFileSync(join(fixtures, 'author.pub'))] });
  cpSync(fixtures, folder, { recursive: true });
  await loader.loadPluginNow(join(folder, 'hello-v0.1.0.lua.zip'));
  expect(loader.getPlugin('hello').implements('main')).toBe(true);
});

test.each([
  ['with CRLF', PEM.replaceAll('\n', '\r\n')],
  ['as UTF-16', Buffer.from(`\ufeff${PEM}`, 'utf16le')],
  ['from a variable', PEM.replaceAll('\n', '\\n')],
])('takes a key %s', async (_, key) => {
  await createHost(LUA, { trustedKeys: [key] }).loader.loadPluginNow((await signed()).zip);
});

test.each([
  ['author.pub', 'not a key in PEM'],
  [author.privateKey.export({ type: 'pkcs8', format: 'pem' }), 'a private key'],
  [generateKeyPairSync('ec', { namedCurve: 'P-256' }).publicKey, 'not Ed25519'],
  [PEM + PEM, 'more than one key'],
  [PEM.replace('MCow', 'AAAA'), 'damaged'],
])('refuses a wrong key, %#', async (key, message) => {
  expect(await failure(() => new SimpleLoader({ trustedKeys: [key] }))).toMatchObject({
    code: 'BAD_CONFIG',
    message: expect.stringContaining(message),
  });
});

test('packs no secrets, but keeps code that only speaks of keys', async () => {
  const key = author.privateKey.export({ type: 'pkcs8', format: 'pem' });
  const secrets = {
    '.env': 'A=1',
    'lib/.env.local': 'A=1',
    'prod.env': 'A=1',
    'notes.txt': `My key:\r\n${key.replaceAll('\n', '\r\n')}`,
    'account.json': JSON.stringify({ key }),
    'wide.txt': Buffer.from(key, 'utf16le'),
    'locked.pem': author.privateKey.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'x' }),
    '.main.lua.swp': '',
    '.env.d/a': 'A=1',
    'key.der': author.privateKey.export({ type: 'pkcs8', format: 'der' }),
    'key.json': JSON.stringify(author.privateKey.export({ format: 'jwk' })),
    'commented.txt': key.replace(/^/gm, '-- '),
  };
  const kept = { 'author.pub': PEM, 'environment.lua': '', 'pem.lua': 'return "-----BEGIN PRIVATE KEY-----" .. body' };
  const path = createHost().write('test', { files: { ...secrets, ...kept, '.git/config': '' } });
  const { files, leftOut } = await packBundle(path, `${path}.zip`);
  expect(leftOut.map((each) => each.path)).toEqual(Object.keys(secrets).sort());
  expect([files, (await readBundleFiles(`${path}.zip`, 'lua')).list()]).toEqual([Object.keys(kept), Object.keys(kept)]);
});

test.each([
  [{ 'note:one.txt': '' }, {}, 'colon'],
  [{ 'main.lua': `return [[${author.privateKey.export({ type: 'pkcs8', format: 'pem' })}]]` }, {}, 'Take the key out'],
  [{}, { sign: author.privateKey }, 'sign is no option'],
])('refuses to pack a zip that would not be what was meant, %#', async (files, options, message) => {
  const path = createHost().write('test', { lua: '', files });
  expect((await failure(packBundle(path, `${path}.zip`, options))).message).toContain(message);
});

test('packing again keeps a signature only while it matches', async () => {
  const { path } = await signed();
  expect((await packBundle(path, `${path}.zip`)).files).toContain('plugbay.sig');
  writeFiles(path, { 'main.lua': '' });
  expect((await packBundle(path, `${path}.zip`)).leftOut).toMatchObject([{ path: 'plugbay.sig' }]);
});

test('unpacks into the very folder that is there', async () => {
  const { zip, folder } = await signed();
  const target = join(folder, 'private');
  mkdirSync(target, 0o700);
  const { ino, mode } = statSync(target);
  await unpackBundle(zip, target);
  expect([statSync(target), readdirSync(target)]).toMatchObject([{ ino, mode }, ['data', 'main.lua', 'plugbay.sig']]);
});
