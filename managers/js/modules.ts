import { type BundleFiles, type Call, PluginError } from '../../src/index.js';
import { isNodeModule, loadPackage } from '../../src/platform/package.js';
import { posix } from '../../src/platform/paths.js';
import { runBounded } from '../../src/sandbox/index.js';
import { type HostCode, sharedPath } from '../shared/host-code.js';
import { typeStripper } from '../shared/typescript.js';

/** Parsing happens on the host, outside the plugin's memory, so it has a limit of its own. */
const MAX_TYPESCRIPT_LENGTH = 4 * 1024 * 1024;
const MAX_SOURCE_LENGTH = 32 * 1024 * 1024;
const MAX_ZEROS = 10_000;
const MAX_PACKAGE_JSON_LENGTH = 1024 * 1024;
const ENDINGS = ['', '.js', '.mjs', '.ts', '.mts', '.json', '/index.js', '/index.mjs', '/index.ts'];
export const MAIN_ENDINGS = ['js', 'mjs', 'ts', 'mts'];
const CONDITIONS = { unsafe: true, conditions: ['import', 'module', 'worker'] };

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

interface Package {
  readonly name: string;
  readonly [field: string]: unknown;
}

/** What the names of the host's own modules start with. */
const HOST = 'host:';

/**
 * Finds and reads a plugin's ES modules. A module's name is its path in the bundle, `host:<name>` for one of the
 * host's, or `plugin:<id>/<path>` for one that a dependency shares.
 */
export class Modules {
  readonly #files: Omit<BundleFiles, 'list'>;
  readonly #hostModules: HostCode['modules'];

  constructor(own: BundleFiles, { modules }: HostCode, sharedCode: (id: string) => BundleFiles) {
    const at = (name: string): [BundleFiles, string] => {
      const shared = /^plugin:[^/]+\/./.test(name) ? sharedPath(name) : undefined;
      return shared ? [sharedCode(shared.id), shared.path] : [own, name];
    };
    const using =
      <T>(use: (files: BundleFiles, path: string) => T) =>
      (name: string): T =>
        use(...at(name));
    this.#hostModules = modules;
    this.#files = {
      has: using((files, path) => files.has(path)),
      read: using((files, path) => files.read(path)),
      readText: using((files, path) => files.readText(path)),
    };
  }

  resolve(importer: string, specifier: string, call: Call): string {
    const folder = posix.dirname(importer);
    const isHosts = importer.startsWith(HOST) && specifier.startsWith('.');
    const name = isHosts ? posix.join(posix.dirname(importer.slice(HOST.length)), specifier) : specifier;
    if (this.#hostModules.has(name)) return HOST + name;
    if (sharedPath(specifier)) return this.#find(specifier) ?? this.#missing(importer, specifier, specifier);
    if (/^(\.\.?(\/|$)|\/)/.test(specifier)) {
      const path = specifier.startsWith('/') ? specifier : posix.join(folder, specifier);
      return this.#find(path) ?? this.#missing(importer, specifier, path);
    }
    const found = specifier.includes(':') ? undefined : this.#inPackage(folder, specifier, call);
    if (found) return found;
    const imports = `${importer} imports ${JSON.stringify(specifier)}`;
    if (isNodeModule(specifier) || specifier.includes(':')) {
      const instead = INSTEAD[specifier.replace(/^node:|\/.*/g, '')] ?? 'a host function';
      throw new Error(
        `${imports}, but this is the sandbox, which has only the bundle's own modules. Use ${instead}, or make it a trusted .node bundle.`,
      );
    }
    const remedy = this.#find(posix.join(folder, specifier))
      ? `Write "./${specifier}" for a file.`
      : "Put the package in the bundle's node_modules.";
    throw new Error(`${imports}, which is not in the bundle. ${remedy}`);
  }

  source(path: string, call: Call): string {
    const hosts = path.startsWith(HOST) ? this.#hostModules.get(path.slice(HOST.length)) : undefined;
    const quoted = JSON.stringify(path);
    // JSON is parsed by the guest, in its own time and memory.
    if (path.endsWith('.json') && hosts === undefined && !path.startsWith('plugin:'))
      return jsonModule(quoted, `api.readText(${quoted})`);
    let text = hosts ?? this.#files.readText(path);
    const most = /\.m?ts$/.test(path) ? MAX_TYPESCRIPT_LENGTH : MAX_SOURCE_LENGTH;
    if (text.length > most || text.split('\0', MAX_ZEROS).length === MAX_ZEROS) {
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `${path} is more than ${most >> 20} MiB of source, or is full of zero bytes. Keep data in files of its own.`,
      );
    }
    if (path.endsWith('.json')) return jsonModule(quoted, JSON.stringify(text));
    if (/\.m?ts$/.test(path)) {
      const strip = typeStripper();
      text = onPluginTime(call, () => strip(text, path));
    } else if (path.endsWith('.cjs') || isCommonJs(text)) {
      throw new Error(
        `${path} is CommonJS, but the sandbox runs ES modules. Use import and export, or bundle it with a tool such as esbuild.`,
      );
    }
    // QuickJS takes source as a C string. In valid code a zero is in a literal or a comment, where this means the same.
    return text.replaceAll('\0', '\\x00');
  }

  #find(path: string): string | undefined {
    const plain = path.normalize('NFC').replace(/\/$/, '');
    // TypeScript has `./util.js` written for `util.ts`.
    const candidates = [...ENDINGS.map((ending) => plain + ending), plain.replace(/js$/, 'ts')];
    return candidates.map((candidate) => posix.normalize(candidate)).find((candidate) => this.#files.has(candidate));
  }

  #missing(importer: string, specifier: string, path: string): never {
    let reason = 'it is not a file.';
    try {
      this.#files.read(posix.extname(path) ? path : `${path}.js`);
    } catch (error) {
      reason = (error as Error).message;
    }
    throw new Error(`${importer} imports ${JSON.stringify(specifier)}, but ${reason}`);
  }

  #inPackage(from: string, specifier: string, call: Call): string | undefined {
    const [, name, subpath = ''] = /^((?:@[^/]+\/)?[^/]+)(\/.*)?$/s.exec(specifier) ?? [];
    const isOwn = specifier.startsWith('#');
    for (let folder = from; name; folder = posix.dirname(folder)) {
      const root = isOwn ? folder : posix.join(folder, 'node_modules', name);
      const manifest = this.#package(root, isOwn ? root : name);
      if (manifest && (isOwn || manifest.exports)) {
        const resolver: typeof import('resolve.exports') = loadPackage('resolve.exports');
        // Its patterns become regular expressions.
        const resolve = (): string[] =>
          (isOwn
            ? resolver.imports(manifest, specifier, CONDITIONS)
            : resolver.exports(manifest, `.${subpath}`, CONDITIONS)) || [];
        const targets = onPluginTime(call, resolve);
        const [first = ''] = targets;
        if (isOwn && /^[^.#]/.test(first)) return this.#inPackage(root, first, call);
        return this.#first(root, targets);
      }
      const found = isOwn
        ? undefined
        : this.#first(root, subpath ? [subpath] : [manifest?.module, manifest?.main, 'index']);
      if (found || folder === posix.dirname(folder)) return found;
    }
    return undefined;
  }

  #first(root: string, targets: readonly unknown[]): string | undefined {
    return (
      targets
        .slice(0, 16)
        .map((target) => typeof target === 'string' && this.#find(posix.join(root, target)))
        .find(Boolean) || undefined
    );
  }

  #package(root: string, name: string): Package | undefined {
    const path = posix.join(root, 'package.json');
    if (!this.#files.has(path)) return undefined;
    try {
      const text = this.#files.readText(path);
      if (text.length > MAX_PACKAGE_JSON_LENGTH) throw new Error('it is larger than 1 MiB');
      return { ...JSON.parse(text), name };
    } catch (error) {
      throw new Error(`${path} cannot be read: ${(error as Error).message}. Correct it.`);
    }
  }
}

/** Only the plain cases, to give a better error than "module is not defined". */
function isCommonJs(text: string): boolean {
  return /^(module\.exports|exports\.\w+) ?=/m.test(text) && !/\b(export|import)\b/.test(text);
}

function onPluginTime<T>(call: Call, work: () => T): T {
  return runBounded(work, call.deadline - performance.now() + 1, () => {
    call.checkTime();
    return new Error('reading a module took too long');
  });
}

function jsonModule(quotedPath: string, text: string): string {
  const rethrow = `throw error instanceof SyntaxError ? new SyntaxError(${quotedPath} + ' is not JSON: ' + error.message) : error`;
  return `let value; try { value = JSON.parse(${text}); } catch (error) { ${rethrow}; } export default value;`;
}
