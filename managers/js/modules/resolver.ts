import type { BundleFiles, Call } from '../../../src/index.js';
import { posix } from '../../../src/platform/files/paths.js';
import { isNodeModule } from '../../../src/platform/package.js';
import { type HostCode, sharedPath } from '../../shared/host-code.js';
import { joinPath } from '../../shared/join-path.js';
import { likelyImports } from './module-syntax.js';
import { parse } from './parse.js';

const MAX_PACKAGE_JSON_LENGTH = 1024 * 1024;
const MAX_KEPT_PACKAGE_JSON_LENGTH = 2 * 1024 * 1024;
const ENDINGS = ['', '.js', '.mjs', '.ts', '.mts', '.json', '/index.js', '/index.mjs', '/index.ts'];
const LATER_ENDINGS = ['.cjs', '/index.cjs', '/index.json'];
const RELATIVE = /^(\.\.?(\/|$)|\/)/;

/** The ways to enter a package: the conditions for its `exports`, and else its fields. */
const WAYS = {
  plain: { conditions: ['import', 'module', 'worker'], fields: ['module', 'main'] },
  browser: { conditions: ['import', 'module', 'worker', 'browser'], fields: ['browser', 'module', 'main'] },
  require: { conditions: ['require', 'worker', 'browser'], fields: ['browser', 'main', 'module'] },
} as const;
type Way = keyof typeof WAYS;

const INSTEAD: Record<string, string> = {
  fs: "api.readFile for the bundle's files, or api.fs for a granted folder",
  http: 'api.fetch',
  https: 'api.fetch',
  os: 'api.system',
  process: 'api.env and api.system',
  buffer: 'Uint8Array, TextEncoder and TextDecoder',
  events: 'api.on and api.emit',
  timers: 'the global setTimeout and setInterval',
};

/** What the names of the host's own modules start with. */
export const HOST = 'host:';
/** Stands for a module that a package's `browser` field turns off. */
export const EMPTY = 'plugbay:empty.cjs';

export type Files = Omit<BundleFiles, 'list'>;
type Package = Readonly<Record<string, unknown>>;

/** One `import` or `require`. */
export interface Wanted {
  readonly importer: string;
  readonly specifier: string;
  readonly verb: 'imports' | 'requires';
  readonly call: Call;
}

/** What the choice between a package's builds needs to know of a file. */
interface Kinds {
  isCommonJs(path: string, call: Call): boolean;
  /** Whether it is UMD that needs no other file, and the import takes nothing from it. */
  isRunForItsGlobal(path: string, wanted: Wanted): boolean;
  /** Whether it is an ES module with no default export, and the import asks for one. */
  lacksWantedDefault(path: string, wanted: Wanted): boolean;
}

/** The name of the package that a file is in. */
export function packageOf(path: string): string | undefined {
  return /^(?:.*\/)?node_modules\/((?:@[^/]+\/)?[^/]+)\//s.exec(path)?.[1];
}

/** Finds the file that an `import` or a `require` means. */
export class Resolver {
  readonly #files: Files;
  readonly #hostModules: HostCode['modules'];
  readonly #kinds: Kinds;
  /** These follow from the files alone, so a checkpoint needs no copy. */
  readonly #portable = new Map<string, boolean>();
  readonly #packages = new Map<string, Package>();
  #packagesLength = 0;

  constructor(files: Files, hostModules: HostCode['modules'], kinds: Kinds) {
    this.#files = files;
    this.#hostModules = hostModules;
    this.#kinds = kinds;
  }

  /** A package's build for browsers is taken only where its plain one is not ES modules that stay in the bundle. */
  resolve(wanted: Wanted): string {
    const { importer, specifier, verb, call } = wanted;
    const works = (path: string): boolean =>
      this.#kinds.isRunForItsGlobal(path, wanted) || this.#isPortable(path, call);
    const isBare = !RELATIVE.test(specifier);
    const ways: Way[] = verb === 'requires' ? ['require', 'plain', 'browser'] : ['plain', 'browser', 'require'];
    let failure: unknown;
    const [first, second, third] = ways.map((way) => (): string | undefined => {
      try {
        return this.#locate(wanted, way);
      } catch (error) {
        call.checkTime();
        failure ??= error;
        return undefined;
      }
    });
    let found = first();
    if (isBare) {
      const other = found && verb === 'requires' ? found : (second() ?? found ?? third());
      const swapped = this.#swap(importer, (key) => key === specifier, wanted) ?? other;
      if (swapped !== found && !(found && works(found))) found = swapped;
    }
    if (!found) throw failure;
    // Node gives the default import of CommonJS, and a package's build for bundlers may have none.
    if (isBare && verb === 'imports' && this.#kinds.lacksWantedDefault(found, wanted)) {
      const required = third();
      if (required && this.#kinds.isCommonJs(required, call)) return this.resolve({ ...wanted, verb: 'requires' });
    }
    const path = found;
    const swapped = this.#swap(path, (key, root) => this.#find(joinPath(root, key)) === path, wanted);
    // A build for browsers may wrap the file that it stands in for.
    return swapped && swapped !== importer && !works(path) ? swapped : path;
  }

  /** The `type` in the package.json that is nearest to a file. One that cannot be read has none. */
  typeOf(path: string): unknown {
    try {
      for (let folder = posix.dirname(path); !folder.endsWith('node_modules'); folder = posix.dirname(folder)) {
        const manifest = this.#package(folder);
        if (manifest || folder === posix.dirname(folder)) return manifest?.type;
      }
    } catch {
      // An import that needs the file reports it.
    }
    return undefined;
  }

  /** What the `browser` field of the package around `path` puts in the place of the key that `matches`. */
  #swap(path: string, matches: (key: string, root: string) => boolean, { call }: Wanted): string | undefined {
    const root = /^(?:.*\/)?node_modules\/(?:@[^/]+\/)?[^/]+(?=\/)/s.exec(path)?.[0];
    if (!root) return undefined;
    const field = this.#package(root)?.browser;
    for (const [key, target] of field && typeof field === 'object' ? Object.entries(field) : []) {
      call.checkTime();
      if (!matches(key, root)) continue;
      if (typeof target !== 'string') return target === false ? EMPTY : undefined;
      return this.#find(joinPath(root, target)) ?? this.#inPackage(root, target, 'require', call);
    }
    return undefined;
  }

  /** Whether it and all that it imports are ES modules in the bundle. */
  #isPortable(start: string, call: Call): boolean {
    const holds = (importsOf: (text: string) => string[]): boolean => {
      const graph = new Set([start]);
      try {
        for (const importer of graph) {
          if (importer.startsWith(HOST) || importer.endsWith('.json')) continue;
          if (this.#kinds.isCommonJs(importer, call)) return false;
          for (const specifier of new Set(importsOf(this.#files.readText(importer)))) {
            call.checkTime();
            const wanted: Wanted = { importer, specifier, verb: 'imports', call };
            const path = this.#locate(wanted, 'plain');
            if (!graph.has(path) && !this.#kinds.isRunForItsGlobal(path, wanted)) graph.add(path);
          }
        }
        return true;
      } catch {
        call.checkTime();
        return false;
      }
    };
    const isPortable =
      this.#portable.get(start) ?? (holds(likelyImports) || holds((text) => parse(call, 'staticImports', text)));
    this.#portable.set(start, isPortable);
    return isPortable;
  }

  #locate({ importer, specifier, verb, call }: Wanted, way: Way): string {
    const folder = posix.dirname(importer);
    const isHosts = importer.startsWith(HOST) && specifier.startsWith('.');
    const name = isHosts ? joinPath(posix.dirname(importer.slice(HOST.length)), specifier) : specifier;
    if (this.#hostModules.has(name)) return HOST + name;
    const wants = `${importer} ${verb} ${JSON.stringify(specifier)}`;
    if (sharedPath(specifier)) return this.#find(specifier) ?? this.#missing(wants, specifier);
    if (RELATIVE.test(specifier)) {
      const path = specifier.startsWith('/') ? specifier : joinPath(folder, specifier);
      return this.#find(path) ?? this.#main(path, way) ?? this.#missing(wants, path);
    }
    const found = specifier.includes(':') ? undefined : this.#inPackage(folder, specifier, way, call);
    if (found) return found;
    if (isNodeModule(specifier) || specifier.includes(':')) {
      const owner = packageOf(importer);
      const instead = INSTEAD[specifier.replace(/^node:|\/.*/g, '')] ?? 'a host function';
      const remedy = owner ? `The package ${owner} needs Node. Use one that runs in a browser` : `Use ${instead}`;
      throw new Error(
        `${wants}, but this is the sandbox, which has only the bundle's own modules. ${remedy}, or make it a trusted .node bundle.`,
      );
    }
    const remedy = this.#find(joinPath(folder, specifier))
      ? `Write "./${specifier}" for a file.`
      : "Put the package in the bundle's node_modules.";
    throw new Error(`${wants}, which is not in the bundle. ${remedy}`);
  }

  #find(path: string, endings = ENDINGS): string | undefined {
    const plain = path.normalize('NFC').replace(/\/$/, '');
    // TypeScript has `./util.js` written for `util.ts`.
    const candidates = [...endings.map((ending) => plain + ending), plain.replace(/js$/, 'ts')];
    return candidates.map((candidate) => joinPath(candidate)).find((candidate) => this.#files.has(candidate));
  }

  #missing(wants: string, path: string): never {
    let reason = 'it is not a file.';
    try {
      this.#files.read(posix.extname(path) ? path : `${path}.js`);
    } catch (error) {
      reason = (error as Error).message;
    }
    throw new Error(`${wants}, but ${reason}`);
  }

  #inPackage(from: string, specifier: string, way: Way, call: Call): string | undefined {
    const [, name, subpath = ''] = /^((?:@[^/]+\/)?[^/]+)(\/.*)?$/s.exec(specifier) ?? [];
    const isOwn = specifier.startsWith('#');
    for (let folder = from; name; folder = posix.dirname(folder)) {
      const root = isOwn ? folder : joinPath(folder, 'node_modules', name);
      const manifest = this.#package(root);
      if (manifest && (isOwn || manifest.exports)) {
        const named = { name: isOwn ? root : name, exports: manifest.exports, imports: manifest.imports };
        const targets = parse(call, 'packageTargets', named, isOwn ? specifier : `.${subpath}`, WAYS[way].conditions);
        const [first = ''] = targets;
        if (isOwn && /^[^.#]/.test(first)) return this.#inPackage(root, first, way, call);
        return this.#first(root, targets);
      }
      // `require('buffer/')` means the package, where `buffer` would mean Node's module.
      const isInside = way === 'plain' ? subpath !== '' : subpath.length > 1;
      const found = isOwn ? undefined : (isInside && this.#first(root, [subpath])) || this.#main(root + subpath, way);
      if (found || folder === posix.dirname(folder)) return found;
    }
    return undefined;
  }

  /** The file that stands for a folder. */
  #main(folder: string, way: Way): string | undefined {
    const manifest = this.#package(folder);
    const targets = [...WAYS[way].fields.map((field) => manifest?.[field]), 'index'];
    return this.#first(folder, targets) ?? this.#find(folder, LATER_ENDINGS);
  }

  #first(root: string, targets: readonly unknown[]): string | undefined {
    return (
      targets
        .slice(0, 16)
        .map((target) => typeof target === 'string' && this.#find(joinPath(root, target)))
        .find(Boolean) || undefined
    );
  }

  #package(root: string): Package | undefined {
    const path = joinPath(root, 'package.json');
    const known = this.#packages.get(path);
    if (known || !this.#files.has(path)) return known;
    try {
      const text = this.#files.readText(path);
      if (text.length > MAX_PACKAGE_JSON_LENGTH) throw new Error('it is larger than 1 MiB');
      const { type, main, module, browser, exports, imports } = { ...JSON.parse(text) } as Package;
      const manifest = { type, main, module, browser, exports, imports };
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
}
