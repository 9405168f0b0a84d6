import { lstatSync, mkdirSync, renameSync as renameOnceSync, rmdirSync } from 'node:fs';
import { rename as renameOnce } from 'node:fs/promises';
import { blockFor } from '../time/event-loop.js';

export {
  createWriteStream,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmdirSync,
  rmSync,
  statSync,
  unlinkSync,
  writeFileSync,
} from 'node:fs';
export { mkdir, readdir, readFile, realpath, rm, rmdir, stat, writeFile } from 'node:fs/promises';

/** What the system throws. */
export type SystemError = Error & { code?: string; path?: string };

export const loadStreams = (): Promise<typeof import('node:stream/promises')> => import('node:stream/promises');

/** The pauses between tries, in ms. A thread that is blocked takes only the first few. */
const PAUSES = [5, 15, 30, 50, 100, 200, 400, 800];
const BLOCKING_PAUSES = 5;

/** On Windows, a virus scanner or a reader that has a file open makes a rename fail for a moment. */
function mayPass(error: unknown): boolean {
  return process.platform === 'win32' && ['EPERM', 'EACCES', 'EBUSY'].includes((error as SystemError).code ?? '');
}

/** Tries again for 1.6 seconds while another program holds either file. */
export async function rename(from: string, to: string): Promise<void> {
  for (let tries = 0; ; tries++) {
    try {
      return await renameOnce(from, to);
    } catch (error) {
      if (tries === PAUSES.length || !mayPass(error)) throw error;
      await new Promise((resume) => setTimeout(resume, PAUSES[tries]));
    }
  }
}

/** Windows renames nothing onto a folder. Linux replaces an empty folder with another, and that is the rule here. */
function replaceOnce(from: string, to: string): void {
  try {
    renameOnceSync(from, to);
  } catch (error) {
    if ((error as SystemError).code !== 'EPERM' || !isFolder(from) || !isFolder(to)) throw error;
    // This fails with ENOTEMPTY, as the rename does on Linux.
    rmdirSync(to);
    try {
      renameOnceSync(from, to);
    } catch (again) {
      mkdirSync(to);
      throw again;
    }
  }
}

function isFolder(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false })?.isDirectory() === true;
}

/** Tries again for 0.2 seconds while another program holds either file. */
export function renameSync(from: string, to: string): void {
  for (let tries = 0; ; tries++) {
    try {
      replaceOnce(from, to);
      return;
    } catch (error) {
      if (tries === BLOCKING_PAUSES || !mayPass(error)) throw error;
      blockFor(PAUSES[tries]);
    }
  }
}
