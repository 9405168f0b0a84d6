import { attribute, PluginError } from '../../contract/errors.js';
import { checkOptions } from '../../contract/options.js';
import { quote } from '../../contract/text.js';
import { describeValue } from '../../contract/values/values.js';
import { toBytes } from '../../platform/bytes/bytes.js';
import {
  createWriteStream,
  loadStreams,
  mkdir,
  readdir,
  realpath,
  rename,
  rm,
  rmdir,
  stat,
  writeFile,
} from '../../platform/files/files.js';
import { basename, dirname, join, relative, resolve } from '../../platform/files/paths.js';
import { bringIn, importPackage } from '../../platform/package.js';
import { type FileEntry, FileTable } from '../files.js';
import { parseName, tryParseName } from '../name.js';
import { readFolder } from '../open/folder.js';
import { diskError } from '../open/open.js';
import { readFiles } from '../open/read-files.js';
import { normalizePath } from '../paths.js';
import { isSignatureCurrent, type Key, readKey, SIGNATURE_FILE, signFiles } from '../signature.js';
import { findUnportable } from './portable-names.js';
import { whyPrivate } from './private-files.js';

/** The earliest time that a zip can hold. Every entry gets it, so that equal files give equal zips. */
const FIXED_DATE = new Date(Date.UTC(1980, 0, 1));

const OWN_CODE = /^(?!(.*\/)?node_modules\/).*\.(lua|[cm]?[jt]s|wasm|node)$|^config\.toml$/;

interface Cancellable {
  /** Stops the work with `ABORTED`, and removes what was written. */
  signal?: AbortSignal;
}

const isSignal = (value: unknown): boolean => typeof (value as AbortSignal)?.throwIfAborted === 'function';

function checkArguments(method: string, paths: Record<string, unknown>, options: unknown): void {
  const usage = `Call ${method}(${Object.keys(paths).join(', ')}, options?), with each path as a string.`;
  // The first is only read, and the system reads a file's URL too.
  for (const [index, [name, path]] of Object.entries(paths).entries())
    if (typeof path !== 'string' && !(index === 0 && path instanceof URL))
      throw new PluginError('BAD_CONFIG', `${method}'s ${name} is ${describeValue(path)}. ${usage}`);
  if (typeof options !== 'object' || options === null)
    throw new PluginError('BAD_CONFIG', `${method}'s options are ${describeValue(options)}. ${usage}`);
}

function explain(error: unknown, path: string, signal: AbortSignal | undefined): PluginError {
  if (signal?.aborted !== true) return diskError(error, path);
  const message = `writing ${path} was cancelled. Start again if it is still needed.`;
  return new PluginError('ABORTED', message, { cause: signal.reason });
}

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

interface Packed {
  /** The paths in the zip. */
  readonly files: readonly string[];
  /** The files that were not packed, such as private keys. `.git`, `.DS_Store` and the like are not listed here. */
  readonly leftOut: readonly { readonly path: string; readonly reason: string }[];
  /** The files that are in the zip, but whose names Windows or macOS cannot hold. */
  readonly warnings: readonly { readonly path: string; readonly reason: string }[];
}

/**
 * Packs a bundle's folder into the zip file `out`, and replaces any file that is there. Files that look private, such as
 * `.env` files and private keys, are left out. The same files always give the same bytes.
 *
 * With a `signingKey`, the zip is signed. The signature covers the id, version and format in the file name of `out`.
 * So give the zip its final name, such as `paint-v1.0.0.lua.zip`.
 */
export async function packBundle(
  folder: string,
  out: string,
  options: { signingKey?: Key } & Cancellable = {},
): Promise<Packed> {
  checkArguments('packBundle', { folder, zip: out }, options);
  try {
    checkOptions("packBundle's ", options, { signingKey: () => true, signal: isSignal });
    const { signingKey, signal } = options;
    const key = signingKey === undefined ? undefined : readKey(signingKey, 'private', 'the signing key');
    if (!(await stat(folder)).isDirectory())
      throw new PluginError('NOT_FOUND', `${folder} is not a folder. Give the bundle's folder.`);
    const files = await readFolder(folder);
    const stray = files.strayLinks.find((path) => !whyPrivate(path));
    if (stray !== undefined) {
      throw new PluginError(
        'BAD_ARCHIVE',
        `the link ${quote(stray)} leads outside the bundle. Put a copy in its place.`,
      );
    }
    const itself = normalizePath(relative(await realpath(folder), await realpath(out).catch(() => resolve(out))));
    const entries = new Map<string, FileEntry>();
    const leftOut: Packed['leftOut'][number][] = [];
    for (const path of files.list().filter((each) => each !== itself)) {
      const content = files.view(path);
      const reason = whyPrivate(path, content);
      if (reason && whyPrivate(path) === undefined && OWN_CODE.test(path))
        throw new PluginError(
          'BAD_ARCHIVE',
          `${quote(path)} holds a private key, and the plugin cannot do without the file. Take the key out of it.`,
        );
      // The zip writer would take it for a drive, and drop it.
      if (/^\w+:/.test(path))
        throw new PluginError('BAD_ARCHIVE', `${quote(path)} has a colon in its name. Rename it.`);
      if (reason) leftOut.push({ path, reason });
      else entries.set(path, { content, executable: files.isExecutable(path) });
    }
    if (entries.size === 0) throw new PluginError('NOT_FOUND', `${folder} holds no files. Give the bundle's folder.`);
    if (key) entries.set(SIGNATURE_FILE, { content: signFiles(parseName(basename(out)), new FileTable(entries), key) });
    else if (
      entries.has(SIGNATURE_FILE) &&
      !isSignatureCurrent(new FileTable(entries)) &&
      entries.delete(SIGNATURE_FILE)
    )
      leftOut.push({ path: SIGNATURE_FILE, reason: 'the files have changed since it was made' });
    const packed = new FileTable(entries);
    await replaceWhole(resolve(out), (temporary) => writeZip(packed, temporary, signal));
    return { files: packed.list(), leftOut, warnings: findUnportable(packed.list()) };
  } catch (error) {
    throw attribute(
      explain(error, out, options?.signal),
      tryParseName(basename(resolve(String(folder)))),
      'BAD_ARCHIVE',
    );
  }
}

async function writeZip(files: FileTable, out: string, signal: AbortSignal | undefined): Promise<void> {
  await bringIn(() => import('embedded:archiver'));
  const { ZipArchive } = await importPackage<typeof import('archiver')>('archiver');
  const { pipeline } = await loadStreams();
  signal?.throwIfAborted();
  const archive = new ZipArchive({ zlib: { level: 9 } });
  for (const name of files.list()) {
    archive.append(toBytes(files.view(name)), {
      name,
      date: FIXED_DATE,
      mode: files.isExecutable(name) ? 0o755 : 0o644,
    });
  }
  await Promise.all([pipeline(archive, createWriteStream(out, { flags: 'wx' }), { signal }), archive.finalize()]);
}

/** Unpacks a zip into a new or empty folder. Nothing is written unless the whole zip is sound. */
export async function unpackBundle(zip: string, folder: string, options: Cancellable = {}): Promise<void> {
  checkArguments('unpackBundle', { zip, folder }, options);
  try {
    checkOptions("unpackBundle's ", options, { signal: isSignal });
    const files = await readFiles(zip);
    const present = await readdir(folder).catch(() => undefined);
    if (present?.length) throw new PluginError('IN_USE', `${folder} is not empty. Unpack into a new or empty folder.`);
    const write = async (temporary: string): Promise<void> => {
      for (const path of files.list()) {
        options.signal?.throwIfAborted();
        await mkdir(dirname(join(temporary, path)), { recursive: true });
        // Exclusive, so that names which this disk cannot tell apart do not overwrite each other.
        await writeFile(join(temporary, path), files.view(path), {
          flag: 'wx',
          mode: files.isExecutable(path) ? 0o755 : 0o644,
        });
      }
    };
    if (!present) return await replaceWhole(resolve(folder), write);
    // A folder that is there stays the same one, with its mode, since it may be somebody's working folder.
    const staged = join(folder, `.${crypto.randomUUID()}`);
    await replaceWhole(staged, write);
    for (const name of await readdir(staged)) await rename(join(staged, name), join(folder, name));
    await rmdir(staged);
  } catch (error) {
    throw attribute(explain(error, folder, options?.signal), tryParseName(basename(String(zip))), 'BAD_ARCHIVE');
  }
}
