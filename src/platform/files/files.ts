import { renameSync as renameOnceSync } from 'node:fs';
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

/** Tries again for 0.2 seconds while another program holds either file. */
export function renameSync(from: string, to: string): void {
  for (let tries = 0; ; tries++) {
    try {
      renameOnceSync(from, to);
      return;
    } catch (error) {
      if (tries === BLOCKING_PAUSES || !mayPass(error)) throw error;
      blockFor(PAUSES[tries]);
    }
  }
}
