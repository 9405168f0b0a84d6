import { quote } from '../../../src/contract/text.js';
import { type LoadContext, PluginError } from '../../../src/index.js';
import { type Disk, type DiskAnswer, diskOf, type FileFacts } from '../../../src/sandbox/disk.js';
import { captureMap } from '../../shared/capture.js';
import { Content } from './content.js';
import { attempt, Errno, unlessRefused, valueOrErrno, WasiError } from './errors.js';
import { Inodes } from './inodes.js';

const Open = { create: 1, folder: 2, exclusive: 4, truncate: 8 } as const;
const FIRST_DESCRIPTOR = 3;
const MAX_OPEN = 256;

/** A file or a folder, shared by all the descriptors that have it open. */
interface Target {
  /** Nothing once it has been removed or replaced. It can still be read and written then, but only in memory. */
  path: string | undefined;
  readonly inode: number;
  /** Nothing for a folder. */
  readonly content?: Content | undefined;
  /** Whether the disk lacks some of the content. */
  isUnsaved?: boolean;
}

interface OpenFile {
  readonly target: Target;
  position: number;
  readonly access: { readonly read: boolean; readonly write: boolean; append: boolean };
  readonly isPreopened?: boolean;
}

export type Facts = FileFacts & { readonly inode: number };

/**
 * WASI's files, under the checks of `api.fs`. The folder named `saves` is `/saves`. Names change on the disk at once.
 * An open file's content is held in memory, and written back whole when it is closed or synced, or when the call ends.
 */
export class WasiFiles {
  readonly inodes = new Inodes();
  /** The files to write back when the call ends. One that failed then is tried again only by a sync or a close. */
  readonly changed = new Set<Target>();
  readonly #context: LoadContext;
  readonly #charge: (bytes: number) => void;
  readonly #open = new Map<number, OpenFile>();

  constructor(context: LoadContext, charge: (bytes: number) => void) {
    this.#context = context;
    this.#charge = charge;
    const names = new Set(
      context.manifest.permissions?.flatMap((permission) => /^fs\.(?:read|write):(.+)$/.exec(permission)?.[1] ?? []),
    );
    for (const path of [...names].slice(0, MAX_OPEN / 2)) {
      const target = { path, inode: this.inodes.of(path) };
      const access = { read: true, write: false, append: false };
      this.#open.set(FIRST_DESCRIPTOR + this.#open.size, { target, position: 0, access, isPreopened: true });
    }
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

  get(descriptor: number): OpenFile {
    const file = this.#open.get(descriptor);
    if (!file) throw new WasiError(Errno.EBADF);
    return file;
  }

  /** The one spelling that `api.fs` is given for a path, which starts at the folder that `descriptor` has open. */
  pathFrom(descriptor: number, relative: string): string {
    const { path, content } = this.get(descriptor).target;
    if (content || path === undefined) throw new WasiError(content ? Errno.ENOTDIR : Errno.ENOENT);
    const parts = path.split('/');
    for (const part of relative.split(/[\\/]/)) {
      if (part === '..') parts.pop();
      else if (part !== '' && part !== '.') parts.push(part);
      if (parts.length > 0) continue;
      this.#context.api.log.warn(
        `${quote(`${path}/${relative}`)} leads outside the granted folder. Use a path inside.`,
      );
      throw new WasiError(Errno.EACCES);
    }
    const whole = parts.join('/');
    // A slash at the end says that it is a folder.
    if (relative.endsWith('/') && this.#peek(whole)?.kind === 'file') throw new WasiError(Errno.ENOTDIR);
    return whole;
  }

  list(path: string): [name: string, kind: FileFacts['kind']][] {
    return this.#ask((disk) => disk.list(path));
  }

  stat(path: string, followsLink: boolean): Facts {
    const facts = this.#ask((disk) => disk.stat(path, 'read', followsLink));
    const target = facts.kind === 'file' ? this.#opened(path) : undefined;
    return target ? this.statOpen(target, facts) : { ...facts, inode: this.inodes.of(path) };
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
    this.inodes.forget(path);
  }

  rename(from: string, to: string): void {
    const moved = this.#targets().filter(({ path }) => `${path}/`.startsWith(`${from}/`) && path !== undefined);
    // A draft has to be whole before it replaces a save.
    for (const target of moved) this.sync(target);
    this.#ask((disk) => disk.rename(from, to));
    if (from === to) return;
    this.#detach(to);
    this.inodes.move(from, to);
    for (const target of moved) target.path = to + target.path?.slice(from.length);
  }

  open(path: string, flags: number, access: OpenFile['access']): number {
    if (this.#open.size >= MAX_OPEN) throw new WasiError(Errno.EMFILE);
    if (flags & Open.create && flags & Open.folder) throw new WasiError(Errno.EINVAL);
    const writes = access.write || (flags & (Open.create | Open.truncate)) !== 0;
    const isNew = (flags & Open.create) !== 0 && this.#create(path, (flags & Open.exclusive) !== 0);
    const { kind, size } = this.#ask((disk) => disk.stat(path, writes ? 'write' : 'read', true));
    if (kind !== 'folder' && flags & Open.folder) throw new WasiError(Errno.ENOTDIR);
    if (kind === 'folder' && (flags & Open.folder ? flags & Open.truncate : writes)) throw new WasiError(Errno.EISDIR);
    // A plugin that may only write can make or replace a file. Whatever else shows a file's content takes more.
    const isEmptied = isNew || (flags & Open.truncate) !== 0;
    if (writes && kind !== 'folder' && (access.read || !isEmptied)) this.#ask((disk) => disk.stat(path, 'read', true));
    const held = kind === 'folder' ? undefined : this.#opened(path);
    const target = held ?? this.#hold(path, kind === 'folder', isEmptied);
    if (isEmptied && (size > 0 || target.content?.size)) this.#change(target).resize(0);
    let descriptor = FIRST_DESCRIPTOR;
    while (this.#open.has(descriptor)) descriptor++;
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

  sync(target: Target): void {
    const { path, content } = target;
    const { api } = this.#context;
    this.changed.delete(target);
    if (!target.isUnsaved || path === undefined || !content) return;
    attempt(api.log, () => api.fs.write(path, content.copy()));
    target.isUnsaved = false;
  }

  close(descriptor: number): void {
    const { target } = this.get(descriptor);
    this.#open.delete(descriptor);
    if (!this.#targets().includes(target)) target.content?.release();
    this.sync(target);
  }

  /** Says whether there was no such file. */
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
    const inode = this.inodes.of(path);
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
    return [...new Set([...this.#open.values()].map(({ target }) => target))];
  }

  #opened(path: string): Target | undefined {
    return this.#targets().find((target) => target.path === path && target.content);
  }

  /** For a look that the module did not ask for: under either permission, and with nothing logged. */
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
