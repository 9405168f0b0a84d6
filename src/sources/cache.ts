import { createHash, randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { copyFile, mkdir, open, readdir, readFile, rm, stat, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import { sha256 } from '../platform/crypto/crypto.js';
import { rename } from '../platform/files/files.js';

/** A download that has not been written to for this long was left by a process that died. */
const ABANDONED_MS = 60 * 60 * 1000;

/** Nothing if it is not there, or is not a file. */
async function digestOfFile(path: string): Promise<string | undefined> {
  const hash = createHash('sha256');
  try {
    for await (const piece of createReadStream(path)) hash.update(piece);
    return hash.digest('hex');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EACCES') throw error;
    return undefined;
  }
}

export function defaultCacheFolder(): string {
  const { PLUGBAY_CACHE_DIR, LOCALAPPDATA, XDG_CACHE_HOME = '' } = process.env;
  if (PLUGBAY_CACHE_DIR) return PLUGBAY_CACHE_DIR;
  if (process.platform === 'win32')
    return join(LOCALAPPDATA || join(homedir(), 'AppData', 'Local'), 'plugbay', 'Cache');
  if (process.platform === 'darwin') return join(homedir(), 'Library', 'Caches', 'plugbay');
  return join(isAbsolute(XDG_CACHE_HOME) ? XDG_CACHE_HOME : join(homedir(), '.cache'), 'plugbay');
}

/** A file that is being downloaded. */
interface Incoming {
  readonly path: string;
  readonly digest: string;
}

/**
 * Files by their digests, as `sha256/<digest>/<name>`. A file gets there only whole, by a rename, and two that have one
 * place are equal. So processes need no lock between them. Each use checks the digest again.
 */
export class Cache {
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** The names that a digest is kept under. */
  async names(digest: string): Promise<string[]> {
    return (await readdir(this.#place(digest, '')).catch(() => [])).sort();
  }

  /** The path of a sound entry. One that is here under another name is copied. */
  async find(digest: string, name: string): Promise<string | undefined> {
    const path = this.#place(digest, name);
    if ((await digestOfFile(path)) === digest) return path;
    for (const other of await this.names(digest)) {
      if (other === name || (await digestOfFile(this.#place(digest, other))) !== digest) continue;
      return this.#withTemporary(async (copy) => {
        await copyFile(this.#place(digest, other), copy);
        return this.keep({ path: copy, digest }, name);
      });
    }
    return undefined;
  }

  /** Has `fill` write a new file, and lends that to `use`, which may `keep` it. */
  receive<T>(
    fill: (write: (piece: Uint8Array) => Promise<void>) => Promise<void>,
    use: (file: Incoming) => Promise<T>,
  ): Promise<T> {
    return this.#withTemporary(async (path) => {
      const hash = createHash('sha256');
      const file = await open(path, 'wx');
      try {
        await fill((piece) => file.appendFile(piece).then(() => void hash.update(piece)));
      } finally {
        await file.close();
      }
      return use({ path, digest: hash.digest('hex') });
    });
  }

  async keep({ path, digest }: Incoming, name: string): Promise<string> {
    const target = this.#place(digest, name);
    await mkdir(dirname(target), { recursive: true });
    try {
      await rename(path, target);
    } catch {
      // Windows does not replace a file that another process is reading; and damage may have left a folder there.
      if ((await digestOfFile(target)) === digest) return target;
      await rm(target, { recursive: true, force: true });
      await rename(path, target);
    }
    return target;
  }

  async readSmall(digest: string, name: string): Promise<Buffer | undefined> {
    const content = await readFile(this.#place(digest, name)).catch(() => undefined);
    return content && sha256(content) === digest ? content : undefined;
  }

  async writeSmall(content: Uint8Array, name: string): Promise<void> {
    await this.#withTemporary((path) =>
      writeFile(path, content).then(() => this.keep({ path, digest: sha256(content) }, name)),
    );
  }

  #place(digest: string, name: string): string {
    return join(this.#folder, 'sha256', digest, name);
  }

  async #withTemporary<T>(use: (path: string) => Promise<T>): Promise<T> {
    const folder = join(this.#folder, 'incoming');
    await mkdir(folder, { recursive: true });
    for (const name of await readdir(folder)) {
      const written = (await stat(join(folder, name)).catch(() => undefined))?.mtimeMs ?? Infinity;
      if (written < Date.now() - ABANDONED_MS) await rm(join(folder, name), { force: true });
    }
    const path = join(folder, randomUUID());
    try {
      return await use(path);
    } finally {
      await rm(path, { force: true });
    }
  }
}
