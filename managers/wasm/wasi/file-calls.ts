import type { LoadContext } from '../../../src/index.js';
import { textOf, toBytes } from '../../../src/platform/bytes/bytes.js';
import { Output } from '../../shared/output.js';
import type { Imports, Instance } from '../instance.js';
import { Errno, unlessRefused, WasiError } from './errors.js';
import { type Facts, WasiFiles } from './files.js';
import { FileType, Listings } from './listings.js';
import { accessFor, FOLDER_RIGHTS, fileRights, INHERITED_RIGHTS, STREAM_RIGHTS } from './rights.js';

// Sizes and field offsets of WASI preview 1's structures.
const Vector = { size: 8, length: 4 } as const;
const Descriptor = { size: 24, flags: 2, rights: 8, inheritedRights: 16 } as const;
const Stat = { size: 64, inode: 8, type: 16, links: 24, length: 32, times: 40 } as const;
const APPEND = 1;
const FOLLOWS_LINK = 1;
const ADVICE_COUNT = 6;
const MAX_VECTORS = 1024;
const MAX_PATH_BYTES = 4096;

/** WASI's `fd_` and `path_` calls: between the module's memory on one side, and its files and its log on the other. */
export class WasiFileCalls {
  readonly calls: Imports;
  readonly #context: LoadContext;
  readonly #instance: () => Instance;
  readonly #files: WasiFiles;
  readonly #listings: Listings;
  #output: Output;

  constructor(context: LoadContext, instance: () => Instance) {
    const charge = (bytes: number): void => instance().charge(bytes);
    const files = new WasiFiles(context, charge);
    const listings = new Listings(files, charge);
    const put32 = (at: number, value: number): void => instance().put32(at, value);
    const put64 = (at: number, value: number | bigint): void => instance().put64(at, value);
    const pathAt = (descriptor: number, at: number, length: number): string => {
      if (length >>> 0 > MAX_PATH_BYTES) throw new WasiError(Errno.ENAMETOOLONG);
      return files.pathFrom(descriptor, textOf(instance().range(at, length)));
    };
    const preopened = (descriptor: number): Uint8Array => {
      if (!files.get(descriptor).isPreopened) throw new WasiError(Errno.EBADF);
      return toBytes(`/${files.get(descriptor).target.path}`);
    };
    const sync = (descriptor: number): void => {
      const file = files.unlessStream(descriptor);
      if (file) files.sync(file.target);
    };
    this.#context = context;
    this.#instance = instance;
    this.#files = files;
    this.#listings = listings;
    this.#output = new Output(context.api.log);
    this.calls = {
      fd_write: (descriptor: number, vectors: number, count: number, at: number) =>
        put32(at, this.#transfer(descriptor, vectors, count, true)),
      fd_read: (descriptor: number, vectors: number, count: number, at: number) =>
        put32(at, this.#transfer(descriptor, vectors, count, false)),
      fd_pwrite: (descriptor: number, vectors: number, count: number, from: bigint, at: number) =>
        put32(at, this.#transfer(descriptor, vectors, count, true, Number(from))),
      fd_pread: (descriptor: number, vectors: number, count: number, from: bigint, at: number) =>
        put32(at, this.#transfer(descriptor, vectors, count, false, Number(from))),
      fd_seek(descriptor: number, offset: bigint, whence: number, at: number) {
        const file = files.seekable(descriptor);
        const position = [0, file.position, file.target.content?.size ?? 0][whence] + Number(offset);
        if (!(position >= 0)) throw new WasiError(Errno.EINVAL);
        file.position = position;
        put64(at, position);
      },
      fd_tell: (descriptor: number, at: number) => put64(at, files.seekable(descriptor).position),
      fd_close(descriptor: number) {
        const file = files.unlessStream(descriptor);
        if (file) listings.drop(file);
        files.close(descriptor);
      },
      fd_renumber(from: number, to: number) {
        const replaced = files.unlessStream(to);
        files.renumber(from, to);
        if (replaced && from !== to) listings.drop(replaced);
      },
      // An open file is in memory already, so advice changes nothing.
      fd_advise(descriptor: number, offset: bigint, length: bigint, advice: number) {
        files.seekable(descriptor);
        if (offset < 0n || length < 0n || advice >>> 0 >= ADVICE_COUNT) throw new WasiError(Errno.EINVAL);
      },
      fd_allocate(descriptor: number, offset: bigint, length: bigint) {
        const file = files.seekable(descriptor);
        if (offset < 0n || length <= 0n) throw new WasiError(Errno.EINVAL);
        files.extend(file, Number(offset + length));
      },
      fd_sync: sync,
      fd_datasync: sync,
      fd_filestat_set_size: (descriptor: number, size: bigint) => files.truncate(files.get(descriptor), Number(size)),
      fd_fdstat_get: (descriptor: number, at: number) => this.#putDescriptor(at, descriptor),
      fd_fdstat_set_flags(descriptor: number, flags: number) {
        const file = files.unlessStream(descriptor);
        if (file?.target.content) file.access.append = (flags & APPEND) !== 0;
      },
      fd_fdstat_set_rights(descriptor: number) {
        // A bad descriptor has an error of its own.
        files.unlessStream(descriptor);
        throw new WasiError(Errno.ENOTSUP);
      },
      fd_filestat_get: (descriptor: number, at: number) => {
        const file = files.unlessStream(descriptor);
        this.#putStat(at, file && files.statOpen(file.target));
      },
      fd_prestat_get(descriptor: number, at: number) {
        put32(at + 4, preopened(descriptor).length);
        put32(at, 0);
      },
      fd_prestat_dir_name(descriptor: number, at: number, length: number) {
        const name = preopened(descriptor);
        if (length >>> 0 < name.length) throw new WasiError(Errno.ENAMETOOLONG);
        instance().range(at, length).set(name);
      },
      fd_readdir(descriptor: number, at: number, length: number, cookie: bigint, used: number) {
        const part = listings.read(descriptor, cookie).subarray(0, length >>> 0);
        instance().range(at, length).set(part);
        put32(used, part.length);
      },
      path_open(
        descriptor: number,
        _lookup,
        path: number,
        length: number,
        flags: number,
        rights: bigint,
        _inherited,
        mode: number,
        at: number,
      ) {
        const access = accessFor(rights, (mode & APPEND) !== 0);
        put32(at, files.open(pathAt(descriptor, path, length), flags, access));
      },
      path_filestat_get: (descriptor: number, lookup: number, path: number, length: number, at: number) =>
        this.#putStat(at, files.stat(pathAt(descriptor, path, length), (lookup & FOLLOWS_LINK) !== 0)),
      path_create_directory: (descriptor: number, path: number, length: number) =>
        files.makeFolder(pathAt(descriptor, path, length)),
      path_unlink_file: (descriptor: number, path: number, length: number) =>
        files.remove(pathAt(descriptor, path, length), 'file'),
      path_remove_directory: (descriptor: number, path: number, length: number) =>
        files.remove(pathAt(descriptor, path, length), 'folder'),
      path_rename: (from: number, path: number, length: number, to: number, toPath: number, toLength: number) =>
        files.rename(pathAt(from, path, length), pathAt(to, toPath, toLength)),
    };
  }

  get isInUse(): boolean {
    return this.#files.isInUse;
  }

  capture(): () => void {
    const rewindFiles = this.#files.capture();
    const rewindListings = this.#listings.capture();
    return () => {
      rewindFiles();
      rewindListings();
      // A fault may have left half a line.
      this.#output = new Output(this.#context.api.log);
    };
  }

  /** Ends a call: sends what is left of its output, and saves the files that it changed. */
  flush(): void {
    this.#output.flush();
    if (this.#files.changed.size === 0) return;
    for (const target of this.#files.changed) {
      unlessRefused(() => this.#files.sync(target));
      this.#instance().checkDeadline();
    }
  }

  #putDescriptor(at: number, descriptor: number): void {
    const instance = this.#instance();
    const file = this.#files.unlessStream(descriptor);
    const access = file?.target.content && file.access;
    const fields = instance.range(at, Descriptor.size).fill(0);
    fields[0] = access ? FileType.file : file ? FileType.folder : FileType.characterDevice;
    fields[Descriptor.flags] = access?.append ? APPEND : 0;
    const rights = access ? fileRights(access) : file ? FOLDER_RIGHTS : STREAM_RIGHTS;
    instance.put64(at + Descriptor.rights, rights);
    if (file && !access) instance.put64(at + Descriptor.inheritedRights, INHERITED_RIGHTS);
  }

  /** Without `facts`, it is a standard stream. */
  #putStat(at: number, facts: Facts | undefined): void {
    const instance = this.#instance();
    instance.range(at, Stat.size).fill(0)[Stat.type] = FileType[facts?.kind ?? 'characterDevice'];
    instance.put64(at + Stat.links, 1);
    if (!facts) return;
    instance.put64(at + Stat.inode, facts.inode);
    instance.put64(at + Stat.length, facts.kind === 'folder' ? 0 : facts.size);
    // The disk's times would differ from one run to the next.
    if (!instance.seeded)
      for (const [index, ns] of facts.times.entries()) instance.put64(at + Stat.times + index * 8, ns);
  }

  #transfer(descriptor: number, vectors: number, count: number, writes: boolean, from?: number): number {
    const instance = this.#instance();
    const file = this.#files.unlessStream(descriptor);
    const start = from ?? (writes && file?.access.append ? file.target.content?.size : file?.position) ?? 0;
    if (start < 0) throw new WasiError(Errno.EINVAL);
    let total = 0;
    for (let index = 0; index < Math.min(count, MAX_VECTORS); index++) {
      const vector = (vectors >>> 0) + index * Vector.size;
      const bytes = instance.range(
        instance.view.getUint32(vector, true),
        instance.view.getUint32(vector + Vector.length, true),
      );
      if (!writes) total += file ? this.#files.read(file, bytes, start + total) : 0;
      else {
        if (file) this.#files.write(file, bytes, start + total);
        else this.#output.write(this.#files.isErrorStream(descriptor), bytes);
        total += bytes.length;
      }
      instance.checkDeadline();
    }
    if (file && from === undefined && total > 0) file.position = start + total;
    return total;
  }
}
