export {
  createWriteStream,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
export { mkdir, readdir, readFile, realpath, rename, rm, rmdir, stat, writeFile } from 'node:fs/promises';

/** What the system throws. */
export type SystemError = Error & { code?: string; path?: string };

export const loadStreams = (): Promise<typeof import('node:stream/promises')> => import('node:stream/promises');
