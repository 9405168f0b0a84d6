const MAX_PINNED = 10_000;

/** 52 bits, and never 0, which C libraries take for an empty entry. */
function hash(folder: number, name: string): number {
  let low = folder >>> 0;
  let high = Math.floor(folder / 2 ** 32);
  for (let at = 0; at <= name.length; at++) {
    low = Math.imul(low ^ (name.charCodeAt(at) + 1 || 0), 0x9e3779b1);
    high = Math.imul(high ^ (low >>> 11), 0x85ebca6b);
    low ^= high >>> 13;
  }
  return (high >>> 12) * 2 ** 32 + (low >>> 0) + 1;
}

/**
 * Numbers for files. The disk's own would not do, since each write-back replaces the file. A file's number is a hash of
 * its name and its folder's number, so only files that have been renamed, or that took their names, need a record.
 */
export class Inodes {
  /** The numbers that differ from their file's hash, by that hash, oldest first. */
  readonly #pinned = new Map<number, number>();
  readonly #taken = new Set<number>();

  of(path: string): number {
    return path.split('/').reduce((folder, name) => this.inside(folder, name), 0);
  }

  inside(folder: number, name: string): number {
    const key = hash(folder, name);
    let inode = this.#pinned.get(key);
    if (inode !== undefined) return inode;
    for (inode = key; this.#taken.has(inode); ) inode = hash(inode, '');
    if (inode !== key) this.#pin(key, inode);
    return inode;
  }

  move(from: string, to: string): void {
    const inode = this.of(from);
    this.forget(from);
    this.forget(to);
    this.#pin(this.#keyOf(to), inode);
  }

  forget(path: string): void {
    this.#unpin(this.#keyOf(path));
  }

  #keyOf(path: string): number {
    const cut = path.lastIndexOf('/');
    return hash(this.of(path.slice(0, cut)), path.slice(cut + 1));
  }

  #pin(key: number, inode: number): void {
    if (this.#pinned.size === MAX_PINNED) this.#unpin(this.#pinned.keys().next().value as number);
    this.#pinned.set(key, inode);
    this.#taken.add(inode);
  }

  #unpin(key: number): void {
    this.#taken.delete(this.#pinned.get(key) ?? 0);
    this.#pinned.delete(key);
  }
}
