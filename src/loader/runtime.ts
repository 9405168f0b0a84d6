import type { Config } from '../api/config.js';
import { Contributions } from '../api/contributions.js';
import { Listeners } from '../api/listeners.js';
import { PluginLog } from '../api/log.js';
import { Secrets } from '../api/secrets.js';
import { Timers } from '../api/timers.js';
import type { Bundle } from '../contract/bundle.js';
import { messageOf, PluginError } from '../contract/errors.js';
import type { Guarantee, Limits, PluginInstance } from '../contract/manager.js';
import { isHookName } from '../contract/request.js';
import { isPromise } from '../contract/values.js';
import { addressSpaceFreed } from '../sandbox/address-space.js';
import type { Thread } from '../worker/thread.js';
import type { ActiveCall } from './call.js';
import { settlesWithin } from './clock.js';
import type { Entry, Stats } from './entry.js';
import { explain } from './explain.js';
import type { HostRequest } from './host.js';
import { Callee, invoke } from './invoke.js';
import { Pacer } from './pacer.js';
import type { Settings } from './settings.js';
import type { Source } from './source.js';

type Hook = 'onLoad' | 'onUnload' | 'onSave' | 'onHealth' | 'onConfig';

/** One start of a plugin's code, with all that it owns. A reload has two side by side. */
export class Runtime {
  readonly entry: Entry;
  readonly source: Source;
  readonly bundle: Bundle;
  readonly limits: Limits;
  readonly stats: Stats;
  readonly secrets = new Secrets();
  readonly log: PluginLog;
  readonly listeners = new Listeners();
  readonly timers: Timers;
  readonly contributions = new Contributions();
  readonly pacer = new Pacer();
  /** The calls that wait. */
  readonly waiting = new Set<ActiveCall>();
  /** The required dependencies, by id. */
  readonly links = new Map<string, Entry>();
  /** What to undo when it closes. */
  readonly undo: (() => void)[] = [];
  /** What a plugin's code may call, by name. */
  readonly functions = new Map<string, Callee>();
  instance: PluginInstance | undefined;
  enforces: readonly Guarantee[] = [];
  stopsOnTime = false;
  /** Whether any of its listeners has ever waited. */
  hasWaitingListeners = false;
  /** Told when a dependency has been reloaded. */
  onDependencyChange: ((id: string) => void) | undefined;
  config: Config = {};
  /** The innermost of its calls whose code is running. */
  running: ActiveCall | undefined;
  /** What it was stopped for. */
  fault: PluginError | undefined;
  /** What any further use raises. */
  closed: PluginError | undefined;
  /** Set when it has stopped taking calls; settles when it is gone. */
  retired: Promise<void> | undefined;
  /** Set if its code runs on a thread of its own. */
  thread: Thread | undefined;
  /** Asked when a waiting call's time is up. Says whether it has been given more. */
  reprieve: ((call: ActiveCall) => boolean) | undefined;
  onFault: ((error: PluginError) => void) | undefined;
  readonly #requests = new Map<HostRequest, Callee>();
  readonly #hostSetTimeLimit: boolean;
  #warnedAboutTime = false;
  readonly #watches = new Set<{ calls: Set<ActiveCall>; done(): void }>();
  #disposal: Promise<void> | undefined;

  constructor(entry: Entry, source: Source, settings: Settings) {
    const { bundle } = source;
    this.entry = entry;
    this.source = source;
    this.bundle = bundle;
    this.limits = settings.limitsOf(bundle.id);
    this.stats = entry.stats;
    this.timers = new Timers(settings.clock);
    this.log = new PluginLog(bundle, settings.sink, settings.logLevelOf(bundle.id), this.secrets);
    this.#hostSetTimeLimit = settings.limits.timeoutMs !== undefined;
    this.setEnforces(source.manager.enforces ?? []);
  }

  /** Waits can be cut short for any manager, but trusted code is not held to a limit that nobody chose. */
  get boundsWaits(): boolean {
    return this.stopsOnTime || this.#hostSetTimeLimit;
  }

  adopt(instance: PluginInstance): void {
    if (typeof instance?.functions !== 'object' || instance.functions === null) {
      throw new PluginError(
        'BAD_CONFIG',
        `the manager for .${this.bundle.format} gave no functions. Have its loadPlugin return { functions }.`,
      );
    }
    this.instance = instance;
    if (instance.enforces) this.setEnforces(instance.enforces);
    for (const [name, code] of Object.entries(instance.functions)) {
      if (typeof code === 'function' && !isHookName(name)) this.functions.set(name, new Callee(this, name, code));
    }
  }

  request(request: HostRequest): Callee | undefined {
    let callee = this.#requests.get(request);
    const code = callee ? undefined : this.functions.get(request.name)?.code;
    if (code) {
      callee = new Callee(this, request.name, code, request.checks);
      this.#requests.set(request, callee);
    }
    return callee;
  }

  /** Calls a hook, if the plugin has it. Gives a promise only if the hook waits. */
  hook(name: Hook, ...args: unknown[]): unknown {
    const code = this.instance?.functions[name];
    if (this.closed) throw this.closed;
    // An onSave that never answers must not cost the state that it was asked for.
    return typeof code === 'function' ? this.runHook(name, code, args, name === 'onSave') : undefined;
  }

  runHook(name: string, code: Callee['code'], args: readonly unknown[] = [], sparesPlugin = false): unknown {
    return invoke(Object.assign(new Callee(this, name, code), { isHook: true, sparesPlugin }), args, true);
  }

  /** Logs an error that no caller is there to take. A fault is logged where the plugin is stopped. */
  logFailure(error: PluginError): void {
    if (error === this.closed) return;
    this.log.write('error', error.message, {
      code: error.code,
      ...(error.guestStack && { guestStack: error.guestStack }),
    });
  }

  logRejection(result: unknown, call: ActiveCall): void {
    if (isPromise(result)) result.then(undefined, (thrown) => this.closed || this.logFailure(explain(thrown, call)));
  }

  hideSecrets(error: PluginError): PluginError {
    const message = this.secrets.hide(error.message);
    return message === error.message ? error : new PluginError(error.code, message, error);
  }

  warnIfTimeIsNotEnforced(): void {
    if (this.stopsOnTime || this.#warnedAboutTime) return;
    this.#warnedAboutTime = true;
    this.log.write(
      'warn',
      `timeoutMs ends a wait, but cannot stop a running .${this.bundle.format} plugin. Use a sandboxed format for code that may hang.`,
    );
  }

  ended(call: ActiveCall): void {
    this.waiting.delete(call);
    for (const watch of this.#watches) {
      if (watch.calls.delete(call) && watch.calls.size === 0 && this.#watches.delete(watch)) watch.done();
    }
  }

  /** Settles when the calls that are waiting now have ended, `except` some. */
  callsEnded(except?: ReadonlySet<ActiveCall>): Promise<void> {
    const calls = new Set([...this.waiting].filter((call) => !except?.has(call)));
    return calls.size === 0 ? Promise.resolve() : new Promise((done) => this.#watches.add({ calls, done }));
  }

  fail(error: PluginError): void {
    if (this.closed) return;
    this.fault = error;
    void this.close(error);
    this.onFault?.(error);
  }

  /** Undoes all that the plugin registered, without its help, and drops its instance. Never rejects. */
  close(reason?: PluginError): Promise<void> {
    if (this.#disposal) return this.#disposal;
    const { bundle } = this;
    this.closed =
      reason ??
      new PluginError(
        'NOT_LOADED',
        `${bundle} has been unloaded, and this code of it is no longer served. Load it again.`,
        { bundle },
      );
    // Deferred, because the instance's own frames may still be on the stack.
    this.#disposal = Promise.resolve().then(() => this.#dispose());
    this.entry.closing(this.#disposal);
    this.timers.close();
    this.listeners.clear();
    for (const undo of this.undo.splice(0)) undo();
    for (const call of this.waiting) call.reject(this.closed);
    return this.#disposal;
  }

  async #dispose(): Promise<void> {
    const { instance } = this;
    if (instance) addressSpaceFreed();
    this.instance = undefined;
    this.functions.clear();
    this.#requests.clear();
    await this.thread?.stop(!this.fault);
    try {
      const disposal = instance?.dispose?.();
      if (isPromise(disposal) && (await settlesWithin(disposal, this.limits.timeoutMs))) await disposal;
    } catch (error) {
      this.log.write('error', `its manager failed to dispose of it: ${messageOf(error)}`);
    }
  }

  setEnforces(enforces: readonly Guarantee[]): void {
    this.enforces = enforces;
    this.stopsOnTime = enforces.includes('time');
  }
}
