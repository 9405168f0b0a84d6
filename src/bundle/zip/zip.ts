import type { Bundle } from '../../contract/bundle.js';
import { PluginError } from '../../contract/errors.js';
import { listOf, quote } from '../../contract/text.js';
import type { Bytes } from '../../platform/bytes/bytes.js';
import { crc32, inflate } from '../../platform/bytes/compression.js';
import { posix } from '../../platform/files/paths.js';
import { nextTurn } from '../../platform/time/timers.js';
import { type FileEntry, FileTable } from '../files.js';
import { checkEntryCount, checkSize, MAX_PATH_LENGTH } from '../limits.js';
import { isLitter, normalizePath } from '../paths.js';
import { damaged, readDirectory, type ZipEntry } from './directory.js';

const STORED = 0;
const DEFLATED = 8;
const OTHER_METHODS: Record<number, string> = {
  9: 'Deflate64',
  12: 'bzip2',
  14: 'LZMA',
  93: 'Zstandard',
  95: 'xz',
  98: 'PPMd',
};
const SLICE_MS = 8;
const MAX_LINK_HOPS = 8;

type Entries = Map<string, FileEntry & { content: Uint8Array }>;

/** Unpacks a zip in memory, verifying every size and checksum. `data` is its name, if it is a bundle with no code. */
export async function readZip(zip: Bytes, data?: Bundle): Promise<FileTable> {
  const entries = chooseEntries(await readDirectory(zip), zip.length);
  const paths = [...entries.keys()];
  const root = data ? findDataRoot(paths, data) : findRoot(paths);
  const files: Entries = new Map();
  const links = new Map<string, string>();
  let sliceEnd = performance.now() + SLICE_MS;
  for (const [fullPath, entry] of entries) {
    const content = await unpackEntry(entry, fullPath);
    if (performance.now() > sliceEnd) {
      await nextTurn();
      sliceEnd = performance.now() + SLICE_MS;
    }
    if (!fullPath.startsWith(root)) continue;
    const path = fullPath.slice(root.length);
    if (entry.isLink) links.set(path, linkTarget(path, content.toString('utf8', 0, MAX_PATH_LENGTH)));
    else files.set(path, { content, executable: entry.executable });
  }
  followLinks(files, links);
  checkFolders(files);
  return new FileTable(files);
}

function leadsOutside(name: string): PluginError {
  return new PluginError(
    'BAD_ARCHIVE',
    `the entry ${quote(name)} leads outside the bundle. Do not use this zip; ask its author for a new one.`,
  );
}

/** Picks the files, and refuses what can be refused before anything is inflated. */
function chooseEntries(all: readonly ZipEntry[], zipSize: number): Map<string, ZipEntry> {
  const chosen = new Map<string, ZipEntry>();
  let unpacked = 0;
  let packed = 0;
  for (const entry of all) {
    if (entry.name.length > MAX_PATH_LENGTH) {
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `the path ${quote(entry.name)} has more than ${MAX_PATH_LENGTH} characters. Shorten it.`,
      );
    }
    const path = normalizePath(entry.name);
    if (path === undefined) throw leadsOutside(entry.name);
    if (path === '' || (/[\\/]$/.test(entry.name) && entry.size === 0) || isLitter(path)) continue;
    if (entry.encrypted) throw new PluginError('BAD_ARCHIVE', 'the zip has a password. Pack it again without one.');
    if (entry.method !== STORED && entry.method !== DEFLATED) {
      const method = OTHER_METHODS[entry.method] ?? `method ${entry.method}`;
      throw new PluginError(
        'BAD_ARCHIVE',
        `${quote(path)} is compressed with ${method}. Pack the zip again with Deflate, the usual method.`,
      );
    }
    const twin = chosen.get(path);
    if (twin && (twin.checksum !== entry.checksum || twin.size !== entry.size)) {
      throw new PluginError(
        'BAD_ARCHIVE',
        `the zip holds two different files named ${quote(path)}. Delete it and pack it afresh.`,
      );
    }
    chosen.set(path, entry);
    unpacked += entry.size;
    packed += entry.data.length;
  }
  // No entry is inflated past its declared size, so this bounds the real sizes too.
  checkSize(unpacked);
  if (packed > zipSize) throw damaged('its entries overlap');
  if (chosen.size === 0)
    throw new PluginError('BAD_ARCHIVE', "the zip holds no files. Pack the plugin's folder again.");
  return chosen;
}

/** The wrapper folders, if any, around the bundle. A README or licence beside a wrapper does not hide it. */
function findRoot(paths: readonly string[]): string {
  const isMarker = (path: string): boolean => /(^|\/)(config\.toml|main\.[^/.]+)$/i.test(path);
  const isNote = (path: string): boolean =>
    /^(\.|(readme|licen[cs]e|copying|changelog|install)\b)|\.(md|txt|url|pdf|png|jpe?g)$/i.test(path);
  let root = '';
  let inside = paths;
  for (;;) {
    const loose = inside.filter((path) => !path.includes('/'));
    if (loose.some((path) => isMarker(path) || !isNote(path))) return root;
    const nested = inside.filter((path) => path.includes('/'));
    const marked = nested.filter(isMarker);
    if (marked.length === 0 && loose.length > 0) return root;
    const folders = [...new Set((marked.length ? marked : nested).map((path) => path.slice(0, path.indexOf('/') + 1)))];
    if (folders.length > 1 && marked.length > 0) {
      throw new PluginError(
        'BAD_ARCHIVE',
        `the zip holds more than one plugin, in ${listOf(folders.map(quote))}. Pack each into a zip of its own.`,
      );
    }
    if (folders.length !== 1 || root.split('/').length > 16) return root;
    root += folders[0];
    inside = nested.filter((path) => path.startsWith(folders[0])).map((path) => path.slice(folders[0].length));
  }
}

/**
 * A bundle with no code has no main file to mark its root, and may have all its files in one folder, such as `textures`.
 * So only its manifest, or a folder with the bundle's own name, shows a wrapper.
 */
function findDataRoot(paths: readonly string[], bundle: Bundle): string {
  const hasManifest = paths.some((path) => /(^|\/)config\.toml$/i.test(path));
  if (hasManifest) return findRoot(paths.filter((path) => !/(^|\/)main\.[^/.]+$/i.test(path)));
  const wrappers = [`${bundle}/`, `${bundle.id}-v${bundle.version}/`];
  return wrappers.find((wrapper) => paths.every((path) => path.startsWith(wrapper))) ?? '';
}

async function unpackEntry(entry: ZipEntry, path: string): Promise<Bytes> {
  let content: Bytes | undefined = entry.data;
  if (entry.method === DEFLATED && (entry.size > 0 || content.length > 0)) {
    content = await inflate(content, entry.size).catch((error) => {
      throw damaged(`${quote(path)} cannot be unpacked`, error);
    });
  }
  if (!content) throw damaged(`${quote(path)} is larger than it declares`);
  if (content.length !== entry.size) throw damaged(`${quote(path)} does not have the size that it declares`);
  if (crc32(content) !== entry.checksum) throw damaged(`${quote(path)} has a wrong checksum`);
  return content;
}

function linkTarget(path: string, text: string): string {
  const target = /^([\\/]|[A-Za-z]:)/.test(text) ? undefined : normalizePath(`${posix.dirname(path)}/${text}`);
  if (target === undefined) throw leadsOutside(path);
  return target;
}

/** Puts copies in the place of symbolic links, so that no link is ever written to disk. */
function followLinks(files: Entries, links: ReadonlyMap<string, string>): void {
  if (links.size === 0) return;
  const paths = [...files.keys()].sort();
  let bytes = paths.reduce((sum, path) => sum + (files.get(path)?.content.length ?? 0), 0);
  const copy = (from: string, to: string): void => {
    const file = files.get(from);
    if (!file || files.has(to)) return;
    bytes += file.content.length;
    checkSize(bytes);
    checkEntryCount(files.set(to, file).size);
  };
  let visits = 0;
  for (let [path, target] of links) {
    for (let hop = 0; hop < MAX_LINK_HOPS; hop++) target = links.get(target) ?? target;
    copy(target, path);
    const prefix = `${target}/`;
    for (let at = firstFrom(paths, prefix); paths[at]?.startsWith(prefix); at++) {
      checkEntryCount(++visits);
      copy(paths[at], `${path}/${paths[at].slice(prefix.length)}`);
    }
  }
}

/** The index of the first of `sorted` that is not before `text`. */
function firstFrom(sorted: readonly string[], text: string): number {
  let low = 0;
  let high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < text) low = middle + 1;
    else high = middle;
  }
  return low;
}

function checkFolders(files: Entries): void {
  const paths = [...files.keys()].sort();
  const clash = paths.find((path) => paths[firstFrom(paths, `${path}/`)]?.startsWith(`${path}/`));
  if (clash) throw damaged(`${quote(clash)} is both a file and a folder`);
}
