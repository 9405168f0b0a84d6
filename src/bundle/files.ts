import type { BundleFiles } from '../contract/bundle.js';
import { decodeText } from '../contract/decode-text.js';
import { PluginError } from '../contract/errors.js';
import { compareText, quote } from '../contract/text.js';
import { describeValue } from '../contract/values/values.js';
import { sha256 } from '../platform/crypto/crypto.js';
import { checkSize } from './limits.js';
import { normalizePath } from './paths.js';

export interface FileEntry {
  /** The bytes, or how to get those that are not kept in memory. */
  readonly content: Uint8Array | (() => Uint8Array);
  readonly executable?: boolean;
}

/** A bundle's files by their normalized paths. */
export class FileTable implements BundleFiles {
  readonly #entries: ReadonlyMap<string, FileEntry>;
  /** Symbolic links in a folder that lead outside it. They are not among its files. */
  readonly strayLinks: readonly string[];
  readonly compiled: Map<string, unknown> | undefined;
  #byFoldedPath: Map<string, string> | undefined;
  #digests: ReadonlyMap<string, string> | undefined;
  #digest: string | undefined;

  constructor(entries: ReadonlyMap<string, FileEntry>, strayLinks: readonly string[] = [], isShared = false) {
    this.#entries = entries;
    this.strayLinks = strayLinks;
    this.compiled = isShared ? new Map() : undefined;
  }

  /** Each file's SHA-256, by its path, in the order of `list`. */
  get digests(): ReadonlyMap<string, string> {
    this.#digests ??= new Map(this.list().map((path) => [path, sha256(this.view(path))]));
    return this.#digests;
  }

  /** The digest of the paths and their digests. It does not depend on how the files were packed. */
  get digest(): string {
    this.#digest ??= sha256(Array.from(this.digests, ([path, digest]) => `${path}\0${digest}\0`).join(''));
    return this.#digest;
  }

  /** The files as a host sees them, with no way to change them. */
  readOnly(): BundleFiles {
    return {
      list: () => this.list(),
      has: (path) => this.has(path),
      read: (path) => this.read(path),
      readText: (path) => this.readText(path),
    };
  }

  list(): string[] {
    return [...this.#entries.keys()].sort(compareText);
  }

  has(path: string): boolean {
    return this.#find(path) !== undefined;
  }

  read(path: string): Uint8Array {
    return new Uint8Array(this.view(path));
  }

  readText(path: string): string {
    return decodeText(this.view(path), path);
  }

  /** The bytes themselves, for callers that do not change them. */
  view(path: string): Uint8Array {
    const entry = this.#find(path);
    if (!entry) this.#refuse(path);
    return typeof entry.content === 'function' ? entry.content() : entry.content;
  }

  /** The same files, all read now, so that nothing that happens on disk afterwards reaches them. */
  pinned({ isShared = false } = {}): FileTable {
    let bytes = 0;
    const entries = this.list().map((path): [string, FileEntry] => {
      const content = this.view(path);
      bytes += content.length;
      checkSize(bytes);
      return [path, { content, executable: this.isExecutable(path) }];
    });
    return new FileTable(new Map(entries), this.strayLinks, isShared);
  }

  isExecutable(path: string): boolean {
    return this.#find(path)?.executable === true;
  }

  /** The file whose path differs from `path` in letter case alone. */
  nearMatch(path: string): string | undefined {
    this.#byFoldedPath ??= new Map([...this.#entries.keys()].map((name) => [name.toLowerCase(), name]));
    return this.#byFoldedPath.get(path.toLowerCase());
  }

  #find(path: string): FileEntry | undefined {
    if (typeof path !== 'string') return undefined;
    return this.#entries.get(path) ?? (path.length > 4096 ? undefined : this.#entries.get(normalizePath(path) ?? ''));
  }

  #refuse(path: string): never {
    const advice = adviceOnPath(this.nearMatch(checkPath(path, this.strayLinks)));
    throw new PluginError('NOT_FOUND', `the bundle has no file ${quote(path)}. ${advice}`);
  }
}

/** Throws for what cannot be a path inside a bundle. Gives its normal form. */
export function checkPath(path: string, strayLinks: readonly string[] = []): string {
  if (typeof path !== 'string') {
    throw new PluginError(
      'BAD_VALUE',
      `a file's path must be a string, but is ${describeValue(path)}. Pass one such as "data/a.txt".`,
    );
  }
  const normal = normalizePath(path.slice(0, 4096));
  if (normal === undefined || strayLinks.some((link) => `${normal}/`.startsWith(`${link}/`))) {
    throw new PluginError(
      'PERMISSION_DENIED',
      `${quote(path)} leads outside the bundle. Put the file in the bundle, and use its path from the bundle's root.`,
    );
  }
  return normal;
}

/** For a file that is not there. `near` differs from it in letter case alone. */
export function adviceOnPath(near: string | undefined): string {
  return near
    ? `There is ${quote(near)}: letter case counts, so use that spelling.`
    : "Check the path, which starts at the bundle's root.";
}
