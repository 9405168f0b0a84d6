import { createWriteStream } from 'node:fs';
import { mkdir, readdir, realpath, rename, rm, rmdir, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { attribute, PluginError } from '../contract/errors.js';
import { quote } from '../contract/text.js';
import { type FileEntry, FileTable } from './files.js';
import { readFolder } from './folder.js';
import { parseName, tryParseName } from './name.js';
import { diskError, openBundle } from './open.js';
import { normalizePath } from './paths.js';
import { whyPrivate } from './private-files.js';
import { type Key, readKey, SIGNATURE_FILE, signFiles } from './signature.js';

/** The earliest time that a zip can hold. Every entry gets it, so that equal files give equal zips. */
const FIXED_DATE = new Date(Date.UTC(1980, 0, 1));

/** Has `write` make a file or folder beside `target`, and moves it there only when it is whole. */
async function replaceWhole(target: string, write: (temporary: string) => Promise<void>): Promise<void> {
  const temporary = join(dirname(target), `.${crypto.randomUUID()}.tmp`);
  await mkdir(dirname(target), { recursive: true });
  try {
    await write(temporary);
    await rename(temporary, target);
  } finally {
    await rm(temporary, { recursive: true, force: true });
  }
}

export interface Packed {
  readonly files: readonly string[];
  /** The files that look private. Litter is left out too, and not listed. */
  readonly leftOut: readonly { readonly path: string; readonly reason: string }[];
}

/**
 * Zips a bundle's folder, without `.env` files and private keys. With a `signingKey`, it is signed under the name of
 * `out`. The same files always give the same bytes.
 */
export async function packBundle(
  folder: string,
  out: string,
  { signingKey }: { signingKey?: Key } = {},
): Promise<Packed> {
  try {
    const key = signingKey === undefined ? undefined : readKey(signingKey, 'private', 'the signing key');
    if (!(await stat(folder)).isDirectory())
      throw new PluginError('NOT_FOUND', `${folder} is not a folder. Give the bundle's folder.`);
    const files = await readFolder(folder);
    if (files.strayLinks.length > 0) {
      throw new PluginError(
        'BAD_ARCHIVE',
        `the link ${quote(files.strayLinks[0])} leads outside the bundle. Put a copy in its place.`,
      );
    }
    const itself = normalizePath(relative(await realpath(folder), await realpath(out).catch(() => resolve(out))));
    const entries = new Map<string, FileEntry>();
    const leftOut: Packed['leftOut'][number][] = [];
    for (const path of files.list().filter((each) => each !== itself)) {
      const content = files.view(path);
      const reason = whyPrivate(path, content);
      if (reason) leftOut.push({ path, reason });
      else entries.set(path, { content, executable: files.isExecutable(path) });
    }
    if (entries.size === 0) throw new PluginError('NOT_FOUND', `${folder} holds no files. Give the bundle's folder.`);
    if (key) entries.set(SIGNATURE_FILE, { content: signFiles(parseName(basename(out)), new FileTable(entries), key) });
    const packed = new FileTable(entries);
    await replaceWhole(resolve(out), (temporary) => writeZip(packed, temporary));
    return { files: packed.list(), leftOut };
  } catch (error) {
    throw attribute(diskError(error, out), tryParseName(basename(resolve(folder))), 'BAD_ARCHIVE');
  }
}

async function writeZip(files: FileTable, out: string): Promise<void> {
  const [{ ZipArchive }, { pipeline }] = await Promise.all([import('archiver'), import('node:stream/promises')]);
  const archive = new ZipArchive({ zlib: { level: 9 } });
  for (const name of files.list()) {
    archive.append(Buffer.from(files.view(name)), {
      name,
      date: FIXED_DATE,
      mode: files.isExecutable(name) ? 0o755 : 0o644,
    });
  }
  await Promise.all([pipeline(archive, createWriteStream(out, { flags: 'wx' })), archive.finalize()]);
}

/** Unpacks a zip into a new or empty folder. Nothing is written unless the whole zip is sound. */
export async function unpackBundle(zip: string, folder: string): Promise<void> {
  try {
    const files = await openBundle(zip);
    const present = await readdir(folder).catch(() => undefined);
    if (present?.length) throw new PluginError('IN_USE', `${folder} is not empty. Unpack into a new or empty folder.`);
    const target = present ? await realpath(folder) : resolve(folder);
    await replaceWhole(target, async (temporary) => {
      for (const path of files.list()) {
        await mkdir(dirname(join(temporary, path)), { recursive: true });
        // Exclusive, so that names which this disk cannot tell apart do not overwrite each other.
        await writeFile(join(temporary, path), files.view(path), {
          flag: 'wx',
          mode: files.isExecutable(path) ? 0o755 : 0o644,
        });
      }
      if (present && process.platform === 'win32') await rmdir(target);
    });
  } catch (error) {
    throw attribute(diskError(error, folder), tryParseName(basename(zip)), 'BAD_ARCHIVE');
  }
}
