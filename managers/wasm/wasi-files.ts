import { quote } from '../../src/contract/text.js';
import { type LoadContext, PluginError } from '../../src/index.js';
import { type Bytes, joinBytes, toBytes } from '../../src/platform/bytes.js';
import { posix } from '../../src/platform/paths.js';
import { captureMap } from '../shared/capture.js';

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
const MAX_MADE_FOLDERS = 1024;
const MAX_FILE_BYTES = 64 * 1024 * 1024;

export class WasiError {
  readonly errno: number;

  constructor(errno: number) {
    this.errno = errno;
  }
}

/** A file's contents, shared by all the descriptors that have it open. */
interface FileData {
  readonly path: string;
  content: Bytes;
  size: number;
  isDirty: boolean;
}

interface OpenFile {
  readonly path: string;
  /** Nothing for a folder. */
  readonly data?: FileData | undefined;
  position: number;
  readonly access: { read: boolean; write: boolean; append: boolean };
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
  /** Folders that the module has made, which reach the disk with their first file. */
  readonly #made = new Set<string>();

  constructor({ api, manifest }: LoadContext, charge: (bytes: number) => void) {
    this.#api = api;
    this.#charge = charge;
    const names = new Set(
      manifest.permissions?.flatMap((permission) => /^fs\.(?:read|write):(.+)$/.exec(permission)?.[1] ?? []),
    );
    for (const path of [...names].slice(0, MAX_OPEN / 2)) {
      const access = { read: true, write: false, append: false };
      this.#open.set(FIRST_DESCRIPTOR + this.#open.size, { path, position: 0, access, isPreopened: true });
    }
  }

  /** A rewind closes the files that have been opened since. What was written stays written. */
  capture(): () => void {
    const file = [...this.#open.values()].find(({ data }) => data);
    if (file)
      throw new PluginError(
        'IN_USE',
        `it has ${quote(file.path)} open, so there can be no checkpoint now. Have it close its files before a call ends.`,
      );
    const [rewindOpen, made] = [captureMap(this.#open), [...this.#made]];
    return () => {
      rewindOpen();
      this.#made.clear();
      for (const path of made) this.#made.add(path);
    };
  }

  get(descriptor: number): OpenFile {
    const file = this.#open.get(descriptor);
    if (!file) throw new WasiError(Errno.badDescriptor);
    return file;
  }

  /** A path for `api.fs`, which refuses it if it leads outside. */
  pathFrom(descriptor: number, relative: string): string {
    return `${this.get(descriptor).path}/${posix.normalize(relative)}`.replace(/\/\.?$/, '');
  }

  list(path: string): string[] {
    for (const data of this.dirty) this.sync(data);
    try {
      return this.#attempt(() => this.#api.fs.list(path));
    } catch (error) {
      if (this.#made.has(path) && (error as WasiError).errno === Errno.noEntry) return [];
      throw error;
    }
  }

  makeFolder(path: string): void {
    this.checkWritable(path);
    if (this.#made.size < MAX_MADE_FOLDERS) this.#made.add(path);
  }

  /** A file's bytes; `'folder'`; or nothing if the path names neither. */
  find(path: string): Uint8Array | 'folder' | undefined {
    const open = this.#opened(path);
    if (open?.isDirty) this.sync(open);
    return this.#attempt(() => {
      try {
        return this.#api.fs.read(path);
      } catch (error) {
        const { code } = error as PluginError;
        if (code === 'BAD_VALUE' || (code === 'NOT_FOUND' && (!path.includes('/') || this.#made.has(path))))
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
    // Reading a file that is open for writing takes the permission to read, too.
    if (isReplaced && access.read) this.find(path);
    const data = found === 'folder' ? undefined : (this.#opened(path) ?? this.#hold(path, found));
    if (data && (found === undefined || flags & Open.truncate)) this.#resize(data, 0);
    let descriptor = FIRST_DESCRIPTOR;
    while (this.#open.has(descriptor)) descriptor++;
    this.#open.set(descriptor, { path, data, position: 0, access });
    return descriptor;
  }

  read(file: OpenFile, target: Bytes, at: number): number {
    const { content, size } = this.#dataOf(file, file.access.read);
    return at < size ? content.copy(target, 0, at, size) : 0;
  }

  write(file: OpenFile, bytes: Bytes, at: number): void {
    const data = this.#dataOf(file, file.access.write);
    this.#resize(data, Math.max(data.size, at + bytes.length));
    data.content.set(bytes, at);
  }

  truncate(file: OpenFile, size: number): void {
    this.#resize(this.#dataOf(file, file.access.write), size);
  }

  sync(data: FileData | undefined): void {
    if (!data?.isDirty) return;
    data.isDirty = false;
    this.#attempt(() => this.#api.fs.write(data.path, new Uint8Array(data.content.subarray(0, data.size))));
  }

  close(descriptor: number): void {
    const { path, data } = this.get(descriptor);
    this.#open.delete(descriptor);
    if (data && !this.#opened(path)) this.#charge(-data.content.length);
    this.sync(data);
  }

  get dirty(): FileData[] {
    return this.#open.size === 0 ? [] : [...this.#open.values()].flatMap(({ data }) => (data?.isDirty ? [data] : []));
  }

  #opened(path: string): FileData | undefined {
    return [...this.#open.values()].find((file) => file.path === path)?.data;
  }

  #hold(path: string, bytes: Uint8Array = new Uint8Array()): FileData {
    this.#charge(bytes.length);
    return { path, content: toBytes(bytes), size: bytes.length, isDirty: false };
  }

  #resize(data: FileData, size: number): void {
    if (!(size >= 0 && size <= MAX_FILE_BYTES)) throw new WasiError(Errno.noSpace);
    if (size > data.content.length) {
      const capacity = Math.min(Math.ceil(size * 1.5), MAX_FILE_BYTES);
      this.#charge(capacity - data.content.length);
      data.content = joinBytes([data.content], capacity);
    } else if (size < data.size) data.content.fill(0, size, data.size);
    data.size = size;
    data.isDirty = true;
  }

  #dataOf({ data }: OpenFile, isAllowed: boolean): FileData {
    if (!data || !isAllowed) throw new WasiError(data ? Errno.badDescriptor : Errno.isFolder);
    return data;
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
