import { inspect } from 'node:util';
import { isFault } from '../../contract/errors.js';
import { type LoadResult, type LogRecord, type Plugin, PluginError, type SimpleLoader } from '../../index.js';
import { Exit, exitFor, UsageError } from '../exit.js';
import { Host, isNative, readPublicKey, untrusted } from '../host.js';
import { HostClasses } from '../host-classes.js';
import { adviceOnHost, explain, type Problem, showProblem } from '../problems.js';
import { parseJsonFlag, Selection, type SelectionOptions } from '../selection.js';
import { existing, suggestMisnamed } from '../targets.js';
import { styled, type Terminal } from '../terminal.js';
import { Profiler } from './profile.js';
import { shownResult } from './results.js';
import { Watch } from './watch.js';

interface RunOptions extends SelectionOptions {
  readonly call: string;
  readonly args?: string;
  readonly watch?: boolean;
  readonly profile?: string;
  readonly trust?: boolean;
  readonly key?: readonly string[];
  readonly timeout?: number;
  readonly memory?: number;
}

type Answer = { bundle: string; ok: true; value: unknown } | { bundle: string; ok: false; error: Problem };

export async function run(terminal: Terminal, given: readonly string[], options: RunOptions): Promise<Exit> {
  if (given.length === 0 && !options.config)
    throw new UsageError('Name a bundle or a folder of bundles, or pass --config.');
  const session = new Session(
    terminal,
    given.map((path) => existing(path)),
    await Host.load(options.host),
    options,
  );
  try {
    return await (options.watch ? session.watch() : session.once());
  } finally {
    await session.stop();
  }
}

/** One loader, and the calls to its plugins. */
class Session {
  readonly #terminal: Terminal;
  readonly #options: RunOptions;
  readonly #args: readonly unknown[];
  readonly #loader: SimpleLoader;
  readonly #isRequest: boolean;
  readonly #host: Host;
  readonly #selection: Selection;
  #logs: object[] = [];
  #closeDebugServer: (() => Promise<void>) | undefined;
  /** Failures are reported with their source lines, so the loader's own records of them are dropped. */
  readonly #reported = new Set<string>();

  constructor(terminal: Terminal, paths: readonly string[], host: Host, options: RunOptions) {
    const { timeout, memory, key, trust, call } = options;
    this.#terminal = terminal;
    this.#options = options;
    const args = parseJsonFlag('--args', options.args ?? '[]', '[1, "two"]');
    this.#args = Array.isArray(args) ? args : [args];
    this.#host = host;
    this.#isRequest = host.requests.some(({ name }) => name === call);
    this.#loader = host.createLoader(
      {
        log: (record) => this.#log(record),
        limits: { ...host.options.limits, ...(timeout && { timeoutMs: timeout }), ...(memory && { memoryMb: memory }) },
        ...(key && { trustedKeys: key.map(readPublicKey) }),
      },
      (manager) => (isNative(manager) && !trust ? untrusted(manager) : manager),
    );
    this.#selection = new Selection(this.#loader, paths, options);
    this.#loader.on('fail', ({ error }) => this.#reported.add(error.message));
  }

  async once(): Promise<Exit> {
    // `plugbay debug` sets this for the child that it launches.
    if (process.send && process.env.PLUGBAY_DEBUG_CHILD) await this.#awaitDebugger();
    return this.#callAll(await this.#load());
  }

  async #awaitDebugger(): Promise<void> {
    const { startDebugServer } = await import('../../debug/index.js');
    const { port, token, waitForClient, close } = await startDebugServer(this.#loader);
    this.#closeDebugServer = close;
    // Without its parent, nobody would ever attach.
    process.once('disconnect', () => process.exit(Exit.ok));
    process.channel?.unref();
    process.send?.({ port, token });
    await waitForClient();
  }

  async #load(): Promise<LoadResult['failed']> {
    const { loaded, failed } = await this.#terminal.during('Loading', (update) => {
      this.#loader.on('progress', ({ done, total }) => update(`Loading: ${done} of ${total}`));
      return this.#selection.load(update);
    });
    if (loaded.length + failed.length === 0 && !this.#options.watch)
      throw new UsageError(
        `There is no bundle to run there. ${this.#options.config ? 'List or enable one' : 'Make one with `plugbay new`'}.${this.#selection.folders.map(suggestMisnamed).join('')}`,
      );
    return failed;
  }

  /** Calls, and again whenever a plugin has changed, until the process is told to end. */
  async watch(): Promise<Exit> {
    const watch = new Watch(this.#loader, this.#selection, this.#host, (failed) =>
      this.#callAll(failed, failed.length === 0),
    );
    const began = Date.now();
    const failed = await this.#load();
    await watch.start(began, () => this.#callAll(failed));
    this.#terminal.warn(styled('dim', 'Watching for changes. Press Ctrl+C to stop.'));
    const alive = setInterval(() => {}, 2 ** 30);
    await new Promise((stop) => process.once('SIGINT', stop).once('SIGTERM', stop));
    clearInterval(alive);
    watch.stop();
    return Exit.ok;
  }

  async stop(): Promise<void> {
    // The report is out, so what the plugins say as they unload goes to the terminal.
    this.#logs = [];
    await this.#loader.stop();
    // The server's thread may not have sent its last answers yet, and the process is about to exit.
    await this.#closeDebugServer?.();
    for (const record of this.#logs) this.#terminal.warn(JSON.stringify(record));
  }

  async #callAll(failed: LoadResult['failed'], calls = true): Promise<Exit> {
    const terminal = this.#terminal;
    const loader = this.#loader;
    const name = this.#options.call;
    const errors = failed.map(({ error }) => error);
    const problems = await Promise.all(failed.map(({ error, path }) => explain(error, loader, path)));
    if (!terminal.isJson) terminal.warn(...problems.flatMap(showProblem));
    const loaded = loader.plugins.filter(
      ({ state, info }) => calls && state === 'loaded' && this.#selection.has(info.path),
    );
    const able = loaded.filter((plugin) => plugin.implements(name));
    const results: Answer[] = [];
    const profiler = this.#options.profile === undefined ? undefined : new Profiler(this.#options.profile, able);
    // If none has the function, each is asked all the same, for the error that says what it has.
    for (const plugin of able.length > 0 ? able : loaded) {
      const bundle = `${plugin.info.bundle}`;
      try {
        const value = this.#shown(await this.#call(plugin, name));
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
    if (!terminal.isJson && this.#options.host === undefined) terminal.warn(...adviceOnHost(errors));
    const profile = profiler?.finish(terminal);
    terminal.report({ ok: errors.length === 0, failed: problems, results, logs: this.#logs.splice(0), profile }, []);
    return exitFor(errors);
  }

  #call(plugin: Plugin, name: string): Promise<unknown> {
    return this.#isRequest ? plugin.callRequestAsync(name, this.#args) : plugin.callFunctionAsync(name, this.#args);
  }

  #shown(result: unknown): unknown {
    const { classes } = this.#host;
    return classes.length > 0 ? shownResult(result, new HostClasses(classes)) : result;
  }

  #log({ level, bundle, message, fields }: LogRecord): void {
    if (level === 'error' && (this.#reported.delete(message) || isFault(fields?.code))) return;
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
