import type { Config } from '../../api/config/config.js';
import { Contributions } from '../../api/contributions.js';
import { Disposables } from '../../api/disposables.js';
import type { Account, LiveClasses } from '../../api/live/loan.js';
import { PluginLog } from '../../api/log.js';
import type { OwnEffects } from '../../api/own-effects.js';
import { Secrets } from '../../api/secrets.js';
import type { SharedStore } from '../../api/shared.js';
import { Timers } from '../../api/timers.js';
import type { Source } from '../../bundle/source.js';
import type { HOOKS } from '../../contract/advice.js';
import type { Bundle } from '../../contract/bundle.js';
import { attribute, type ErrorCode, isFault, messageOf, PluginError, waitTimeoutError } from '../../contract/errors.js';
import type { Limits, PluginInstance } from '../../contract/manager.js';
import type { HostRequest } from '../../contract/request.js';
import { Checks } from '../../contract/values/checks.js';
import { DropLog } from '../../contract/values/drop-log.js';
import { isPromise } from '../../contract/values/values.js';
import { Pacer } from '../../platform/time/pacer.js';
import { type Clock, settlesWithin } from '../../platform/time/timers.js';
import { addressSpaceFreed } from '../../sandbox/instance/address-space.js';
import type { ActiveCall } from './call.js';
import { CallTracker } from './call-tracker.js';
import { Callee, type Stats } from './callee.js';
import { EngineTraits } from './engine-traits.js';
import { explain, handOver, quietErrors } from './explain.js';
import { FunctionTable } from './function-table.js';
import type { ReloadGate } from './reload-gate.js';
import type { NativeFunctions, RuntimeOptions, RuntimeServices } from './runtime-options.js';
import { WaitingCalls } from './waits/waiting-calls.js';

type Hook = (typeof HOOKS)[number];

/** Runtimes that reach only one another, by the entries that they belong to: those that a restore starts, or replaces. */
export interface RestoreGroup {
  readonly shared: SharedStore;
  readonly runtimes: ReadonlyMap<object, Runtime>;
}

const STATE = new Checks('', { crossing: 'state' });

const runPlainly = <T>(work: () => T): T => work();

/** Each state, with those that may follow it. */
const NEXT = {
  starting: ['serving', 'leaving', 'closed'],
  serving: ['handingOver', 'leaving', 'closed'],
  handingOver: ['serving', 'leaving', 'closed'],
  leaving: ['closed'],
  closed: ['serving'],
} as const;

type State = keyof typeof NEXT;

/** One start of a plugin's code, with all that it owns. A reload has two side by side. */
export class Runtime extends EngineTraits {
  readonly source: Source;
  readonly bundle: Bundle;
  readonly limits: Limits;
  /** Whether the loader is, even if this plugin's engine cannot be. */
  readonly isDeterministic: boolean;
  readonly stats: Stats;
  readonly secrets = new Secrets();
  readonly log: PluginLog;
  /** Tells it what a save leaves out of its state. */
  readonly drops = new DropLog((message) => this.log.write('warn', message));
  readonly disposables = new Disposables();
  readonly contributions = new Contributions(this.disposables);
  readonly timers: Timers;
  readonly clock: Clock | undefined;
  readonly tracker: CallTracker = new CallTracker(this);
  readonly pacer = new Pacer();
  liveAccounts: WeakMap<object, Account> | undefined;
  readonly waiting = new WaitingCalls<ActiveCall>();
  /** A debugger replaces this. All that copies the engine's memory, or replaces it, runs inside. */
  withoutTraps: <T>(work: () => T) => T = runPlainly;
  #table: FunctionTable = new FunctionTable(this);
  #state: State = 'starting';
  #gate: ReloadGate | undefined;
  #onFault: ((error: PluginError) => void) | undefined;
  #fault: PluginError | undefined;
  #closed: PluginError | undefined;
  #retired: Promise<void> | undefined;
  #disposed: Promise<void> | undefined;
  #instance: PluginInstance | undefined;
  #config: Config = {};
  #services!: RuntimeServices;
  #restoreGroup: RestoreGroup | undefined;
  #warnedAboutTime = false;
  #memoryAtStart: number | undefined;

  constructor(source: Source, options: RuntimeOptions, stats: Stats) {
    super(source.manager, options);
    this.source = source;
    this.bundle = source.bundle;
    this.limits = options.limits;
    this.isDeterministic = options.isDeterministic;
    this.stats = stats;
    this.clock = options.clock;
    this.timers = new Timers(this.disposables, options.clock);
    this.log = new PluginLog(source.bundle, options.sink, options.logLevel, this.secrets);
  }

  /** Set while it hands over to new code. */
  get gate(): ReloadGate | undefined {
    return this.#gate;
  }

  /** Set when it has stopped taking calls; settles when it is gone. */
  get retired(): Promise<void> | undefined {
    return this.#retired;
  }

  /** What any further use raises. */
  get closed(): PluginError | undefined {
    return this.#closed;
  }

  /** What it was stopped for. */
  get fault(): PluginError | undefined {
    return this.#fault;
  }

  /** The bytes that it used when its top-level code had run. */
  get memoryAtStart(): number {
    return this.#memoryAtStart ?? 0;
  }

  get instance(): PluginInstance | undefined {
    return this.#instance;
  }

  /** All but its hooks, by name. */
  get functions(): ReadonlyMap<string, Callee> {
    return this.#table.all;
  }

  /** The names of those that its dependents may call. */
  get exports(): ReadonlySet<string> {
    return this.#table.exports;
  }

  get config(): Config {
    return this.#config;
  }

  get restoreGroup(): RestoreGroup | undefined {
    return this.#restoreGroup;
  }

  get nativeFunctions(): NativeFunctions {
    return this.#services.nativeFunctions;
  }

  get plugin(): object {
    return this.#services.plugin;
  }

  get classes(): LiveClasses {
    return this.#services.classes;
  }

  get bindings(): object {
    return this.#services.bindings;
  }

  get effects(): OwnEffects {
    return this.#services.effects;
  }

  get freeMemory(): number {
    const inUse = this.#instance?.memory?.() ?? 0;
    return this.enforces.includes('memory') ? this.limits.memoryMb * 2 ** 20 - inUse : Infinity;
  }

  /** Hands it the services that it shares with other plugins, before any of its code runs. */
  connect(services: RuntimeServices): void {
    this.#services = services;
  }

  setRestoreGroup(restoreGroup: RestoreGroup | undefined): void {
    this.#restoreGroup = restoreGroup;
  }

  adopt(instance: PluginInstance): void {
    const remedy = 'Have its loadPlugin return { functions }.';
    if (typeof instance?.functions !== 'object' || instance.functions === null)
      throw new PluginError('BAD_CONFIG', `the manager for .${this.bundle.format} gave no functions. ${remedy}`);
    this.#instance = instance;
    this.runOn(instance.enforces);
    if (this.enforces.includes('memory')) this.#memoryAtStart ??= instance.memory?.();
    this.#table = new FunctionTable(this, instance);
  }

  /** It goes on from an image of code that used `memoryAtStart` bytes when its top-level code had run. */
  continueAt(memoryAtStart: number): void {
    this.#memoryAtStart = memoryAtStart;
  }

  /** Changes `api.config`. Gives a promise only if the plugin has a copy whose update waits. */
  configure(config: Config): unknown {
    this.#config = config;
    const refresh = this.#instance?.refreshConfig;
    return refresh && this.runHook('the update of api.config', refresh);
  }

  serve(onFault: (error: PluginError) => void): void {
    if (this.#closed) throw this.#closed;
    this.#become('serving');
    this.#onFault = onFault;
  }

  /** With a gate, a reload has begun. Without one it has ended, and this code serves on unless it was replaced. */
  handOver(gate: ReloadGate | undefined): void {
    if (!gate && this.#state !== 'handingOver') return;
    this.#become(gate ? 'handingOver' : 'serving');
    this.#gate = gate;
  }

  /** Lets it finish its calls, runs its `onUnload` and closes it, whatever that does. Never rejects. */
  retire(after: readonly Promise<void>[] = []): Promise<void> {
    if (!this.#closed) this.#become('leaving');
    this.#retired = this.#leave(after);
    for (const call of this.waiting.resting) call.endScript();
    return this.#retired;
  }

  fail(error: PluginError): void {
    if (this.#closed) return;
    this.#fault = error;
    void this.close(error);
    this.#onFault?.(error);
  }

  /** Undoes all that the plugin registered, without its help, and drops its instance. Never rejects. */
  close(reason?: PluginError): Promise<void> {
    if (this.#disposed) return this.#disposed;
    const { bundle } = this;
    const unloaded = `${bundle} has been unloaded, and this code of it is no longer served. Load it again.`;
    this.#become('closed');
    this.#closed = reason ?? new PluginError('NOT_LOADED', unloaded, { bundle });
    // Deferred, because the instance's own frames may still be on the stack.
    this.#disposed = Promise.resolve().then(() => this.#closed && this.#dispose());
    this.disposables.close();
    this.tracker.close();
    for (const call of [...this.waiting.list(), ...this.waiting.resting]) call.reject(this.#closed);
    this.waiting.waits.clear();
    return this.#disposed;
  }

  /** A rewind brings it back after a fault. */
  revive(instance: PluginInstance): void {
    this.#become('serving');
    this.#fault = this.#closed = this.#disposed = undefined;
    this.adopt(instance);
  }

  request(request: HostRequest): Callee | undefined {
    return this.#table.request(request);
  }

  namesThatWaited(): string[] {
    return this.#table.namesThatWaited();
  }

  hasHook(name: Hook): boolean {
    return typeof this.#instance?.functions[name] === 'function';
  }

  /** Calls a hook, if the plugin has it. Gives a promise only if the hook waits. */
  hook(name: Hook, ...args: unknown[]): unknown {
    const code = this.#instance?.functions[name];
    if (this.#closed) throw this.#closed;
    const checks = name === 'onSave' || name === 'onLoad' ? STATE : undefined;
    if (typeof code !== 'function') return undefined;
    return new Callee(this, name, code, checks, name === 'onSave' ? 'save' : 'hook').invoke(args, true);
  }

  runHook(name: string, code: Callee['code']): unknown {
    return new Callee(this, name, code, undefined, 'hook').invoke([], true);
  }

  /** A waiting call's time is up. The plugin is stopped for that, unless it cannot be or `isSpared`. */
  expire(call: ActiveCall, isSpared: boolean): void {
    if (call.budget.hasWaitedTooLong) call.abandon(waitTimeoutError(this.bundle, call.name, call.waitMs as number));
    else if (this.thread?.excuses(call)) call.budget.renew();
    else if (!call.isWaiting || call.budget.waitsForLimited || this.waiting.resting.has(call)) return;
    else if (this.stopsOnTime && !isSpared) this.fail(handOver(call.timeout()));
    else call.abandon(call.timeout());
  }

  /** Turns what its code threw into the error for the caller, and stops the plugin if that is a fault. */
  explain(thrown: unknown, where: string): PluginError {
    const error = this.#fault ?? explain(thrown, where, this);
    if (isFault(error.code)) this.fail(error);
    return error;
  }

  /** Names the plugin in an error about it, and hides its secrets. */
  blame(thrown: unknown, code: ErrorCode = 'BAD_VALUE'): PluginError {
    const error = attribute(thrown, this.bundle, code);
    const message = this.secrets.hide(error.message);
    if (message === error.message) return handOver(error);
    const details = this.secrets.hideIn(error.details) as typeof error.details;
    return handOver(new PluginError(error.code, message, { ...error, cause: error.cause, details }));
  }

  /** Logs an error that no caller is there to take. A fault is logged where the plugin is stopped. */
  logFailure(error: unknown): void {
    const { message, code, guestStack } = error as PluginError;
    // A script that an unload has ended has not failed.
    if (error !== this.#closed && !quietErrors.has(error as object) && !(this.#retired && code === 'ABORTED'))
      this.log.write('error', message, { code, ...(guestStack && { guestStack }) });
  }

  warnIfTimeIsNotEnforced(): void {
    if (this.#warnedAboutTime || this.stopsOnTime) return;
    this.#warnedAboutTime = true;
    const message = `timeoutMs ends a wait, but cannot stop a running .${this.bundle.format} plugin. Use a sandboxed format for code that may hang.`;
    this.log.write('warn', message);
  }

  #become(state: State): void {
    if (!(NEXT[this.#state] as readonly State[]).includes(state))
      throw new Error(`A runtime cannot go from ${this.#state} to ${state}`);
    this.#state = state;
    this.#gate = undefined;
  }

  async #leave(after: readonly Promise<void>[]): Promise<void> {
    const { waiting, limits } = this;
    await Promise.all(after);
    // A sandbox's calls end by their own deadlines; other calls are given as long.
    const graceMs = limits.timeoutMs + (limits.waitMs ?? 0);
    if (waiting.size > 0) await (this.stopsOnTime ? waiting.ended() : settlesWithin(waiting.ended(), graceMs));
    try {
      if (!this.#closed) await this.hook('onUnload');
    } catch (error) {
      this.logFailure(error);
    }
    await this.close();
  }

  async #dispose(): Promise<void> {
    const instance = this.#instance;
    if (instance) addressSpaceFreed();
    this.#instance = undefined;
    this.#table = new FunctionTable(this);
    await this.thread?.stop(!this.#fault);
    try {
      const disposal = instance?.dispose?.();
      if (isPromise(disposal) && (await settlesWithin(disposal, this.limits.timeoutMs))) await disposal;
    } catch (error) {
      this.log.write('error', `its manager failed to dispose of it: ${messageOf(error)}`);
    }
  }
}
