import { quote } from '../../../src/contract/text.js';
import { type LoadContext, PluginError } from '../../../src/index.js';
import { type Disk, type DiskAnswer, diskOf, type FileFacts } from '../../../src/sandbox/disk.js';
import { captureMap } from '../../shared/capture.js';
import { Content } from './content.js';
import { attempt, Errno, unlessRefused, valueOrErrno, WasiError } from './errors.js';
import { Inodes } from './inodes.js';
import type { Access } from './rights.js';

const Open = { create: 1, folder: 2, exclusive: 4, truncate: 8 } as const;
/** In the order of their descriptors. */
const STREAMS = ['input', 'output', 'error'] as const;
const FIRST_DESCRIPTOR = STREAMS.length;
const MAX_OPEN = 256;

/** A file or a folder, shared by all the descriptors that have it open. */
interface Target {
  /** `undefined` once it has been removed or replaced. It can still be read and written then, but only in memory. */
  path: string | undefined;
  readonly inode: number;
  /** A folder has none. */
  readonly content?: Content | undefined;
  /** Whether the disk lacks some of the content. */
  isUnsaved?: boolean;
}

type Stream = (typeof STREAMS)[number];

export interface OpenFile {
  readonly target: Target;
  position: number;
  readonly access: Access;
  readonly isPreopened?: boolean;
}

export type Facts = FileFacts & { readonly inode: number };

type FolderEntry = Pick<Facts, 'kind' | 'inode'> & { readonly name: string };

/**
 * WASI's files, under the checks of `api.fs`. The folder named `saves` is `/saves`. Names change on the disk at once.
 * An open file's content is held in memory, and written back whole when it is closed or synced, or when the call ends.
 */
export class WasiFiles {
  /** The files to write back when the call ends. One that failed then is tried again only by a sync or a close. */
  readonly changed = new Set<Target>();
  readonly #context: LoadContext;
  readonly #charge: (bytes: number) => void;
  readonly #inodes = new Inodes();
  readonly #openAtStart: number;
  readonly #open = new Map<number, OpenFile | Stream>(STREAMS.entries());

  constructor(context: LoadContext, charge: (bytes: number) => void) {
    this.#context = context;
    this.#charge = charge;
    const names = new Set(
      context.manifest.permissions?.flatMap((permission) => /^fs\.(?:read|write):(.+)$/.exec(permission)?.[1] ?? []),
    );
    for (const path of [...names].slice(0, MAX_OPEN / 2)) {
      const target = { path, inode: this.#inodes.of(path) };
      const access = { read: true, write: false, append: false };
      this.#open.set(this.#open.size, { target, position: 0, access, isPreopened: true });
    }
    this.#openAtStart = this.#open.size;
  }

  /** A rewind closes the files that have been opened since. What was written stays written. */
  capture(): () => void {
    const file = this.#targets().find(({ content }) => content);
    if (file)
      throw new PluginError(
        'IN_USE',
        `it has ${file.path ? quote(file.path) : 'a removed file'} open, so there can be no checkpoint now. Have it close its files before a call ends.`,
      );
    const rewindOpen = captureMap(this.#open);
    return () => {
      rewindOpen();
      this.changed.clear();
    };
  }

  /** Whether it has done more with files than an image can hold, which is to keep the granted folders open. */
  get isInUse(): boolean {
    const others = [...this.#open.values()].some((file) => typeof file !== 'string' && !file.isPreopened);
    return others || this.#open.size !== this.#openAtStart;
  }

  /** The open file or folder. A standard stream is a bad descriptor here. */
  get(descriptor: number): OpenFile {
    const file = this.unlessStream(descriptor);
    if (!file) throw new WasiError(Errno.EBADF);
    return file;
  }

  /** The open file or folder, or `undefined` for a standard stream. */
  unlessStream(descriptor: number): OpenFile | undefined {
    const file = this.#entry(descriptor);
    return typeof file === 'string' ? undefined : file;
  }

  /** The open file, for a call that needs positions in it. A stream and a folder have none. */
  seekable(descriptor: number): OpenFile {
    const file = this.unlessStream(descriptor);
    if (!file?.target.content) throw new WasiError(file ? Errno.EISDIR : Errno.ESPIPE);
    return file;
  }

  isErrorStream(descriptor: number): boolean {
    return this.#entry(descriptor) === 'error';
  }

  /** Turns a path inside the folder that `descriptor` has open into a path for `api.fs`, without `.` or `..`. */
  pathFrom(descriptor: number, relative: string): string {
    const { path, content } = this.get(descriptor).target;
    if (content || path === undefined) throw new WasiError(content ? Errno.ENOTDIR : Errno.ENOENT);
    if (relative.includes('\0')) throw new WasiError(Errno.EINVAL);
    if (/^[\\/]/.test(relative))
      this.#refuse(
        Errno.ENOTCAPABLE,
        `${quote(relative)} is absolute. Give WASI a path that starts in an open folder.`,
      );
    const parts = path.split('/');
    const depth = parts.length;
    let leavesFolder = false;
    for (const part of relative.split(/[\\/]/)) {
      if (part === '..') parts.pop();
      else if (part !== '' && part !== '.') parts.push(part);
      if (parts.length === 0)
        this.#refuse(
          Errno.EACCES,
          `${quote(`${path}/${relative}`)} leads outside the granted folder. Use a path inside.`,
        );
      leavesFolder ||= parts.length < depth;
    }
    if (leavesFolder)
      this.#refuse(
        Errno.ENOTCAPABLE,
        `${quote(relative)} leads outside the open folder ${quote(path)}. Start at a folder above it.`,
      );
    const whole = parts.join('/');
    // A slash at the end says that it is a folder.
    if (relative.endsWith('/') && this.#peek(whole)?.kind === 'file') throw new WasiError(Errno.ENOTDIR);
    return whole;
  }

  /** A granted folder is its own parent, as the root of a disk is. */
  list(path: string): FolderEntry[] {
    const inside = this.#ask((disk) => disk.list(path));
    const folder = this.#inodes.of(path);
    return [
      { name: '.', kind: 'folder', inode: folder },
      { name: '..', kind: 'folder', inode: this.#inodes.of(path.replace(/\/[^/]*$/, '')) },
      ...inside.map(([name, kind]) => ({ name, kind, inode: this.#inodes.inside(folder, name) })),
    ];
  }

  stat(path: string, followsLink: boolean): Facts {
    const facts = this.#ask((disk) => disk.stat(path, 'read', followsLink));
    const target = facts.kind === 'file' ? this.#opened(path) : undefined;
    return target ? this.statOpen(target, facts) : { ...facts, inode: this.#inodes.of(path) };
  }

  statOpen({ path, inode, content, isUnsaved }: Target, facts = path && this.#peek(path)): Facts {
    const times = isUnsaved || !path ? Array(3).fill(BigInt(Date.now()) * 1_000_000n) : facts ? facts.times : [];
    return { kind: content ? 'file' : 'folder', size: content?.size ?? 0, inode, times };
  }

  makeFolder(path: string): void {
    this.#ask((disk) => disk.makeFolder(path));
  }

  remove(path: string, kind: 'file' | 'folder'): void {
    this.#ask((disk) => disk.remove(path, kind));
    this.#detach(path);
    this.#inodes.forget(path);
  }

  rename(from: string, to: string): void {
    const moved = this.#targets().filter(({ path }) => `${path}/`.startsWith(`${from}/`) && path !== undefined);
    // A draft has to be whole before it replaces a save.
    for (const target of moved) this.sync(target);
    this.#ask((disk) => disk.rename(from, to));
    if (from === to) return;
    this.#detach(to);
    this.#inodes.move(from, to);
    for (const target of moved) target.path = to + target.path?.slice(from.length);
  }

  open(path: string, flags: number, access: Access): number {
    let descriptor: number = FIRST_DESCRIPTOR;
    while (this.#open.has(descriptor)) descriptor++;
    if (descriptor >= FIRST_DESCRIPTOR + MAX_OPEN) throw new WasiError(Errno.EMFILE);
    if (flags & Open.create && flags & Open.folder) throw new WasiError(Errno.EINVAL);
    const writes = access.write || (flags & (Open.create | Open.truncate)) !== 0;
    const isNew = (flags & Open.create) !== 0 && this.#create(path, (flags & Open.exclusive) !== 0);
    const { kind, size } = this.#ask((disk) => disk.stat(path, writes ? 'write' : 'read', true));
    if (kind !== 'folder' && flags & Open.folder) throw new WasiError(Errno.ENOTDIR);
    if (kind === 'folder' && writes) throw new WasiError(Errno.EISDIR);
    // A plugin that may only write can make or replace a file. To keep or read a file's content, it must also be allowed to read.
    const isEmptied = isNew || (flags & Open.truncate) !== 0;
    if (writes && (access.read || !isEmptied)) this.#ask((disk) => disk.stat(path, 'read', true));
    const held = kind === 'folder' ? undefined : this.#opened(path);
    const target = held ?? this.#hold(path, kind === 'folder', isEmptied);
    if (isEmptied && (size > 0 || target.content?.size)) this.#change(target).resize(0);
    this.#open.set(descriptor, { target, position: 0, access });
    return descriptor;
  }

  read({ target, access }: OpenFile, bytes: Uint8Array, at: number): number {
    if (!target.content || !access.read) throw new WasiError(target.content ? Errno.EBADF : Errno.EISDIR);
    return target.content.read(bytes, at);
  }

  write(file: OpenFile, bytes: Uint8Array, at: number): void {
    const target = writable(file);
    if (bytes.length > 0) this.#change(target).write(bytes, at);
  }

  truncate(file: OpenFile, size: number): void {
    this.#change(writable(file)).resize(size);
  }

  /** Makes the file longer, if it is shorter than `size`. */
  extend(file: OpenFile, size: number): void {
    if (size > (writable(file).content?.size ?? 0)) this.truncate(file, size);
  }

  sync(target: Target): void {
    const { path, content } = target;
    const { api } = this.#context;
    this.changed.delete(target);
    if (!target.isUnsaved || path === undefined || !content) return;
    attempt(api.log, () => api.fs.write(path, content.copy()));
    target.isUnsaved = false;
  }

  close(descriptor: number): void {
    const file = this.unlessStream(descriptor);
    // A program may close its output as it ends, but a plugin is called again. So a stream stays open in its own place.
    if (file || STREAMS[descriptor] !== this.#entry(descriptor)) this.#open.delete(descriptor);
    if (!file) return;
    this.#releaseIfClosed(file.target);
    this.sync(file.target);
  }

  /** Moves what `from` has open to `to`, and closes what was there. If that cannot be written back, nothing changes. */
  renumber(from: number, to: number): void {
    const moved = this.#entry(from);
    const replaced = this.unlessStream(to);
    if (from === to) return;
    if (replaced) this.sync(replaced.target);
    this.#open.delete(from);
    this.#open.set(to, moved);
    if (replaced) this.#releaseIfClosed(replaced.target);
  }

  #entry(descriptor: number): OpenFile | Stream {
    const entry = this.#open.get(descriptor);
    if (!entry) throw new WasiError(Errno.EBADF);
    return entry;
  }

  #releaseIfClosed(target: Target): void {
    if (!this.#targets().includes(target)) target.content?.release();
  }

  #refuse(errno: number, reason: string): never {
    this.#context.api.log.warn(reason);
    throw new WasiError(errno);
  }

  /** Makes the file if it is missing, and says whether it was. */
  #create(path: string, mustBeNew: boolean): boolean {
    const answer = attempt(this.#context.api.log, () => diskOf(this.#context).makeFile(path));
    if ('code' in answer && answer.code === 'EEXIST' && !mustBeNew) return false;
    valueOrErrno(answer);
    // Someone else may have removed a file that is open here.
    this.#detach(path);
    return true;
  }

  #hold(path: string, isFolder: boolean, isEmptied: boolean): Target {
    const { api } = this.#context;
    const inode = this.#inodes.of(path);
    if (isFolder) return { path, inode };
    const bytes = isEmptied ? new Uint8Array() : attempt(api.log, () => api.fs.read(path));
    return { path, inode, content: new Content(bytes, this.#charge) };
  }

  #change(target: Target): Content {
    target.isUnsaved = true;
    this.changed.add(target);
    return target.content as Content;
  }

  #detach(path: string): void {
    for (const target of this.#targets()) if (target.path === path) target.path = undefined;
  }

  #targets(): Target[] {
    return [...new Set([...this.#open.values()].flatMap((file) => (typeof file === 'string' ? [] : file.target)))];
  }

  #opened(path: string): Target | undefined {
    return this.#targets().find((target) => target.path === path && target.content);
  }

  /** Gives facts that plugbay itself needs. Either permission will do, and a refusal is not logged. */
  #peek(path: string): FileFacts | undefined {
    const look = (access: 'read' | 'write'): FileFacts | undefined =>
      unlessRefused(() => valueOrErrno(attempt(undefined, () => diskOf(this.#context).stat(path, access, true))));
    return look('read') ?? look('write');
  }

  #ask<T>(question: (disk: Disk) => DiskAnswer<T>): T {
    return valueOrErrno(attempt(this.#context.api.log, () => question(diskOf(this.#context))));
  }
}

function writable({ target, access }: OpenFile): Target {
  if (!target.content || !access.write) throw new WasiError(target.content ? Errno.EBADF : Errno.EISDIR);
  return target;
}
