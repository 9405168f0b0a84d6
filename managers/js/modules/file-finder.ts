// Finds the file that a path means, by its endings and by the package.json of its folder.
import type { BundleFiles } from '../../../src/index.js';
import { posix } from '../../../src/platform/files/paths.js';
import { joinPath, namesFolder } from '../../shared/join-path.js';

const MAX_PACKAGE_JSON_LENGTH = 1024 * 1024;
const MAX_KEPT_PACKAGE_JSON_LENGTH = 2 * 1024 * 1024;

/** The endings that are tried on a path, and then on the `index` in it. */
interface Round {
  readonly file: readonly string[];
  readonly index: readonly string[];
}

const NODES: Round = { file: ['', '.js', '.json'], index: ['.js', '.json'] };
const BUNDLERS: Round = { file: ['', '.js', '.mjs', '.ts', '.mts', '.json'], index: ['.js', '.mjs', '.ts'] };
const LAST: Round = { file: ['.cjs', '.cts'], index: ['.cjs', '.json', '.mts', '.cts'] };

/** Where Node would add an ending itself, all its guesses come first. */
export const ROUNDS = { node: [NODES, BUNDLERS, LAST], bundler: [BUNDLERS, LAST] };

export type Files = Omit<BundleFiles, 'list'>;
export type Package = Readonly<Record<string, unknown>>;

export class FileFinder {
  readonly #files: Files;
  /** These follow from the files alone, so a checkpoint needs no copy. */
  readonly #packages = new Map<string, Package>();
  #packagesLength = 0;

  constructor(files: Files) {
    this.#files = files;
  }

  /** `fields` are those of a package.json that may name its folder's main file. */
  find(path: string, rounds: readonly Round[] = ROUNDS.node, fields: readonly string[] = []): string | undefined {
    const plain = joinPath(path.normalize('NFC')).replace(/\/$/, '');
    const isFolder = namesFolder(path);
    let broken: unknown;
    const main = (): string | undefined => {
      try {
        const manifest = fields.length > 0 ? this.packageIn(plain) : undefined;
        return this.first(
          plain,
          fields.map((field) => manifest?.[field]),
        );
      } catch (error) {
        broken = error;
        return undefined;
      }
    };
    for (const round of rounds) {
      // TypeScript has `./util.js` written for `util.ts`.
      const source = round === LAST ? this.#withEnding(plain.replace(/js$/, 'ts'), ['']) : undefined;
      const file = isFolder ? undefined : (source ?? this.#withEnding(plain, round.file));
      const found =
        file ?? (round === rounds[0] ? main() : undefined) ?? this.#withEnding(`${plain}/index`, round.index);
      if (found) return found;
    }
    if (broken) throw broken;
    return undefined;
  }

  /** The file that Node would find at a path, without looking into a folder of that name. */
  fileAt(path: string): string | undefined {
    return this.#withEnding(path, NODES.file);
  }

  /** The first of a package's targets that leads to a file. */
  first(root: string, targets: readonly unknown[]): string | undefined {
    for (const target of targets) {
      const found = typeof target === 'string' && target && this.find(joinPath(root, target).replace(/\/$/, ''));
      if (found) return found;
    }
    return undefined;
  }

  /** The package.json in a folder. Throws if it cannot be read. */
  packageIn(root: string): Package | undefined {
    const path = joinPath(root, 'package.json');
    const known = this.#packages.get(path);
    if (known || !this.#files.has(path)) return known;
    try {
      const text = this.#files.readText(path);
      if (text.length > MAX_PACKAGE_JSON_LENGTH) throw new Error('it is larger than 1 MiB');
      const { name, type, main, module, browser, exports, imports } = { ...JSON.parse(text) } as Package;
      const manifest = { name, type, main, module, browser, exports, imports };
      this.#packagesLength += text.length;
      if (this.#packagesLength > MAX_KEPT_PACKAGE_JSON_LENGTH) {
        this.#packages.clear();
        this.#packagesLength = text.length;
      }
      this.#packages.set(path, manifest);
      return manifest;
    } catch (error) {
      throw new Error(`${path} cannot be read: ${(error as Error).message}. Correct it.`);
    }
  }

  /** The package.json in a folder, or the nearest above it. One that cannot be read counts as none. */
  packageAround(start: string): { root: string; manifest: Package } | undefined {
    try {
      for (let root = start; posix.basename(root) !== 'node_modules'; root = posix.dirname(root)) {
        const manifest = this.packageIn(root);
        if (manifest) return { root, manifest };
        if (root === posix.dirname(root)) break;
      }
    } catch {
      // An import that needs the file reports it.
    }
    return undefined;
  }

  #withEnding(path: string, endings: readonly string[]): string | undefined {
    const plain = joinPath(path);
    return endings.map((ending) => plain + ending).find((candidate) => this.#files.has(candidate));
  }
}
