import { type LoadContext, PluginError } from '../../src/index.js';
import { type Bytes, byteLength, joinBytes, newBytes, toBytes } from '../../src/platform/bytes.js';
import { fillRandomly } from '../../src/platform/crypto.js';
import { Output } from '../shared/output.js';
import type { Imports, Instance } from './instance.js';
import { Errno, FileType, WasiError, WasiFiles } from './wasi-files.js';

// Sizes and field offsets of WASI preview 1's structures.
const Vector = { size: 8, length: 4 } as const;
const Descriptor = { size: 24, rights: 8, inheritedRights: 16 } as const;
const Stat = { size: 64, type: 16, links: 24, length: 32 } as const;
const FolderEntry = { size: 24, inode: 8, nameLength: 16 } as const;
const Subscription = { size: 48, tag: 8, clock: 16, timeout: 24, flags: 40, isAbsolute: 1 } as const;
const PollEvent = { size: 32, type: 10 } as const;
const Right = { read: 2n, seekOrTell: 4n | 32n, write: 64n } as const;
const ALL_RIGHTS = (1n << 30n) - 1n;
const APPEND = 1;
const REALTIME = 0;
const STDERR = 2;
const MAX_VECTORS = 1024;
const RANDOM_CHUNK = 1024 * 1024;
const NAP_MS = 5;

/** Toolchains import these whether or not a program uses them. They answer that there is no such call. */
const ABSENT =
  /^(fd_(advise|allocate|fdstat_set_rights|filestat_set_times|renumber)|path_(filestat_set_times|link|readlink|remove_directory|rename|symlink|unlink_file)|proc_raise|sock_(accept|recv|send|shutdown))$/;

/** WASI preview 1 for one plugin: clocks, random numbers, output to the log, and granted folders. */
export class Wasi {
  readonly #instance: () => Instance;
  readonly #output: Output;
  readonly #files: WasiFiles;
  readonly #calls: Imports;
  readonly #now: (() => number) | undefined;
  readonly #startedAt: number;

  constructor(context: LoadContext, instance: () => Instance) {
    this.#now = context.now;
    this.#startedAt = context.now?.() ?? performance.now();
    const files = new WasiFiles(context, (bytes) => instance().charge(bytes));
    const put32 = (at: number, value: number): void => instance().view.setUint32(at >>> 0, value, true);
    const put64 = (at: number, value: number | bigint): void =>
      instance().view.setBigUint64(at >>> 0, BigInt(value), true);
    const pathAt = (descriptor: number, at: number, length: number): string =>
      files.pathFrom(descriptor, instance().range(at, Math.min(length, 4096)).toString());
    const none = (count: number, size: number): void => void [count, size].map((at) => put32(at, 0));
    const putStat = (at: number, type: number, size: number): void => {
      instance().range(at, Stat.size).fill(0)[Stat.type] = type;
      put64(at + Stat.links, 1);
      put64(at + Stat.length, size);
    };
    const typeOf = (descriptor: number): number =>
      isStandard(descriptor) ? FileType.characterDevice : files.get(descriptor).data ? FileType.file : FileType.folder;
    const preopened = (descriptor: number): Bytes => {
      if (!files.get(descriptor).isPreopened) throw new WasiError(Errno.badDescriptor);
      return toBytes(`/${files.get(descriptor).path}`);
    };
    const sync = (descriptor: number): void => void (isStandard(descriptor) || files.sync(files.get(descriptor).data));
    this.#instance = instance;
    this.#files = files;
    this.#output = new Output(context.api.log);
    this.#calls = {
      args_sizes_get: none,
      environ_sizes_get: none,
      args_get: () => {},
      environ_get: () => {},
      sched_yield: () => {},
      fd_fdstat_set_flags: () => {},
      clock_res_get: (_clock, at: number) => put64(at, 1000),
      clock_time_get: (clock: number, _precision, at: number) => put64(at, this.#time(clock)),
      poll_oneoff: (from: number, to: number, count: number, at: number) => put32(at, this.#poll(from, to, count)),
      random_get(at: number, length: number) {
        const target = instance().range(at, length);
        for (let done = 0; done < target.length; done += RANDOM_CHUNK) {
          const [chunk, { seeded }] = [target.subarray(done, done + RANDOM_CHUNK), instance()];
          if (seeded) seeded.fill(chunk);
          else fillRandomly(chunk);
          instance().checkDeadline();
        }
      },
      proc_exit(code: number) {
        throw new PluginError(
          'SCRIPT_ERROR',
          `it exited with code ${code}, but a plugin must return from its functions`,
        );
      },
      fd_write: (descriptor: number, vectors: number, count: number, at: number) =>
        put32(at, this.#transfer(descriptor, vectors, count, true)),
      fd_read: (descriptor: number, vectors: number, count: number, at: number) =>
        put32(at, this.#transfer(descriptor, vectors, count, false)),
      fd_pwrite: (descriptor: number, vectors: number, count: number, from: bigint, at: number) =>
        put32(at, this.#transfer(descriptor, vectors, count, true, Math.abs(Number(from)))),
      fd_pread: (descriptor: number, vectors: number, count: number, from: bigint, at: number) =>
        put32(at, this.#transfer(descriptor, vectors, count, false, Math.abs(Number(from)))),
      fd_seek(descriptor: number, offset: bigint, whence: number, at: number) {
        if (isStandard(descriptor)) throw new WasiError(Errno.notSeekable);
        const file = files.get(descriptor);
        const position = [0, file.position, file.data?.size ?? 0][whence] + Number(offset);
        if (!(position >= 0)) throw new WasiError(Errno.invalid);
        file.position = position;
        put64(at, position);
      },
      fd_tell: (descriptor: number, at: number) => put64(at, files.get(descriptor).position),
      fd_close: (descriptor: number) => void (isStandard(descriptor) || files.close(descriptor)),
      fd_sync: sync,
      fd_datasync: sync,
      fd_filestat_set_size: (descriptor: number, size: bigint) => files.truncate(files.get(descriptor), Number(size)),
      fd_fdstat_get(descriptor: number, at: number) {
        instance().range(at, Descriptor.size).fill(0)[0] = typeOf(descriptor);
        // A device that cannot seek is taken for a terminal, so C libraries send each line at once.
        put64(at + Descriptor.rights, isStandard(descriptor) ? ALL_RIGHTS & ~Right.seekOrTell : ALL_RIGHTS);
        put64(at + Descriptor.inheritedRights, ALL_RIGHTS);
      },
      fd_filestat_get: (descriptor: number, at: number) =>
        putStat(at, typeOf(descriptor), isStandard(descriptor) ? 0 : (files.get(descriptor).data?.size ?? 0)),
      fd_prestat_get(descriptor: number, at: number) {
        put32(at + 4, preopened(descriptor).length);
        put32(at, 0);
      },
      fd_prestat_dir_name: (descriptor: number, at: number, length: number) =>
        void preopened(descriptor).copy(instance().range(at, length)),
      fd_readdir(descriptor: number, at: number, length: number, cookie: bigint, used: number) {
        const entries = files.list(files.get(descriptor).path).map((name, index) => {
          const head = newBytes(FolderEntry.size);
          for (const field of [0, FolderEntry.inode]) head.writeUInt32LE(index + 1, field);
          head.writeUInt32LE(byteLength(name), FolderEntry.nameLength);
          return joinBytes([head, toBytes(name)]);
        });
        put32(used, joinBytes(entries.slice(Number(cookie))).copy(instance().range(at, length)));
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
      path_filestat_get(descriptor: number, _lookup, path: number, length: number, at: number) {
        const found = files.find(pathAt(descriptor, path, length));
        if (found === undefined) throw new WasiError(Errno.noEntry);
        putStat(at, found === 'folder' ? FileType.folder : FileType.file, found === 'folder' ? 0 : found.length);
      },
      path_create_directory: (descriptor: number, path: number, length: number) =>
        files.makeFolder(pathAt(descriptor, path, length)),
    };
  }

  import(name: string): Imports[string] | undefined {
    if (!Object.hasOwn(this.#calls, name)) return ABSENT.test(name) ? () => Errno.noSystemCall : undefined;
    return (...args) => {
      this.#instance().checkDeadline();
      try {
        this.#calls[name](...args);
        return Errno.ok;
      } catch (error) {
        if (error instanceof WasiError) return error.errno;
        throw error;
      }
    };
  }

  capture(): () => void {
    return this.#files.capture();
  }

  /** Ends a call: sends what is left of its output, and saves the files that it changed. */
  flush(): void {
    this.#output.flush();
    for (const file of this.#files.dirty) {
      try {
        this.#files.sync(file);
      } catch (error) {
        if (!(error instanceof WasiError)) throw error;
      }
      this.#instance().checkDeadline();
    }
  }

  #time(clock: number): bigint {
    const { sleptNs } = this.#instance();
    if (clock === REALTIME) return BigInt(Math.floor(this.#now?.() ?? Date.now())) * 1_000_000n + sleptNs;
    // Some runtimes take a monotonic time of 0 for a broken clock.
    return BigInt(Math.floor(((this.#now?.() ?? performance.now()) - this.#startedAt) * 1e6)) + 1n + sleptNs;
  }

  #transfer(descriptor: number, vectors: number, count: number, writes: boolean, from?: number): number {
    const instance = this.#instance();
    const file = isStandard(descriptor) ? undefined : this.#files.get(descriptor);
    const start = from ?? (writes && file?.access.append ? (file.data?.size ?? 0) : (file?.position ?? 0));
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
    if (file && from === undefined) file.position = start + total;
    return total;
  }

  /** Descriptors are always ready. With only clocks to wait for, it sleeps until the first, on the call's time. */
  #poll(from: number, to: number, count: number): number {
    const instance = this.#instance();
    if (!(count > 0 && count <= MAX_VECTORS)) throw new WasiError(Errno.invalid);
    const subscriptions = Array.from({ length: count }, (_, index) => {
      const entry = toBytes(instance.range(from + index * Subscription.size, Subscription.size));
      const since =
        entry[Subscription.flags] & Subscription.isAbsolute ? this.#time(entry.readUInt32LE(Subscription.clock)) : 0n;
      return {
        entry,
        ms:
          entry[Subscription.tag] === 0
            ? Math.max(Number(entry.readBigUInt64LE(Subscription.timeout) - since) / 1e6, 0)
            : 0,
      };
    });
    const ms = Math.min(...subscriptions.map((each) => each.ms));
    if (instance.seeded) instance.sleptNs += BigInt(Math.ceil(ms * 1e6));
    for (const end = instance.seeded ? 0 : performance.now() + ms; performance.now() < end; instance.checkDeadline()) {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Math.min(NAP_MS, end - performance.now()));
    }
    const due = subscriptions.filter((each) => each.ms === ms);
    for (const [index, { entry }] of due.entries()) {
      const event = instance.range(to + index * PollEvent.size, PollEvent.size).fill(0);
      entry.copy(event, 0, 0, Subscription.tag);
      event[PollEvent.type] = entry[Subscription.tag];
    }
    return due.length;
  }
}

function isStandard(descriptor: number): boolean {
  return descriptor >= 0 && descriptor <= STDERR;
}
