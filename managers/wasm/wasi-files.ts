import { posix } from 'node:path';
import { type LoadContext, PluginError } from '../../src/index.js';

export const Errno = {
  ok: 0,
  access: 2,
  badDescriptor: 8,
  exists: 20,
  invalid: 28,
  isFolder: 31,
  tooManyFiles: 33,
  noEntry: 44,
  noSpace: 51,
  noSystemCall: 52,
  notFolder: 54,
  notSeekable: 70,
} as const;
export const FileType = { characterDevice: 2, folder: 3, file: 4 } as const;
const Open = { create: 1, folder: 2, exclusive: 4, truncate: 8 } as const;

const FIRST_DESCRIPTOR = 3;
const MAX_OPEN = 256;
const MAX_FILE_BYTES = 64 * 1024 * 1024;

export class WasiError {
  readonly errno: number;

  constructor(errno: number) {
    this.errno = errno;
  }
}

export interface OpenFile {
  readonly path: string;
  /** Nothing for a folder. */
  content: Buffer | undefined;
  size: number;
  position: number;
  readonly access: { read: boolean; write: boolean; append: boolean };
  isDirty: boolean;
  readonly isPreopened?: boolean;
}

/**
 * WASI's files, over `api.fs` and so under its checks. The folder named `saves` is `/saves`. An open file is
 * held in memory, and written back whole when it is closed or synced, or when the call ends.
 */
export class WasiFiles {
  readonly #api: LoadContext['api'];
  readonly #charge: (bytes: number) => void;
  readonly #open = new Map<number, OpenFile>();

  constructor({ api, manifest }: LoadContext, charge: (bytes: number) => void) {
    this.#api = api;
    this.#charge = charge;
    const names = new Set(
      manifest.permissions?.flatMap((permission) => /^fs\.(?:read|write):(.+)$/.exec(permission)?.[1] ?? []),
    );
    for (const path of [...names].slice(0, MAX_OPEN / 2)) {
      const access = { read: true, write: false, append: false };
      this.#open.set(FIRST_DESCRIPTOR + this.#open.size, {
        path,
        content: undefined,
        size: 0,
        position: 0,
        access,
        isDirty: false,
        isPreopened: true,
      });
    }
  }

  get(descriptor: number): OpenFile {
    const file = this.#open.get(descriptor);
    if (!file) throw new WasiError(Errno.badDescriptor);
    return file;
  }

  /** A path for `api.fs`, which refuses it if it leads outside. */
  pathFrom(descriptor: number, relative: string): string {
    return `${this.get(descriptor).path}/${posix.normalize(relative)}`;
  }

  list(path: string): string[] {
    return this.#attempt(() => this.#api.fs.list(path));
  }

  /** A file's bytes; `'folder'`; or nothing if the path names neither. */
  find(path: string): Uint8Array | 'folder' | undefined {
    return this.#attempt(() => {
      try {
        return this.#api.fs.read(path);
      } catch (error) {
        const { code } = error as PluginError;
        if (code === 'BAD_VALUE' || (code === 'NOT_FOUND' && !posix.normalize(path).replace(/\/$/, '').includes('/')))
          return 'folder';
        if (code !== 'NOT_FOUND') throw error;
        return undefined;
      }
    });
  }

  /** Writing to the folder itself is always refused, but for want of permission first. */
  checkWritable(path: string): void {
    this.#attempt(() => {
      try {
        this.#api.fs.write(path.split('/')[0], '');
      } catch (error) {
        if ((error as PluginError).code !== 'BAD_VALUE') throw error;
      }
    });
  }

  open(path: string, flags: number, access: OpenFile['access']): number {
    if (this.#open.size >= MAX_OPEN) throw new WasiError(Errno.tooManyFiles);
    if (access.write || flags & (Open.create | Open.truncate)) this.checkWritable(path);
    // A plugin that may only write can still replace a file.
    const isReplaced = (flags & (Open.create | Open.truncate | Open.exclusive)) === (Open.create | Open.truncate);
    const found = isReplaced ? undefined : this.find(path);
    if (found === undefined && !(flags & Open.create)) throw new WasiError(Errno.noEntry);
    if (found !== undefined && flags & Open.exclusive) throw new WasiError(Errno.exists);
    if (found !== 'folder' && flags & Open.folder) throw new WasiError(Errno.notFolder);
    if (found === 'folder' && flags & Open.truncate) throw new WasiError(Errno.isFolder);
    const isEmptied = found === undefined || (flags & Open.truncate) !== 0;
    const content = found === 'folder' ? undefined : Buffer.from(isEmptied ? [] : found);
    this.#charge(content?.length ?? 0);
    let descriptor = FIRST_DESCRIPTOR;
    while (this.#open.has(descriptor)) descriptor++;
    this.#open.set(descriptor, { path, content, size: content?.length ?? 0, position: 0, access, isDirty: isEmptied });
    return descriptor;
  }

  read(file: OpenFile, target: Buffer, at: number): number {
    const content = this.#contentOf(file, file.access.read);
    return at < file.size ? content.copy(target, 0, at, file.size) : 0;
  }

  write(file: OpenFile, bytes: Buffer, at: number): void {
    this.resize(file, Math.max(file.size, at + bytes.length));
    file.content?.set(bytes, at);
  }

  resize(file: OpenFile, size: number): void {
    const content = this.#contentOf(file, file.access.write);
    if (!(size >= 0 && size <= MAX_FILE_BYTES)) throw new WasiError(Errno.noSpace);
    if (size > content.length) {
      const capacity = Math.min(Math.ceil(size * 1.5), MAX_FILE_BYTES);
      this.#charge(capacity - content.length);
      file.content = Buffer.concat([content], capacity);
    } else if (size < file.size) content.fill(0, size, file.size);
    file.size = size;
    file.isDirty = true;
  }

  sync(file: OpenFile): void {
    if (!file.isDirty) return;
    file.isDirty = false;
    this.#attempt(() => this.#api.fs.write(file.path, new Uint8Array(file.content?.subarray(0, file.size) ?? [])));
  }

  close(descriptor: number): void {
    const file = this.get(descriptor);
    this.#open.delete(descriptor);
    this.#charge(-(file.content?.length ?? 0));
    this.sync(file);
  }

  get dirty(): OpenFile[] {
    return this.#open.size === 0 ? [] : [...this.#open.values()].filter(({ isDirty }) => isDirty);
  }

  #contentOf({ content }: OpenFile, isAllowed: boolean): Buffer {
    if (!content || !isAllowed) throw new WasiError(content ? Errno.badDescriptor : Errno.isFolder);
    return content;
  }

  /** The module only gets a number, so the reason for a refusal goes to the log. */
  #attempt<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof PluginError) || error.code === 'NOT_LOADED') throw error;
      if (error.code === 'NOT_FOUND') throw new WasiError(Errno.noEntry);
      this.#api.log.warn(error.message);
      throw new WasiError(
        error.code === 'PERMISSION_DENIED'
          ? Errno.access
          : error.code === 'LIMIT_EXCEEDED'
            ? Errno.noSpace
            : Errno.invalid,
      );
    }
  }
}
