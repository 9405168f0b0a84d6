// What the compiling of one file needs from others: the settings in tsconfig.json, and which re-exported names are types.
import { posix } from '../../../src/platform/files/paths.js';
import { joinPath } from '../join-path.js';
import type { Compiled, CompileOptions, Outline, Settings, Tsconfig } from './types.js';

export const TYPESCRIPT = /\.[cm]?ts$/;
/** How many files a tsconfig.json may bring in with `extends`, itself included. */
const MAX_TSCONFIGS = 16;
/** How much compiled code is kept, in characters, and how many of those a shift or an export counts as. */
const MAX_KEPT_SIZE = 64 * 1024 * 1024;
const ENTRY_SIZE = 64;

/** A project's files, by paths with `/` in them, and the compiler. */
export interface ProjectHost {
  readonly hasUsing: boolean;
  has(path: string): boolean;
  read(path: string): string;
  /** The file that an import means, if there is one. */
  resolve(importer: string, specifier: string): string | undefined;
  /** Throws once the time is up. */
  checkTime?(): void;
  compile(source: string, options: CompileOptions): Compiled;
  readTsconfig(text: string): Tsconfig;
}

type Kind = 'value' | 'type' | undefined;

interface Exports {
  readonly own: ReadonlyMap<string, Kind | Outline['passedOn'][number]>;
  readonly stars: readonly { path: string | undefined; isTypeOnly: boolean }[];
}

/** It keeps what it has compiled, so the files must not change while it is in use. */
export class TypeScriptProject {
  readonly #compiled = new Map<string, Compiled>();
  readonly #finished = new Set<string>();
  readonly #exports = new Map<string, Exports>();
  readonly #settings = new Map<string, Settings>();
  #keptSize = 0;

  compile(path: string, host: ProjectHost): Compiled {
    const draft = this.#draft(path, host);
    if (this.#finished.has(path)) return draft;
    const names = draft.outline.passedOn.map(({ name }) => name);
    const types = names.filter((name) => this.#kindOf(path, name, host, new Set()) === 'type');
    const compiled = types.length > 0 ? this.#run(path, host, types) : draft;
    this.#compiled.set(path, compiled);
    this.#finished.add(path);
    return compiled;
  }

  /** What `compile` has given for a file. */
  known(path: string): Compiled | undefined {
    return this.#compiled.get(path);
  }

  /** The file compiled as if all that it re-exports were values. */
  #draft(path: string, host: ProjectHost): Compiled {
    const draft = this.#compiled.get(path) ?? this.#run(path, host, []);
    this.#compiled.set(path, draft);
    return draft;
  }

  #run(path: string, host: ProjectHost, passedOnTypes: readonly string[]): Compiled {
    const settings = this.#settingsFor(path, host);
    const compiled = host.compile(host.read(path), { path, settings, hasUsing: host.hasUsing, passedOnTypes });
    const size =
      compiled.code.length + [compiled.shifts, ...Object.values(compiled.outline)].flat().length * ENTRY_SIZE;
    if (this.#keptSize + size > MAX_KEPT_SIZE) {
      for (const table of [this.#compiled, this.#finished, this.#exports]) table.clear();
      this.#keptSize = 0;
    }
    this.#keptSize += size;
    return compiled;
  }

  #kindOf(path: string | undefined, name: string, host: ProjectHost, seen: Set<string>): Kind {
    const key = `${path}\0${name}`;
    if (path === undefined || seen.has(key)) return undefined;
    seen.add(key);
    host.checkTime?.();
    const { own, stars } = this.#exportsOf(path, host);
    const found = own.get(name);
    if (typeof found === 'string') return found;
    // What no TypeScript declares is left for the engine to find, or to miss.
    if (found) return this.#kindOf(describing(path, found.specifier, host), found.imported, host, seen) ?? 'value';
    let kind: Kind;
    for (const star of name === 'default' ? [] : stars) {
      const inStar = this.#kindOf(star.path, name, host, seen);
      if (inStar === 'value' && !star.isTypeOnly) return 'value';
      if (inStar) kind = 'type';
    }
    return kind;
  }

  #exportsOf(path: string, host: ProjectHost): Exports {
    const known = this.#exports.get(path);
    if (known) return known;
    const own = new Map<string, Kind | Outline['passedOn'][number]>();
    const { types = [], passedOn = [], values = [], stars = [] } = this.#outlineOf(path, host) ?? {};
    for (const name of types) own.set(name, 'type');
    for (const each of passedOn) own.set(each.name, each);
    for (const name of values) own.set(name, 'value');
    const found = stars.map(({ specifier, isTypeOnly }) => ({ path: describing(path, specifier, host), isTypeOnly }));
    this.#exports.set(path, { own, stars: found });
    return { own, stars: found };
  }

  #outlineOf(path: string, host: ProjectHost): Outline | undefined {
    try {
      return this.#draft(path, host).outline;
    } catch (error) {
      // The import of that file reports it.
      if (error instanceof SyntaxError) return undefined;
      throw error;
    }
  }

  /** Those of the nearest tsconfig.json. A package, a dependency's code and a host's module do not get the plugin's. */
  #settingsFor(file: string, host: ProjectHost): Settings {
    let folder = posix.dirname(file);
    const isLast = (): boolean => folder === posix.dirname(folder) || folder.endsWith('node_modules');
    while (!isLast() && !host.has(joinPath(folder, 'tsconfig.json'))) folder = posix.dirname(folder);
    if (folder === '.' && /^(plugin|host):/.test(file)) return {};
    const path = joinPath(folder, 'tsconfig.json');
    const settings = this.#settings.get(path) ?? (host.has(path) ? readSettings(path, host, new Set()) : {});
    this.#settings.set(path, settings);
    return settings;
  }
}

/** The TypeScript that says what an import exports: the file itself, or its declarations. */
function describing(importer: string, specifier: string, host: ProjectHost): string | undefined {
  const found = host.resolve(importer, specifier);
  if (found && TYPESCRIPT.test(found)) return found;
  const path = found ?? (specifier.startsWith('.') ? joinPath(posix.dirname(importer), specifier) : undefined);
  if (path === undefined) return undefined;
  const candidates = [path.replace(/\.([cm]?)js$/, '.d.$1ts'), `${path}.d.ts`, joinPath(path, 'index.d.ts')];
  return candidates.find((each) => TYPESCRIPT.test(each) && host.has(each));
}

function readSettings(path: string, host: ProjectHost, seen: Set<string>): Settings {
  if (seen.has(path) || seen.size === MAX_TSCONFIGS) return {};
  seen.add(path);
  const { extends: bases, settings } = host.readTsconfig(host.read(path));
  const inherited = bases.slice(0, MAX_TSCONFIGS).map((base) => {
    const named = joinPath(posix.dirname(path), base.startsWith('.') ? '' : 'node_modules', base);
    const found = [named, `${named}.json`, `${named}/tsconfig.json`].find((each) => host.has(each));
    return found ? readSettings(found, host, seen) : {};
  });
  return Object.assign({}, ...inherited, settings);
}
