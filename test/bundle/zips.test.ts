import { execSync } from 'node:child_process';
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import fc from 'fast-check';
import { PluginError, packBundle, unpackBundle } from 'plugbay';
import { describe, expect, test } from 'vitest';
import { codeOf, createHost, failure, temporaryFolder, writeFiles } from '../support/host.js';
import { makeZip } from '../support/zip.js';
import { BAD_ENTRIES, ENTRIES, FILES, ODD_ZIPS } from '../support/zip-cases.js';

const FIXTURES = fileURLToPath(new URL('../fixtures/zips', import.meta.url));
async function answerOf(path) {
  const { loader } = createHost();
  return loader.getPluginByBundle(await loader.loadPluginNow(path)).callFunction('answer');
}

const saved = (zip) => join(writeFiles(temporaryFolder(), { 'test-v1.0.0.lua.zip': zip }), 'test-v1.0.0.lua.zip');

describe('reading', () => {
  test.each(readdirSync(FIXTURES).filter((name) => !/^(bad_|README)/.test(name)))('%s', async (name) => {
    expect(await answerOf(join(FIXTURES, name))).toBe('héllo Zoë');
  });

  test.each([
    ['truncated', /incomplete, perhaps still being copied/],
    ['checksum', /main\.lua/],
    ['encrypted', /password/],
    ['outside', /\.\.\/outside\.txt/],
    ['two_roots', /"a\/" and "b\/"/],
    ['seven_zip', /7z archive, not a zip/],
  ])('refuses bad_%s, and unpacks none of it', async (name, message) => {
    const zip = join(FIXTURES, `bad_${name}-v1.0.0.lua.zip`);
    const folder = temporaryFolder();
    for (const work of [answerOf(zip), unpackBundle(zip, join(folder, 'out'))].map(failure)) {
      expect(await work).toMatchObject({
        code: 'BAD_ARCHIVE',
        bundle: { id: `bad_${name}` },
        message: expect.stringMatching(message),
      });
    }
    expect(readdirSync(folder)).toEqual([]);
  });

  const hasTools = ['zip', '7z', 'bsdtar'].every((tool) => existsSync(`/usr/bin/${tool}`));
  test
    .skipIf(!hasTools && !process.env.CI)
    .each([
      'zip -qr $OUT .',
      'zip -qr - . | cat > $OUT',
      'zip -qr -fz $OUT .',
      'cd .. && zip -qr9 $OUT source',
      '7z a -tzip -mx9 $OUT .',
      'bsdtar -a -cf $OUT .',
      'bsdtar --format zip -cf - . | cat > $OUT',
      'bsdtar --format zip --options zip:zip64 -cf $OUT *',
      'git init -q && git add . && git archive --prefix=repo/ -o $OUT $(git write-tree)',
    ])('reads what this makes: %s', { tags: 'system' }, async (command) => {
    const folder = temporaryFolder();
    const OUT = join(folder, 'test-v1.0.0.lua.zip');
    execSync(command, {
      cwd: writeFiles(join(folder, 'source'), FILES),
      env: { ...process.env, OUT, LC_ALL: 'C.UTF-8' },
    });
    expect(await answerOf(OUT)).toBe('héllo Zoë');
  });

  test.each(ODD_ZIPS)('reads a zip with %s', async (_, zip) => {
    expect(await answerOf(saved(zip))).toBe('héllo Zoë');
  });

  test.each(BAD_ENTRIES)('refuses a zip with %s', async (_, entries, code, text) => {
    expect(await failure(answerOf(saved(makeZip([...ENTRIES, ...entries]))))).toMatchObject({
      code,
      message: expect.stringContaining(text),
    });
  });

  test('refuses too many entries, a web page and an empty file', async () => {
    expect(await codeOf(answerOf(saved(makeZip(ENTRIES, { count: 100_001 }))))).toBe('LIMIT_EXCEEDED');
    for (const content of ['<!doctype html>', '', 'PK'])
      expect(await codeOf(answerOf(saved(content)))).toBe('BAD_ARCHIVE');
  });

  test('a damaged zip gives the right answer or a PluginError', async () => {
    const { loader, folder } = createHost();
    const path = join(folder, 'test-v1.0.0.lua.zip');
    const originals = ['flat', 'zip64', 'streamed'].map((name) =>
      readFileSync(join(FIXTURES, `${name}-v1.0.0.lua.zip`)),
    );
    const damage = fc.tuple(
      fc.constantFrom(...originals),
      fc.array(fc.tuple(fc.nat(), fc.constantFrom(0, 1, 0x7f, 0x80, 0xff)), { maxLength: 3 }),
      fc.option(fc.nat(), { freq: 2 }),
    );
    await fc.assert(
      fc.asyncProperty(damage, async ([original, changes, cut]) => {
        const zip = Buffer.from(original);
        for (const [at, byte] of changes) zip[at % zip.length] = byte;
        writeFileSync(path, cut === null ? zip : zip.subarray(0, cut % zip.length));
        const outcome = await loader
          .loadPluginNow(path)
          .then(() => loader.getPlugin('test').callFunction('answer'))
          .catch((error) => error);
        if (!(outcome instanceof PluginError)) expect(outcome).toBe('héllo Zoë');
        if (loader.getPlugin('test')) await loader.unregisterPlugin('test');
      }),
      { seed: 2, numRuns: 1500 },
    );
  });
});

describe('a folder', () => {
  test('matches names by the same rule as a zip', async () => {
    const files = Object.fromEntries(ENTRIES.map(([name, content]) => [name.normalize('NFD'), content]));
    expect(await answerOf(writeFiles(join(temporaryFolder(), 'test-v1.0.0.lua'), files))).toBe('héllo Zoë');
  });

  test('follows links that stay inside, and no others', async () => {
    const { loader, write, folder } = createHost();
    const path = write('test', {
      lua: 'function read(path) return api.read_text(path) end',
      files: { 'a/real.txt': 'real', '../secret.txt': 'secret' },
    });
    for (const [target, link] of [
      ['a', 'b'],
      ['..', 'a/up'],
      ['../secret.txt', 'out.txt'],
      [folder, 'outer'],
      ['gone', 'dangling'],
    ])
      symlinkSync(target, join(path, link));
    const plugin = loader.getPluginByBundle(await loader.loadPluginNow(path));
    expect(plugin.callFunction('read', ['b/real.txt'])).toBe('real');
    for (const name of ['out.txt', 'outer/secret.txt'])
      expect(await codeOf(() => plugin.callFunction('read', [name]))).toBe('PERMISSION_DENIED');
    expect((await failure(packBundle(path, join(folder, 'out.zip')))).message).toContain('"out.txt" leads outside');
  });
});

describe('packing', () => {
  test('gives the same bytes for the same files, and unpacks to them', async () => {
    const folder = temporaryFolder();
    const a = writeFiles(join(folder, 'a'), FILES);
    const b = writeFiles(join(folder, 'b'), {
      '.DS_Store': '',
      '.git/HEAD': '',
      ...Object.fromEntries(ENTRIES.toReversed()),
    });
    utimesSync(join(b, 'main.lua'), 1e9, 1e9);
    chmodSync(join(a, 'main.lua'), 0o700);
    chmodSync(join(b, 'main.lua'), 0o777);
    await packBundle(a, join(folder, 'a.zip'));
    // Twice, into the folder itself.
    await packBundle(b, join(b, 'b.zip'));
    await packBundle(b, join(b, 'b.zip'));
    expect(readFileSync(join(b, 'b.zip'))).toEqual(readFileSync(join(folder, 'a.zip')));
    await unpackBundle(join(folder, 'a.zip'), join(folder, 'new/out'));
    for (const [name, content] of ENTRIES) expect(readFileSync(join(folder, 'new/out', name), 'utf8')).toBe(content);
    expect(statSync(join(folder, 'new/out/main.lua')).mode & 0o100).toBe(0o100);
  });

  test('names the argument that is missing or wrong', async () => {
    const folder = writeFiles(temporaryFolder(), { 'main.lua': '' });
    const zip = join(folder, 'out.zip');
    for (const [method, args, text] of [
      [packBundle, [folder], /packBundle's zip is nothing.*packBundle\(folder, zip/],
      [packBundle, [], /packBundle's folder is nothing/],
      [packBundle, [folder, zip, null], /packBundle's options are/],
      [unpackBundle, [zip], /unpackBundle's folder is nothing.*unpackBundle\(zip, folder/],
      [unpackBundle, [5, folder], /unpackBundle's zip is/],
    ])
      expect(await failure(method(...args))).toMatchObject({
        code: 'BAD_CONFIG',
        message: expect.stringMatching(text),
      });
  });

  test('reads from a URL', async () => {
    const folder = writeFiles(temporaryFolder(), { 'a/main.lua': '' });
    const [source, zip, out] = ['a', 'a.zip', 'out'].map((name) => join(folder, name));
    expect(await codeOf(unpackBundle(pathToFileURL(zip), out))).toBe('NOT_FOUND');
    await packBundle(pathToFileURL(source), zip);
    await unpackBundle(pathToFileURL(zip), out);
    expect(readdirSync(out)).toEqual(['main.lua']);
  });

  test('leaves nothing behind, and overwrites nothing, when it fails', async () => {
    const folder = writeFiles(temporaryFolder(), { 'a/main.lua': '', 'taken/keep.txt': 'keep' });
    mkdirSync(join(folder, 'empty'));
    for (const source of ['missing', 'empty'])
      expect(await codeOf(packBundle(join(folder, source), join(folder, 'out.zip')))).toBe('NOT_FOUND');
    await failure(packBundle(join(folder, 'a'), join(folder, 'taken')));
    expect(await codeOf(unpackBundle(saved(makeZip(ENTRIES)), join(folder, 'taken')))).toBe('IN_USE');
    expect(readdirSync(folder, { recursive: true }).sort()).toEqual([
      'a',
      'a/main.lua',
      'empty',
      'taken',
      'taken/keep.txt',
    ]);
  });
});
