import { basename, dirname, resolve } from 'node:path';
import { inspect } from 'node:util';
import { type LoadResult, type LogRecord, type Plugin, PluginError, type SimpleLoader } from '../index.js';
import { loadFromConfig } from '../sources/index.js';
import { type ConfigOptions, sourceOptions } from './distribution.js';
import { Exit, exitFor, UsageError } from './exit.js';
import { Host, isNative, readPublicKey, untrusted } from './host.js';
import { explain, type Problem, showProblem } from './problems.js';
import { candidatesFor, existing, isFolderOfBundles, nameAt, registerDependencies } from './targets.js';
import { styled, type Terminal } from './terminal.js';

/** Changes that come closer together than this lead to one call. */
const SETTLE_MS = 50;

export interface RunOptions extends Omit<ConfigOptions, 'config'> {
  readonly config?: string | true;
  readonly call: string;
  readonly args?: string;
  readonly watch?: boolean;
  readonly host?: string;
  readonly trust?: boolean;
  readonly with?: readonly string[];
  readonly grant?: readonly string[];
  readonly key?: readonly string[];
  readonly timeout?: number;
  readonly memory?: number;
}

type Answer = { bundle: string; ok: true; value: unknown } | { bundle: string; ok: false; error: Problem };

export async function run(terminal: Terminal, given: readonly string[], options: RunOptions): Promise<Exit> {
  if (given.length === 0 && !options.config)
    throw new UsageError('Name a bundle or a folder of bundles, or pass --config.');
  const session = new Session(terminal, given.map(existing), await Host.load(options.host), options);
  try {
    const exit = await session.start();
    return options.watch ? await session.watch() : exit;
  } finally {
    await session.stop();
  }
}

function parseArguments(text: string | undefined): unknown[] {
  try {
    const args: unknown = text === undefined ? [] : JSON.parse(text);
    return Array.isArray(args) ? args : [args];
  } catch (error) {
    throw new UsageError(`--args is not JSON (${(error as Error).message}). Write a list, as in --args '[1, "two"]'.`);
  }
}

/** One loader, with the plugins that were named. What they depend on is loaded, but not called. */
class Session {
  readonly #terminal: Terminal;
  readonly #options: RunOptions;
  readonly #args: readonly unknown[];
  readonly #loader: SimpleLoader;
  readonly #isRequest: boolean;
  readonly #folders: readonly string[];
  readonly #bundles: readonly string[];
  /** The paths of the plugins that `--config` lists. */
  readonly #listed = new Set<string>();
  #logs: object[] = [];
  /** Failures are reported with their source lines, so the loader's own records of them are dropped. */
  readonly #reported = new Set<string>();

  constructor(terminal: Terminal, paths: readonly string[], host: Host, options: RunOptions) {
    const { timeout, memory, key, trust, call } = options;
    this.#terminal = terminal;
    this.#options = options;
    this.#args = parseArguments(options.args);
    this.#folders = paths.filter(isFolderOfBundles);
    this.#bundles = paths.filter((path) => !this.#folders.includes(path));
    this.#isRequest = host.requests.some(({ name }) => name === call);
    this.#loader = host.createLoader(
      {
        log: (record) => this.#log(record),
        limits: { ...host.options.limits, ...(timeout && { timeoutMs: timeout }), ...(memory && { memoryMb: memory }) },
        ...(key && { trustedKeys: key.map(readPublicKey) }),
      },
      (manager) => (isNative(manager) && !trust ? untrusted(manager) : manager),
    );
    this.#loader.on('fail', ({ error }) => this.#reported.add(error.message));
  }

  async start(): Promise<Exit> {
    const { loaded, failed } = await this.#terminal.during('Loading', (update) => {
      this.#loader.on('progress', ({ done, total }) => update(`Loading: ${done} of ${total}`));
      return this.#load(update);
    });
    if (loaded.length + failed.length === 0 && !this.#options.watch)
      throw new UsageError(
        `There is no bundle to run there. ${this.#options.config ? 'List or enable one' : 'Make one with `plugbay new`'}.`,
      );
    return this.#callAll(failed);
  }

  /** Calls again whenever a plugin has changed, until the process is told to end. */
  async watch(): Promise<Exit> {
    const loader = this.#loader;
    let failures: LoadResult['failed'] = [];
    let timer: NodeJS.Timeout | undefined;
    let rounds = Promise.resolve<unknown>(undefined);
    let isCalling = false;
    const round = async (): Promise<void> => {
      const failed = failures;
      failures = [];
      isCalling = true;
      await this.#callAll(failed, failed.length === 0);
      isCalling = false;
    };
    const changed = (): void => {
      clearTimeout(timer);
      timer = setTimeout(() => {
        rounds = rounds.then(round);
      }, SETTLE_MS);
    };
    const others = [...this.#bundles, ...loader.plugins.map(({ info }) => info.path)];
    for (const folder of new Set([...this.#folders, ...others.map((path) => dirname(path))])) {
      const names = others.filter((path) => dirname(path) === folder).map((path) => basename(path));
      await loader.watch(folder, { filter: (name) => this.#folders.includes(folder) || names.includes(name) });
    }
    for (const event of ['load', 'reload'] as const) loader.on(event, changed);
    loader.on('fail', ({ path, error }) => {
      // A fault in a call is that call's answer.
      if (isCalling && error.bundle && loader.getPluginByBundle(error.bundle).state === 'failed') return;
      failures.push({ path, error });
      changed();
    });
    this.#terminal.warn(styled('dim', 'Watching for changes. Press Ctrl+C to stop.'));
    const alive = setInterval(() => {}, 2 ** 30);
    await new Promise((stop) => process.once('SIGINT', stop).once('SIGTERM', stop));
    clearInterval(alive);
    clearTimeout(timer);
    return Exit.ok;
  }

  async stop(): Promise<void> {
    // The report is out, so what the plugins say as they unload goes to the terminal.
    this.#logs = [];
    await this.#loader.stop();
    for (const record of this.#logs) this.#terminal.warn(JSON.stringify(record));
  }

  async #load(update: (status: string) => void): Promise<LoadResult> {
    const loader = this.#loader;
    const { grant, with: others = [], config, host } = this.#options;
    const results: LoadResult[] = [];
    const candidates = candidatesFor(this.#bundles, [...this.#folders, ...others]);
    for (const path of grant ? candidates : [])
      if (this.#isNamed(path)) loader.configurePlugin(nameAt(path)?.id ?? '', { grants: grant });
    const named = candidates.filter((path) => this.#isNamed(path));
    // Registered first, so that they can serve each other whichever loads first. The loads report what fails here.
    for (const path of new Set([...this.#bundles, ...named])) await loader.registerPlugin(path).catch(() => {});
    await registerDependencies(loader, loader.plugins, candidates);
    if (config) {
      // What the listed plugins need is not known yet, so all that --with names is there for them.
      for (const path of candidatesFor([], others)) await loader.registerPlugin(path).catch(() => {});
      const file = existing(config === true ? 'plugins.toml' : config);
      const before = new Set(loader.plugins);
      results.push(await loadFromConfig(loader, file, sourceOptions({ ...this.#options, config: file }, update)));
      const listed = results[0].loaded.map((bundle) => loader.getPluginByBundle(bundle));
      for (const { info } of [...listed, ...loader.plugins.filter((plugin) => !before.has(plugin))])
        this.#listed.add(info.path);
    }
    const loads = [loader.loadPlugins(this.#bundles), ...this.#folders.map((folder) => loader.loadDirectory(folder))];
    results.push(...(await Promise.all(loads)));
    // A folder that an author works in also holds the zips that `pack` wrote, and perhaps the host module.
    const isAside = ({ path, error }: LoadResult['failed'][number]): boolean =>
      (error.code === 'ALREADY_REGISTERED' && named.includes(path.replace(/\.zip$/, '')) && path.endsWith('.zip')) ||
      (host !== undefined && path === resolve(host));
    return {
      loaded: results.flatMap(({ loaded }) => loaded),
      failed: results.flatMap(({ failed }) => failed).filter((failure) => !isAside(failure)),
    };
  }

  #isNamed(path: string): boolean {
    return this.#listed.has(path) || this.#bundles.includes(path) || this.#folders.includes(dirname(path));
  }

  async #callAll(failed: LoadResult['failed'], calls = true): Promise<Exit> {
    const [terminal, loader, name] = [this.#terminal, this.#loader, this.#options.call];
    const errors = failed.map(({ error }) => error);
    const problems = await Promise.all(failed.map(({ error, path }) => explain(error, loader, path)));
    if (!terminal.isJson) terminal.warn(...problems.flatMap(showProblem));
    const loaded = loader.plugins.filter(({ state, info }) => calls && state === 'loaded' && this.#isNamed(info.path));
    const able = loaded.filter((plugin) => plugin.implements(name));
    const results: Answer[] = [];
    // If none has the function, each is asked all the same, for the error that says what it has.
    for (const plugin of able.length > 0 ? able : loaded) {
      const bundle = `${plugin.info.bundle}`;
      try {
        const value = await this.#call(plugin, name);
        results.push({ bundle, ok: true, value });
        if (value !== undefined && !terminal.isJson)
          terminal.print([able.length > 1 ? `${bundle}: ` : '', show(value)]);
      } catch (error) {
        if (!(error instanceof PluginError)) throw error;
        const problem = await explain(error, loader);
        errors.push(error);
        results.push({ bundle, ok: false, error: problem });
        if (!terminal.isJson) terminal.warn(...showProblem(problem));
      }
    }
    terminal.report({ ok: errors.length === 0, failed: problems, results, logs: this.#logs.splice(0) }, []);
    this.#reported.clear();
    return exitFor(errors);
  }

  #call(plugin: Plugin, name: string): Promise<unknown> {
    return this.#isRequest ? plugin.callRequestAsync(name, this.#args) : plugin.callFunctionAsync(name, this.#args);
  }

  #log({ level, bundle, message, fields }: LogRecord): void {
    const isFault = /^(TIMEOUT|OUT_OF_MEMORY|CRASHED)$/.test(String(fields?.code));
    if (level === 'error' && (this.#reported.has(message) || isFault)) return;
    if (this.#terminal.isJson) {
      this.#logs.push({ level, bundle: bundle?.toString(), message, fields });
      return;
    }
    const text = fields ? `${message} ${inspect(fields, { breakLength: Infinity })}` : message;
    if (level === 'info') this.#terminal.print(text);
    else {
      const style = ({ debug: 'dim', warn: 'yellow', error: 'red' } as const)[level];
      const name = bundle && !text.startsWith(`${bundle}`) ? `${bundle}: ` : '';
      this.#terminal.warn([
        styled(style, `${level === 'warn' ? 'warning' : level}: `),
        name + text.replaceAll('\n', '\n  '),
      ]);
    }
  }
}

function show(value: unknown): string {
  return typeof value === 'string' ? value : inspect(value, { depth: 20, maxArrayLength: 1000 });
}
