import type { BundleFiles } from '../contract/bundle.js';
import { decodeText } from '../contract/decode-text.js';
import { PluginError } from '../contract/errors.js';
import { compareText, quote } from '../contract/text.js';
import { describeValue } from '../contract/values/values.js';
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
  #byFoldedPath: Map<string, string> | undefined;

  constructor(entries: ReadonlyMap<string, FileEntry>, strayLinks: readonly string[] = []) {
    this.#entries = entries;
    this.strayLinks = strayLinks;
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
    if (!entry) throw this.#missing(path);
    return typeof entry.content === 'function' ? entry.content() : entry.content;
  }

  /** The same files, all read now, so that nothing that happens on disk afterwards reaches them. */
  pinned(): FileTable {
    let bytes = 0;
    const entries = this.list().map((path): [string, FileEntry] => {
      const content = this.view(path);
      bytes += content.length;
      checkSize(bytes);
      return [path, { content, executable: this.isExecutable(path) }];
    });
    return new FileTable(new Map(entries), this.strayLinks);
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

  #missing(path: string): PluginError {
    if (typeof path !== 'string') {
      return new PluginError(
        'BAD_VALUE',
        `a file's path must be a string, but is ${describeValue(path)}. Pass one such as "data/a.txt".`,
      );
    }
    const normal = normalizePath(path.slice(0, 4096));
    if (normal === undefined || this.strayLinks.some((link) => `${normal}/`.startsWith(`${link}/`))) {
      return new PluginError(
        'PERMISSION_DENIED',
        `${quote(path)} leads outside the bundle. Put the file in the bundle, and use its path from the bundle's root.`,
      );
    }
    const near = this.nearMatch(normal);
    const remedy = near
      ? `There is ${quote(near)}: letter case counts, so use that spelling.`
      : "Check the path, which starts at the bundle's root.";
    return new PluginError('NOT_FOUND', `the bundle has no file ${quote(path)}. ${remedy}`);
  }
}
