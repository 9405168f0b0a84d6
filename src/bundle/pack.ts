import { createWriteStream } from 'node:fs';
import { mkdir, readdir, realpath, rename, rm, rmdir, stat, writeFile } from 'node:fs/promises';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { attribute, PluginError } from '../contract/errors.js';
import { quote } from '../contract/text.js';
import type { FileTable } from './files.js';
import { readFolder } from './folder.js';
import { tryParseName } from './name.js';
import { diskError, openBundle } from './open.js';
import { normalizePath } from './paths.js';

/** The earliest time that a zip can hold. Every entry gets it, so that equal files give equal zips. */
const FIXED_DATE = new Date(Date.UTC(1980, 0, 1));

/** Has `write` make a file or folder beside `target`, and moves it there only when it is whole. */
export async function replaceWhole(target: string, write: (temporary: string) => Promise<void>): Promise<void> {
  const temporary = join(dirname(target), `.${crypto.randomUUID()}.tmp`);
  await mkdir(dirname(target), { recursive: true });
  try {
    await write(temporary);
    await rename(temporary, target);
  } finally {
    await rm(temporary, { recursive: true, force: true });
  }
}

/** Zips a bundle's folder. The same files always give the same bytes. */
export async function packBundle(folder: string, out: string): Promise<void> {
  try {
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
    const paths = files.list().filter((path) => path !== itself);
    if (paths.length === 0) throw new PluginError('NOT_FOUND', `${folder} holds no files. Give the bundle's folder.`);
    await replaceWhole(resolve(out), (temporary) => writeZip(files, paths, temporary));
  } catch (error) {
    throw attribute(diskError(error, out), tryParseName(basename(resolve(folder))), 'BAD_ARCHIVE');
  }
}

async function writeZip(files: FileTable, paths: readonly string[], out: string): Promise<void> {
  const [{ ZipArchive }, { pipeline }] = await Promise.all([import('archiver'), import('node:stream/promises')]);
  const archive = new ZipArchive({ zlib: { level: 9 } });
  for (const name of paths) {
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
