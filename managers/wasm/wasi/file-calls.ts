import type { LoadContext } from '../../../src/index.js';
import { byteLength, newBytes, textOf, toBytes } from '../../../src/platform/bytes/bytes.js';
import { captureMap } from '../../shared/capture.js';
import { Output } from '../../shared/output.js';
import type { Imports, Instance } from '../instance.js';
import { Errno, unlessRefused, WasiError } from './errors.js';
import { type Facts, WasiFiles } from './files.js';

// Sizes and field offsets of WASI preview 1's structures.
const Vector = { size: 8, length: 4 } as const;
const Descriptor = { size: 24, flags: 2, rights: 8, inheritedRights: 16 } as const;
const Stat = { size: 64, inode: 8, type: 16, links: 24, length: 32, times: 40 } as const;
const FolderEntry = { size: 24, inode: 8, nameLength: 16, type: 20 } as const;
const FileType = { other: 0, characterDevice: 2, folder: 3, file: 4, link: 7 } as const;
const Right = { read: 2n, seekOrTell: 4n | 32n, write: 64n } as const;
const ALL_RIGHTS = (1n << 30n) - 1n;
const APPEND = 1;
const FOLLOWS_LINK = 1;
const STDERR = 2;
const MAX_VECTORS = 1024;
const MAX_PATH_BYTES = 4096;

/** A folder's entries as `fd_readdir` gives them, and where each starts. An entry's cookie is its position. */
interface Listing {
  readonly bytes: Uint8Array;
  readonly starts: Uint32Array;
}

/** WASI's `fd_` and `path_` calls: between the module's memory on one side, and its files and its log on the other. */
export class WasiFileCalls {
  readonly calls: Imports;
  readonly #context: LoadContext;
  readonly #instance: () => Instance;
  readonly #files: WasiFiles;
  /** By descriptor. A folder is listed when it is read from its start, and not again for each part. */
  readonly #listings = new Map<number, Listing>();
  #output: Output;

  constructor(context: LoadContext, instance: () => Instance) {
    const files = new WasiFiles(context, (bytes) => instance().charge(bytes));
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
    const sync = (descriptor: number): void =>
      void (isStandard(descriptor) || files.sync(files.get(descriptor).target));
    this.#context = context;
    this.#instance = instance;
    this.#files = files;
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
        if (isStandard(descriptor)) throw new WasiError(Errno.ESPIPE);
        const file = files.get(descriptor);
        const position = [0, file.position, file.target.content?.size ?? 0][whence] + Number(offset);
        if (!(position >= 0)) throw new WasiError(Errno.EINVAL);
        file.position = position;
        put64(at, position);
      },
      fd_tell: (descriptor: number, at: number) => put64(at, files.get(descriptor).position),
      fd_close: (descriptor: number) => {
        this.#dropListing(descriptor);
        if (!isStandard(descriptor)) files.close(descriptor);
      },
      fd_sync: sync,
      fd_datasync: sync,
      fd_filestat_set_size: (descriptor: number, size: bigint) => files.truncate(files.get(descriptor), Number(size)),
      fd_fdstat_get: (descriptor: number, at: number) => this.#putDescriptor(at, descriptor),
      fd_fdstat_set_flags(descriptor: number, flags: number) {
        const file = isStandard(descriptor) ? undefined : files.get(descriptor);
        if (file?.target.content) file.access.append = (flags & APPEND) !== 0;
      },
      fd_filestat_get: (descriptor: number, at: number) =>
        this.#putStat(at, isStandard(descriptor) ? undefined : files.statOpen(files.get(descriptor).target)),
      fd_prestat_get(descriptor: number, at: number) {
        put32(at + 4, preopened(descriptor).length);
        put32(at, 0);
      },
      fd_prestat_dir_name: (descriptor: number, at: number, length: number) =>
        instance()
          .range(at, length)
          .set(preopened(descriptor).subarray(0, length >>> 0)),
      fd_readdir: (descriptor: number, at: number, length: number, cookie: bigint, used: number) => {
        const { bytes, starts } = (cookie !== 0n && this.#listings.get(descriptor)) || this.#list(descriptor);
        const part = bytes.subarray(starts[Number(cookie)] ?? bytes.length).subarray(0, length >>> 0);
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
        const access = {
          read: (rights & Right.read) !== 0n,
          write: (rights & Right.write) !== 0n,
          append: (mode & APPEND) !== 0,
        };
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

  capture(): () => void {
    const rewindFiles = this.#files.capture();
    const rewindListings = captureMap(this.#listings);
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
    const file = isStandard(descriptor) ? undefined : this.#files.get(descriptor);
    const access = file?.target.content && file.access;
    const fields = instance.range(at, Descriptor.size).fill(0);
    fields[0] = access ? FileType.file : file ? FileType.folder : FileType.characterDevice;
    fields[Descriptor.flags] = access?.append ? APPEND : 0;
    // A device that cannot seek is taken for a terminal, so C libraries send each line at once.
    let lacks = file ? 0n : Right.seekOrTell;
    if (access) lacks = (access.read ? 0n : Right.read) | (access.write ? 0n : Right.write);
    instance.put64(at + Descriptor.rights, ALL_RIGHTS & ~lacks);
    instance.put64(at + Descriptor.inheritedRights, ALL_RIGHTS);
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

  #list(descriptor: number): Listing {
    const { inodes } = this.#files;
    const path = this.#files.pathFrom(descriptor, '.');
    const entries = this.#files.list(path);
    const folder = inodes.of(path);
    const starts = new Uint32Array(entries.length + 1);
    for (const [index, [name]] of entries.entries())
      starts[index + 1] = starts[index] + FolderEntry.size + byteLength(name);
    this.#dropListing(descriptor);
    this.#instance().charge(starts[entries.length] + starts.byteLength);
    const bytes = newBytes(starts[entries.length]);
    const view = new DataView(bytes.buffer);
    for (const [index, [name, kind]] of entries.entries()) {
      const at = starts[index];
      view.setUint32(at, index + 1, true);
      view.setBigUint64(at + FolderEntry.inode, BigInt(inodes.inside(folder, name)), true);
      view.setUint32(at + FolderEntry.nameLength, bytes.write(name, at + FolderEntry.size), true);
      bytes[at + FolderEntry.type] = FileType[kind];
    }
    this.#listings.set(descriptor, { bytes, starts });
    return { bytes, starts };
  }

  #dropListing(descriptor: number): void {
    const listing = this.#listings.get(descriptor);
    if (listing) this.#instance().charge(-listing.bytes.length - listing.starts.byteLength);
    this.#listings.delete(descriptor);
  }

  #transfer(descriptor: number, vectors: number, count: number, writes: boolean, from?: number): number {
    const instance = this.#instance();
    const file = isStandard(descriptor) ? undefined : this.#files.get(descriptor);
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
        else this.#output.write(descriptor === STDERR, bytes);
        total += bytes.length;
      }
      instance.checkDeadline();
    }
    if (file && from === undefined && total > 0) file.position = start + total;
    return total;
  }
}

function isStandard(descriptor: number): boolean {
  return descriptor >= 0 && descriptor <= STDERR;
}
