import { PluginError } from '../../contract/errors.js';
import { quote } from '../../contract/text.js';
import {
  readdir,
  readFile,
  readFileSync,
  realpath,
  realpathSync,
  type SystemError,
  stat,
  statSync,
} from '../../platform/files/files.js';
import { isInside, join } from '../../platform/files/paths.js';
import { type FileEntry, FileTable } from '../files.js';
import { checkEntryCount, checkSize } from '../limits.js';
import { isLitter, normalizePath } from '../paths.js';
import { withOpenFile } from './open-file-limit.js';

/** Larger files, and packages, stay on disk until they are asked for. */
const MAX_PRELOADED_FILE = 4 * 1024 * 1024;
const OWNER_EXECUTE = 0o100;

/** Reads a folder as it is now, so that later edits do not reach code that is already running. */
export async function readFolder(folder: string): Promise<FileTable> {
  const root = await realpath(folder);
  const found = new Map<string, { real: string; size: number; executable: boolean }>();
  const strayLinks: string[] = [];
  let count = 0;
  let bytes = 0;

  async function visitFolder(real: string, prefix: string, ancestors: readonly string[]): Promise<void> {
    const children = await withOpenFile(() => readdir(real, { withFileTypes: true }));
    count += children.length;
    checkEntryCount(count);
    await Promise.all(
      children.map(async (child) => {
        const path = normalizePath(`./${prefix}${child.name}`);
        if (!path || isLitter(path)) return;
        const link = join(real, child.name);
        const target = child.isSymbolicLink() ? await realpath(link).catch(ignoreGone) : link;
        if (target === undefined || ancestors.includes(target)) return;
        if (target !== link && !isInside(root, target)) strayLinks.push(path);
        else await visit(target, path, ancestors);
      }),
    );
  }

  async function visit(real: string, path: string, ancestors: readonly string[]): Promise<void> {
    const facts = await stat(real).catch(ignoreGone);
    if (!facts && path.includes('\ufffd'))
      throw new PluginError('BAD_ARCHIVE', `the name of ${quote(path)} is not UTF-8. Rename it.`);
    if (facts?.isDirectory()) return visitFolder(real, `${path}/`, [...ancestors, real]);
    if (!facts?.isFile()) return;
    if (found.has(path)) {
      throw new PluginError('BAD_ARCHIVE', `two files are named ${quote(path)}, in different spellings. Remove one.`);
    }
    bytes += facts.size;
    checkSize(bytes);
    found.set(path, { real, size: facts.size, executable: (facts.mode & OWNER_EXECUTE) !== 0 });
  }

  await visitFolder(root, '', [root]);
  const entries = new Map<string, FileEntry>();
  await Promise.all(
    [...found].map(async ([path, { real, size, executable }]) => {
      const stays = size > MAX_PRELOADED_FILE || /(^|\/)node_modules\//.test(path);
      const content = stays
        ? () => readLater(root, real, path)
        : await withOpenFile(() => readFile(real)).catch(ignoreGone);
      if (content) entries.set(path, { content, executable });
    }),
  );
  return new FileTable(entries, strayLinks.sort());
}

/** Editors make and remove temporary files, and leave dangling links as locks. */
function ignoreGone(error: SystemError): undefined {
  if (error.code === 'ENOENT' || error.code === 'ELOOP') return undefined;
  throw error;
}

function readLater(root: string, real: string, path: string): Uint8Array {
  try {
    const facts = statSync(real);
    checkSize(facts.size);
    if (facts.isFile() && isInside(root, realpathSync(real))) return readFileSync(real);
  } catch (error) {
    if (error instanceof PluginError) throw error;
  }
  throw new PluginError(
    'NOT_FOUND',
    `${quote(path)} was moved or made unreadable after the plugin was loaded. Reload the plugin.`,
  );
}
