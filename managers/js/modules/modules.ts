import { reuse } from '../../../src/contract/reuse.js';
import { type BundleFiles, type Call, PluginError } from '../../../src/index.js';
import { type HostCode, sharedPath } from '../../shared/host-code.js';
import { type ProjectHost, TYPESCRIPT, TypeScriptProject } from '../../shared/typescript/project.js';
import { checkTreeSize } from '../../shared/typescript/tree-size.js';
import type { Compiled } from '../../shared/typescript/types.js';
import type { Files } from './file-finder.js';
import type { ImportForm } from './import-forms.js';
import {
  assignsExports,
  canSetGlobal,
  likelyDefaultImports,
  mayExportDefault,
  mentionsCommonJs,
  mentionsModuleSyntax,
  requiresOthers,
} from './module-syntax.js';
import { parse } from './parse.js';
import { ParseCache } from './parse-cache.js';
import { EMPTY, HOST, packageOf, Resolver, type Wanted } from './resolver.js';

/** Parsing happens on the host, outside the plugin's memory, so it has a limit of its own. */
const MAX_TYPESCRIPT_LENGTH = 4 * 1024 * 1024;
const MAX_SOURCE_LENGTH = 32 * 1024 * 1024;
const MAX_ZEROS = 10_000;
/** A larger file that has no `import` or `export` and mentions CommonJS is taken at its word. */
const MAX_DOUBTED_LENGTH = 256 * 1024;
const MAX_KEPT_IMPORTERS = 64;
export const MAIN_ENDINGS = ['js', 'mjs', 'ts', 'mts', 'cjs', 'cts'];

/**
 * Finds and reads a plugin's modules. A module's name is its path in the bundle, `host:<name>` for one of the
 * host's, or `plugin:<id>/<path>` for one that a dependency shares.
 */
export class Modules {
  readonly parse: typeof parse;
  readonly #files: Files;
  readonly #hostModules: HostCode['modules'];
  readonly #resolver: Resolver;
  /** Each file's kind, and its imports. These follow from the files, so a checkpoint needs no copy. */
  readonly #typeScript = new TypeScriptProject();
  readonly #kinds = new Map<string, boolean>();
  readonly #defaultImports = new Map<string, Set<string>>();
  readonly #imports = new Map<string, Map<string, ImportForm> | undefined>();
  /** A file is read to learn its kind, and then at once for its source. */
  #lastRead: { path: string; code: string } | undefined;

  constructor(own: BundleFiles, { modules }: HostCode, sharedCode: (id: string) => BundleFiles) {
    const at = (name: string): [BundleFiles, string] => {
      const shared = /^plugin:[^/]+\/./.test(name) ? sharedPath(name) : undefined;
      return shared ? [sharedCode(shared.id), shared.path] : [own, name];
    };
    const using =
      <T>(use: (files: BundleFiles, path: string) => T) =>
      (name: string): T =>
        use(...at(name));
    this.parse = own.compiled ? reuse(own, 'parsed', () => new ParseCache()).parse : parse;
    this.#hostModules = modules;
    this.#files = {
      has: using((files, path) => files.has(path)),
      read: using((files, path) => files.read(path)),
      readText: using((files, path) => files.readText(path)),
    };
    this.#resolver = new Resolver(this.#files, modules, {
      isCommonJs: (path, call) => this.isCommonJs(path, call),
      isRunForItsGlobal: (path, wanted) => this.#isRunForItsGlobal(path, wanted),
      lacksWantedDefault: (path, wanted) => this.#lacksWantedDefault(path, wanted),
    });
  }

  /** The file that an `import` or a `require` means. */
  resolve(wanted: Wanted): string {
    return this.#resolver.resolve(wanted);
  }

  /** The name of the module that an import of an ES module means. As in Node, a query makes it a module of its own. */
  nameOf(path: string, specifier: string): string {
    const query = /^\.{0,2}\//.test(specifier) ? specifier.slice(specifier.search(/[?#]|$/)) : '';
    return /[?#]/.test(path) || this.#exists(path + query) ? path : path + query;
  }

  /** The file that such a name stands for. */
  pathOf(name: string): string {
    const end = name.search(/[?#]/);
    return end < 0 || this.#exists(name) ? name : name.slice(0, end);
  }

  /** What a TypeScript file has been compiled to, if it has been. */
  compiled(path: string): Compiled | undefined {
    return this.#typeScript.known(path);
  }

  /** The `type` in the package.json that is nearest to a file. */
  typeOf(path: string): unknown {
    return this.#resolver.typeOf(path);
  }

  /** One of the bundle's own files with no sign of either kind is an ES module, unless it `isRequired`. */
  isCommonJs(path: string, call: Call, isRequired = false): boolean {
    if (/\.c[jt]s$/.test(path)) return true;
    if (/\.(m[jt]s|json)$/.test(path)) return false;
    const isCommonJs = this.#kinds.get(path) ?? this.#looksLikeCommonJs(path, call);
    this.#kinds.set(path, isCommonJs);
    if (isCommonJs || !isRequired || this.typeOf(path) === 'module') return isCommonJs;
    const code = this.code(path, call);
    return (
      this.parse(call, 'lexCommonJs', code) !== undefined && !(/\bawait\b/.test(code) && this.#isModule(code, call))
    );
  }

  /** The same, without reading anything, for a file that has been loaded. */
  isKnownAsCommonJs(path: string): boolean {
    return /\.c[jt]s$/.test(path) || this.#kinds.get(path) === true;
  }

  /** What a file takes from a module that it imports. If its text does not tell, that is the whole namespace. */
  importOf(importer: string, specifier: string, call: Call): ImportForm {
    if (!this.#imports.has(importer)) {
      if (this.#imports.size === MAX_KEPT_IMPORTERS) this.#imports.clear();
      const exists = this.#exists(importer);
      this.#imports.set(
        importer,
        exists ? new Map(this.parse(call, 'importForms', this.code(importer, call))) : undefined,
      );
    }
    return this.#imports.get(importer)?.get(specifier) ?? { names: [], members: [], usesNamespace: true };
  }

  /** The JavaScript to compile, as an ES module or as the body of a CommonJS one. */
  source(path: string, call: Call, sourceType: 'module' | 'script' = 'module'): string {
    if (path.endsWith('.json')) return `export default (${this.jsonReader(path)})();`;
    let text = this.code(path, call);
    this.#lastRead = undefined;
    if (packageOf(path) && text.includes('process.env.NODE_ENV'))
      text = this.parse(call, 'withNodeEnv', text, sourceType);
    // QuickJS takes source as a C string. In valid code a zero is in a literal or a comment, where this means the same.
    return text.replaceAll('\0', '\\x00');
  }

  /** The source of a function that gives a JSON file's value. The guest parses it, in its own time and memory. */
  jsonReader(path: string): string {
    const quoted = JSON.stringify(path);
    const isOwn = !path.startsWith(HOST) && !path.startsWith('plugin:');
    const text = isOwn ? `api.readText(${quoted})` : JSON.stringify(this.text(path));
    const rethrow = `throw error instanceof SyntaxError ? new SyntaxError(${quoted} + ' is not JSON: ' + error.message) : error`;
    return `() => { try { return JSON.parse(${text}); } catch (error) { ${rethrow}; } }`;
  }

  /** A file as JavaScript. */
  code(path: string, call: Call): string {
    if (TYPESCRIPT.test(path)) return this.#compile(path, call).code;
    if (this.#lastRead?.path !== path) this.#lastRead = { path, code: this.text(path) };
    return this.#lastRead.code;
  }

  /** A file as it is written. */
  text(path: string): string {
    if (path === EMPTY) return '';
    const hosts = path.startsWith(HOST) ? this.#hostModules.get(path.slice(HOST.length)) : undefined;
    const text = hosts ?? this.#files.readText(path);
    const most = TYPESCRIPT.test(path) ? MAX_TYPESCRIPT_LENGTH : MAX_SOURCE_LENGTH;
    if (text.length > most || text.split('\0', MAX_ZEROS).length === MAX_ZEROS) {
      throw new PluginError(
        'LIMIT_EXCEEDED',
        `${path} is more than ${most >> 20} MiB of source, or is full of zero bytes. Keep data in files of its own.`,
      );
    }
    return text;
  }

  #compile(path: string, call: Call): Compiled {
    const host: ProjectHost = {
      hasUsing: false,
      has: (each) => this.#files.has(each),
      read: (each) => this.text(each),
      resolve: (importer, specifier) => this.#resolver.plainFile({ importer, specifier, verb: 'imports', call }),
      checkTime: () => call.checkTime(),
      compile: (source, options) => {
        checkTreeSize(options.path, source);
        return this.parse(call, 'compileTypeScript', source, options);
      },
      readTsconfig: (text) => this.parse(call, 'readTsconfig', text),
    };
    return this.#typeScript.compile(path, host);
  }

  #looksLikeCommonJs(path: string, call: Call): boolean {
    if (TYPESCRIPT.test(path) && this.#compile(path, call).isCommonJs) return true;
    const code = this.code(path, call);
    if (!mentionsCommonJs(code)) {
      if (mentionsModuleSyntax(code) || TYPESCRIPT.test(path)) return false;
      const type = this.typeOf(path);
      return type === 'commonjs' || (type !== 'module' && packageOf(path) !== undefined);
    }
    if (this.parse(call, 'lexCommonJs', code) === undefined) return false;
    // Node would fail on such a file, but packages ship them for browsers and bundlers.
    if (this.typeOf(path) === 'module' && !assignsExports(code)) return false;
    return packageOf(path) !== undefined || !this.#isModule(code, call);
  }

  #isModule(code: string, call: Call): boolean {
    return code.length <= MAX_DOUBTED_LENGTH && this.parse(call, 'isModuleAfterAll', code);
  }

  #lacksWantedDefault(path: string, { importer, specifier, call }: Wanted): boolean {
    if (!packageOf(path) || !/\.m?js$/.test(path) || this.isCommonJs(path, call)) return false;
    if (!this.#defaultImports.has(importer))
      this.#defaultImports.set(
        importer,
        new Set(this.#exists(importer) ? likelyDefaultImports(this.text(importer)) : []),
      );
    if (!this.#defaultImports.get(importer)?.has(specifier) || mayExportDefault(this.code(path, call))) return false;
    return this.importOf(importer, specifier, call).names.includes('default');
  }

  /** Code from `eval` has no file. */
  #exists(importer: string): boolean {
    return importer.startsWith(HOST) || this.#files.has(importer);
  }

  #isRunForItsGlobal(path: string, { importer, specifier, verb, call }: Wanted): boolean {
    if (verb === 'requires' || /\.c[jt]s$/.test(path) || !this.isCommonJs(path, call)) return false;
    const code = this.code(path, call);
    if (!canSetGlobal(code) || requiresOthers(code)) return false;
    const { names, usesNamespace } = this.importOf(importer, specifier, call);
    return names.length === 0 && !usesNamespace;
  }
}
