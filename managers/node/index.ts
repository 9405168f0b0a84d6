import { existsSync } from 'node:fs';
import { realpath } from 'node:fs/promises';
import Module from 'node:module';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { format } from 'node:util';
import { DEFAULT_CLASS, DEFAULT_FUNCTION } from '../../src/contract/advice.js';
import { warningsFor } from '../../src/contract/options.js';
import { reuse } from '../../src/contract/reuse.js';
import {
  type Bundle,
  findMainFile,
  type LoadContext,
  type Manager,
  PluginError,
  type PluginInstance,
  type WorkerSetup,
} from '../../src/index.js';
import { InstallError } from '../../src/platform/embedded.js';
import { isInside } from '../../src/platform/files/paths.js';
import { assetUrl, checkNotBundled, importUnseen } from '../../src/platform/package.js';
import { nativeContext } from '../../src/sandbox/index.js';
import { checkNodeScripts } from './check.js';
import { forgetCached, requireFresh } from './commonjs.js';
import * as hooks from './hooks.js';
import { placeOnDisk, temporaryFolder } from './place.js';
import { SharedCode } from './shared-code.js';
import { findSyntaxError, ownFrames, withOwnNames } from './stack.js';
import { isCommonJs } from './syntax.js';
import { compilerFor } from './typescript.js';

export interface NodeManagerOptions {
  /** Which bundles may run: those in these folders, those that a function accepts, or all. */
  trust: readonly (string | URL)[] | ((source: { bundle: Bundle; path: string }) => boolean | Promise<boolean>) | true;
}

/** How ELF, Mach-O and Windows libraries start, in hexadecimal. */
const LIBRARY = /^(7f454c46|c[ef]faedfe|cafebabe|4d5a)/;

let hooksAreOn = false;

function turnHooksOn(): void {
  if (hooksAreOn) return;
  const { registerHooks } = Module as { registerHooks?: (hooks: object) => void };
  const url = assetUrl('node-hooks.js');
  try {
    if (registerHooks) registerHooks({ resolve: hooks.resolve, load: hooks.load });
    else Module.register(url);
  } catch (cause) {
    throw new InstallError(
      "a Node plugin needs Node's hooks on imports, which this host refuses, as Jest does. The plugin is not at fault. Load it with isolation: 'worker'.",
      { cause },
    );
  }
  hooksAreOn = true;
}

/** Runs `.node` bundles in the host's own Node.js, with all its rights. For trusted code only. */
export class NodeManager implements Manager {
  readonly format = 'node';
  readonly enforces: NonNullable<Manager['enforces']> = [];
  /** @internal */
  readonly optionWarnings: readonly string[];
  readonly #trusts: (source: { bundle: Bundle; path: string }) => boolean | Promise<boolean>;

  readonly #wereTrusted = new WeakSet<object>();

  constructor(options: NodeManagerOptions) {
    this.optionWarnings = warningsFor('NodeManager', options, { trust: true });
    const trust = options?.trust;
    if (trust === true) this.#trusts = () => true;
    else if (typeof trust === 'function') this.#trusts = trust;
    else if (
      Array.isArray(trust) &&
      trust.every((folder) => folder instanceof URL || (typeof folder === 'string' && folder !== ''))
    ) {
      const folders = trust.map((folder) => resolve(folder instanceof URL ? fileURLToPath(folder) : folder));
      this.#trusts = ({ path }) => isInAny(folders, path);
    } else {
      throw new PluginError(
        'BAD_CONFIG',
        "Node plugins run with all of the host's rights, so NodeManager must be told which to trust. Pass { trust: ['some/folder'] }, a function, or true.",
      );
    }
  }

  async worker({ bundle, path, files }: { bundle: Bundle; path: string; files?: object }): Promise<WorkerSetup> {
    await this.#checkTrust(bundle, path, files);
    // A thread that is ended cannot remove what it has unpacked.
    const { folder, remove } = await temporaryFolder();
    return { module: assetUrl('node-worker.js'), data: folder, dispose: remove };
  }

  /** @internal */
  async checkStart(source: Pick<LoadContext, 'bundle' | 'path' | 'manifest' | 'files'>): Promise<void> {
    await this.#checkTrust(source.bundle, source.path);
    findMain(source);
  }

  async check(contents: Contents): Promise<PluginError[]> {
    return checkNodeScripts(contents.files, findMain(contents));
  }

  async #checkTrust(bundle: Bundle, path: string, files: object = {}): Promise<void> {
    if ((await this.#trusts({ bundle, path })) === true) this.#wereTrusted.add(files);
    // A restore starts the loaded code again, even if its folder has gone.
    else if (!this.#wereTrusted.has(files) || existsSync(path)) {
      throw new PluginError(
        'PERMISSION_DENIED',
        `${bundle} is native code, and ${path} is not trusted. If you trust it with this machine, add its folder to NodeManager's trust.`,
        { bundle },
      );
    }
  }

  async loadPlugin(context: LoadContext): Promise<PluginInstance> {
    const { bundle, path, files } = context;
    checkNotBundled('a Node plugin');
    await this.#checkTrust(bundle, path, files);
    const { api, sharedCode } = nativeContext(context);
    const { found, main } = findMain(context);
    const source = main.endsWith('.node') ? undefined : files.readText(found);
    const { folder, remove } = await placeOnDisk(
      context.verified || found !== main ? undefined : path,
      files,
      new Map([[found, main]]),
    );
    const shared = new SharedCode();
    const compile = reuse(files, 'TypeScript for Node', () => compilerFor(files));
    try {
      forgetCached(folder);
      const sharedFolder = await shared.place(context, sharedCode);
      const file = join(folder, main);
      const isRequired = source === undefined || /\.c[jt]s$/.test(main) || (main.endsWith('.js') && isCommonJs(source));
      if (isRequired && usesImport(files)) await importFresh(folder, sharedFolder);
      const exported = isRequired
        ? asNamespace(requireFresh(folder, files, file, sharedFolder))
        : await importFresh(folder, sharedFolder, file);
      const dispose = async (): Promise<void> => {
        forgetCached(folder);
        await Promise.all([remove(), shared.remove()]);
      };
      const functions = functionsOf(exported);
      warnOfIdleDefault(exported.default, functions, context);
      const { onLoad } = functions;
      if (onLoad && api !== context.api) {
        functions.onLoad = function (_, ...rest) {
          return onLoad.call(this, api, ...rest);
        };
      }
      return { functions, guestStack: (thrown) => ownFrames(thrown, folder, compile), dispose };
    } catch (thrown) {
      await Promise.all([remove(), shared.remove()]);
      if (thrown instanceof InstallError) throw thrown;
      const guestStack =
        ownFrames(thrown, folder, compile) ??
        ((thrown as Error)?.name === 'SyntaxError' ? findSyntaxError(files, found, compile) : undefined);
      const message = withOwnNames(thrown instanceof Error ? thrown.message : format(thrown), folder);
      throw new PluginError('SCRIPT_ERROR', message, { cause: thrown, guestStack });
    }
  }
}

type Contents = Pick<LoadContext, 'manifest' | 'files'>;

/** The main file, and the name that it runs under. A single file is called main.node whether it is an addon or source. */
function findMain(contents: Contents): { found: string; main: string } {
  const found = findMainFile(contents, ['js', 'mjs', 'ts', 'cjs', 'mts', 'node', 'cts']);
  const isSource =
    found === 'main.node' && !LIBRARY.test(Buffer.from(contents.files.read(found).subarray(0, 4)).toString('hex'));
  return { found, main: isSource ? 'main.js' : found };
}

/** By real paths, so that neither `..` nor a link brings a bundle in from elsewhere. */
async function isInAny(folders: readonly string[], path: string): Promise<boolean> {
  const real = (given: string): Promise<string | undefined> => realpath(given).catch(() => undefined);
  const [bundle, ...roots] = await Promise.all([path, ...folders].map(real));
  return bundle !== undefined && roots.some((root) => root !== undefined && isInside(root, bundle));
}

/** Without a file, it only has later imports from the folder's CommonJS get fresh modules. */
async function importFresh(
  folder: string,
  sharedFolder: string | undefined,
  file?: string,
): Promise<Record<string, unknown>> {
  turnHooksOn();
  const load = Math.random().toString(36).slice(2) + Date.now().toString(36);
  const folderUrl = `${pathToFileURL(folder).href}/`;
  if (sharedFolder) await importUnseen(hooks.sharingUrl(load, `${pathToFileURL(sharedFolder).href}/`));
  return importUnseen(hooks.markUrl(file ? pathToFileURL(file).href : hooks.ANNOUNCEMENT + folderUrl, folderUrl, load));
}

function usesImport(files: LoadContext['files']): boolean {
  const own = files.list().filter((path) => /\.c?[jt]s$/.test(path) && !/(^|\/)node_modules\//.test(path));
  return own.some((path) => Buffer.from(files.read(path)).includes('import('));
}

/** CommonJS that was compiled from an ES module has its shape already. */
function asNamespace(exported: unknown): Record<string, unknown> {
  return (exported as { __esModule?: boolean } | undefined)?.__esModule
    ? (exported as Record<string, unknown>)
    : { default: exported };
}

/** A default export that is a class or a function is never called. Only its static methods are. */
function warnOfIdleDefault(owner: unknown, functions: PluginInstance['functions'], { api }: LoadContext): void {
  const names = Object.keys(functions);
  if (typeof owner !== 'function' || names.some((name) => name in owner)) return;
  if (Object.getOwnPropertyDescriptor(owner, 'prototype')?.writable === false) api.log.warn(DEFAULT_CLASS);
  else if (names.length === 0) api.log.warn(DEFAULT_FUNCTION);
}

/** A module's named functions, and the methods of its default export, inherited ones too. */
function functionsOf({ default: owner, ...named }: Record<string, unknown>): PluginInstance['functions'] {
  const functions: PluginInstance['functions'] = Object.create(null);
  for (const [name, value] of Object.entries(named)) if (typeof value === 'function') functions[name] = value as never;
  for (
    let level = owner;
    Object(level) === level && level !== Function.prototype;
    level = Object.getPrototypeOf(level)
  ) {
    if (level === Object.prototype) break;
    for (const [name, { value, enumerable }] of Object.entries(Object.getOwnPropertyDescriptors(level))) {
      // Bundlers export through getters.
      const fn = value ?? (enumerable && level === owner ? (owner as Record<string, unknown>)[name] : undefined);
      if (typeof fn === 'function' && name !== 'constructor') functions[name] ??= fn.bind(owner);
    }
  }
  return functions;
}
