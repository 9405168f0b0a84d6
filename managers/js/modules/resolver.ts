import type { Call } from '../../../src/index.js';
import { posix } from '../../../src/platform/files/paths.js';
import { isNodeModule } from '../../../src/platform/package.js';
import { type HostCode, sharedPath } from '../../shared/host-code.js';
import { joinPath, namesFolder, percentDecoded } from '../../shared/join-path.js';
import { TYPESCRIPT } from '../../shared/typescript/project.js';
import { FileFinder, type Files, type Package, ROUNDS } from './file-finder.js';
import { likelyImports } from './module-syntax.js';
import { packageTargets } from './package-targets.js';
import { parse } from './parse.js';

const RELATIVE = /^(\.\.?(\/|$)|\/)/;

/** The ways to enter a package: the conditions for its `exports`, and else its fields. */
const WAYS = {
  plain: { conditions: ['import', 'module', 'module-sync', 'worker'], fields: ['module', 'main'] },
  browser: {
    conditions: ['import', 'module', 'module-sync', 'worker', 'browser'],
    fields: ['browser', 'module', 'main'],
  },
  require: { conditions: ['require', 'module-sync', 'worker', 'browser'], fields: ['browser', 'main', 'module'] },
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

/** An error with the code that Node gives it. Packages test for that when a dependency is optional. */
function failure({ importer, specifier, verb }: Wanted, rest: string, code?: string): Error {
  const notFound = verb === 'requires' ? 'MODULE_NOT_FOUND' : 'ERR_MODULE_NOT_FOUND';
  const error = new Error(`${importer} ${verb} ${JSON.stringify(specifier)}, ${rest}`);
  return Object.assign(error, { code: code ?? notFound });
}

/** The paths that a specifier may spell. That of an `import` is a URL, but may also be a plain path with `%`, `?` or `#` in it. */
function spellings(specifier: string, isUrl: boolean): string[] {
  const path = isUrl ? percentDecoded(specifier.slice(0, specifier.search(/[?#]|$/))) : specifier;
  return path === specifier ? [path] : [path, specifier];
}

/** Finds the file that an `import` or a `require` means. */
export class Resolver {
  readonly #files: Files;
  readonly #hostModules: HostCode['modules'];
  readonly #kinds: Kinds;
  readonly #finder: FileFinder;
  /** It follows from the files alone, so a checkpoint needs no copy. */
  readonly #portable = new Map<string, boolean>();

  constructor(files: Files, hostModules: HostCode['modules'], kinds: Kinds) {
    this.#files = files;
    this.#hostModules = hostModules;
    this.#kinds = kinds;
    this.#finder = new FileFinder(files);
  }

  /** A package's build for browsers is taken only where its plain one is not ES modules that stay in the bundle. */
  resolve(wanted: Wanted): string {
    const { importer, specifier, verb, call } = wanted;
    const works = (path: string): boolean =>
      this.#kinds.isRunForItsGlobal(path, wanted) || this.#isPortable(path, call);
    const isBare = !RELATIVE.test(specifier);
    const ways: Way[] = verb === 'requires' ? ['require', 'plain', 'browser'] : ['plain', 'browser', 'require'];
    let firstError: unknown;
    const [first, second, third] = ways.map((way) => (): string | undefined => {
      try {
        return this.#locate(wanted, way);
      } catch (error) {
        call.checkTime();
        firstError ??= error;
        return undefined;
      }
    });
    let found = first();
    if (isBare) {
      const other = found && verb === 'requires' ? found : (second() ?? found ?? third());
      const swapped = this.#swap(importer, (key) => key === specifier, wanted) ?? other;
      if (swapped !== found && !(found && works(found))) found = swapped;
    }
    if (!found) throw firstError;
    // Node gives the default import of CommonJS, and a package's build for bundlers may have none.
    if (isBare && verb === 'imports' && this.#kinds.lacksWantedDefault(found, wanted)) {
      const required = third();
      if (required && this.#kinds.isCommonJs(required, call)) return this.resolve({ ...wanted, verb: 'requires' });
    }
    const path = found;
    const swapped = this.#swap(path, (key, root) => this.#finder.first(root, [key]) === path, wanted);
    // A build for browsers may wrap the file that it stands in for.
    return swapped && swapped !== importer && !works(path) ? swapped : path;
  }

  /** The file of the plain build, if there is one. It reads no module, so compiling a module may ask. */
  plainFile(wanted: Wanted): string | undefined {
    try {
      return this.#locate(wanted, 'plain');
    } catch {
      wanted.call.checkTime();
      return undefined;
    }
  }

  /** The `type` in the package.json that is nearest to a file. */
  typeOf(path: string): unknown {
    return this.#finder.packageAround(posix.dirname(path))?.manifest.type;
  }

  /** What the `browser` field of the package around `path` puts in the place of the key that `matches`. */
  #swap(path: string, matches: (key: string, root: string) => boolean, wanted: Wanted): string | undefined {
    const root = /^(?:.*\/)?node_modules\/(?:@[^/]+\/)?[^/]+(?=\/)/s.exec(path)?.[0];
    if (!root) return undefined;
    const field = this.#finder.packageIn(root)?.browser;
    for (const [key, target] of field && typeof field === 'object' ? Object.entries(field) : []) {
      wanted.call.checkTime();
      if (!matches(key, root)) continue;
      if (typeof target !== 'string') return target === false ? EMPTY : undefined;
      return this.#finder.first(root, [target]) ?? this.#inPackage(root, target, 'require', wanted);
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

  #locate(wanted: Wanted, way: Way): string {
    const { importer, specifier } = wanted;
    const folder = posix.dirname(importer);
    const isHosts = importer.startsWith(HOST) && specifier.startsWith('.');
    const name = isHosts ? joinPath(posix.dirname(importer.slice(HOST.length)), specifier) : specifier;
    if (this.#hostModules.has(name)) return HOST + name;
    if (sharedPath(specifier) || RELATIVE.test(specifier)) {
      const base = specifier.startsWith('.') ? folder : '';
      return this.#inFolder(base, specifier, way, wanted) ?? this.#missing(wanted, joinPath(base, specifier));
    }
    const found = specifier.includes(':') ? undefined : this.#inPackage(folder, specifier, way, wanted);
    if (found) return found;
    if (isNodeModule(specifier) || specifier.includes(':')) {
      const owner = packageOf(importer);
      const instead = INSTEAD[specifier.replace(/^node:|\/.*/g, '')] ?? 'a host function';
      const remedy = owner ? `The package ${owner} needs Node. Use one that runs in a browser` : `Use ${instead}`;
      throw failure(
        wanted,
        `but this is the sandbox, which has only the bundle's own modules. ${remedy}, or make it a trusted .node bundle.`,
      );
    }
    const remedy = this.#finder.find(joinPath(folder, specifier))
      ? `Write "./${specifier}" for a file.`
      : "Put the package in the bundle's node_modules.";
    throw failure(wanted, `which is not in the bundle. ${remedy}`);
  }

  /** Node adds endings only for a `require`, and tsc would have made a `.js` file of each `.ts` file by then. */
  #inFolder(folder: string, specifier: string, way: Way, { importer, verb }: Wanted): string | undefined {
    const rounds = verb === 'requires' && !TYPESCRIPT.test(importer) ? ROUNDS.node : ROUNDS.bundler;
    for (const spelling of spellings(specifier, verb === 'imports')) {
      const path = joinPath(folder, spelling).replace(/\/$/, '');
      const inside = namesFolder(spelling) ? this.#finder.find(`${path}/`, rounds, WAYS[way].fields) : undefined;
      const found = inside ?? this.#finder.find(path, rounds, WAYS[way].fields);
      if (found) return found;
    }
    return undefined;
  }

  #missing(wanted: Wanted, path: string): never {
    let reason = 'it is not a file.';
    try {
      this.#files.read(posix.extname(path) ? path : namesFolder(path) ? joinPath(path, 'index.js') : `${path}.js`);
    } catch (error) {
      reason = (error as Error).message;
    }
    throw failure(wanted, `but ${reason}`);
  }

  #inPackage(from: string, specifier: string, way: Way, wanted: Wanted): string | undefined {
    if (specifier.startsWith('#')) return this.#inImports(from, specifier, way, wanted);
    const [, name, subpath = ''] = /^((?:@[^/]+\/)?[^/]+)(\/.*)?$/s.exec(specifier) ?? [];
    if (!name) return undefined;
    // A package may import itself by its name.
    const own = this.#finder.packageAround(from);
    const self = own?.manifest.name === name && own.manifest.exports ? own : undefined;
    const inSelf = self && this.#atTargets(self.root, this.#exported(self.manifest, subpath, way));
    if (inSelf) return inSelf;
    for (let folder = from; ; folder = posix.dirname(folder)) {
      const root = joinPath(folder, 'node_modules', name);
      const manifest = this.#finder.packageIn(root);
      if (manifest?.exports) return this.#inExports(root, manifest, subpath, way, wanted);
      const found =
        subpath.length > 1
          ? this.#inFolder(root, `.${subpath}`, way, wanted)
          : ((wanted.verb === 'requires' && !subpath ? this.#finder.fileAt(root) : undefined) ??
            this.#finder.find(`${root}/`, ROUNDS.node, WAYS[way].fields));
      if (found) return found;
      if (folder === posix.dirname(folder)) break;
    }
    return self && this.#inExports(self.root, self.manifest, subpath, way, wanted);
  }

  #exported(manifest: Package, subpath: string, way: Way): string[] {
    return packageTargets(manifest.exports, `.${subpath}`, WAYS[way].conditions);
  }

  #inExports(root: string, manifest: Package, subpath: string, way: Way, wanted: Wanted): string {
    const targets = this.#exported(manifest, subpath, way);
    const found = this.#atTargets(root, targets);
    if (found) return found;
    if (targets.length > 0) this.#missing(wanted, joinPath(root, targets[0]));
    const reason = `but "exports" in ${joinPath(root, 'package.json')} does not offer ".${subpath}" outside Node. Use a path that it lists.`;
    throw failure(wanted, reason, 'ERR_PACKAGE_PATH_NOT_EXPORTED');
  }

  #inImports(from: string, specifier: string, way: Way, wanted: Wanted): string | undefined {
    let root = from;
    while (!this.#finder.packageIn(root) && root !== posix.dirname(root)) root = posix.dirname(root);
    const targets = packageTargets(this.#finder.packageIn(root)?.imports, specifier, WAYS[way].conditions);
    if (targets.length === 0) {
      const reason = `but "imports" in ${joinPath(root, 'package.json')} does not define it. Add it there.`;
      throw failure(wanted, reason, 'ERR_PACKAGE_IMPORT_NOT_DEFINED');
    }
    if (/^[^.#]/.test(targets[0])) return this.#inPackage(root, targets[0], way, wanted);
    return this.#atTargets(root, targets) ?? this.#missing(wanted, joinPath(root, targets[0]));
  }

  #atTargets(root: string, targets: readonly string[]): string | undefined {
    return this.#finder.first(
      root,
      targets.flatMap((target) => spellings(target, true)),
    );
  }
}
