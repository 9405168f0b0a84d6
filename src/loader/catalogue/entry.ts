import type { Source } from '../../bundle/source.js';
import { howToOffer } from '../../contract/advice.js';
import type { Bundle } from '../../contract/bundle.js';
import { PluginError } from '../../contract/errors.js';
import type { Guarantee } from '../../contract/manager.js';
import type { CallOptions, HostRequest } from '../../contract/request.js';
import { isHookName } from '../../contract/request.js';
import { didYouMean, listOf, quote } from '../../contract/text.js';
import { copyState } from '../../contract/values/copy-data.js';
import { Queue } from '../../platform/queue.js';
import { runningCall } from '../calls/call.js';
import type { Callee, Stats } from '../calls/callee.js';
import { ReloadGate } from '../calls/reload-gate.js';
import { Runtime } from '../calls/runtime.js';
import type { RuntimeOptions } from '../calls/runtime-options.js';

export type PluginState = 'registered' | 'loading' | 'loaded' | 'failed';

/** A runtime that started with some plugin as its dependency. */
export interface Dependent {
  readonly entry: Entry;
  readonly runtime: Runtime;
  readonly isOptional: boolean;
}

/** A state on its way to new code, and the version that gave it. */
export interface HandedState {
  readonly value: unknown;
  readonly version: string;
  readonly reason: 'reload' | 'restore';
}

/** One registered id and version, whatever code of it is running. */
export class Entry {
  readonly stats: Stats = { calls: 0, errors: 0, timeMs: 0, runMs: 0 };
  /** Loads, reloads and unloads take turns here. A step waits only for steps that were planned before it. */
  readonly queue = new Queue();
  readonly dependents = new Set<Dependent>();
  /** The required dependencies that each of its runtimes started with, by id. */
  readonly #links = new WeakMap<Runtime, Map<string, Entry>>();
  readonly #onServingChange: (entry: Entry) => void;
  readonly #whenServing: (() => unknown)[] = [];
  readonly #disposals = new Set<Promise<void>>();
  /** The functions that have given a promise in any of its code since it was loaded. Their callers expect one. */
  readonly #namesThatWaited = new Set<string>();
  /** A rewind takes back the faults that happen during it, so those are only logged. */
  isRewinding = false;
  #registration: Source;
  #enforces: readonly Guarantee[];
  #state: PluginState = 'registered';
  #failure: { error: PluginError; wasStopped: boolean } | undefined;
  #runtime: Runtime | undefined;
  /** Weak, so that only a checkpoint keeps a stopped plugin's memory. */
  #stopped: { runtime?: WeakRef<Runtime>; source: Source } | undefined;
  #starting: Runtime | undefined;
  #leaving: Runtime | undefined;
  #changing: Promise<unknown> | undefined;
  #gate: ReloadGate | undefined;
  /** While calls are held for a restart: their gate, and the functions that the stopped code had. */
  #restart:
    | { readonly gate: ReloadGate; readonly names: ReadonlySet<string>; readonly exports: ReadonlySet<string> }
    | undefined;
  #acting: Runtime | undefined;
  #untaken: HandedState | undefined;

  constructor(registration: Source, onServingChange: (entry: Entry) => void) {
    this.#registration = registration;
    this.#enforces = registration.manager.enforces ?? [];
    this.#onServingChange = onServingChange;
  }

  /** Its bundle, as it was last read for it. */
  get registration(): Source {
    return this.#registration;
  }

  get bundle(): Bundle {
    return this.#registration.bundle;
  }

  get enforces(): readonly Guarantee[] {
    return this.#enforces;
  }

  get state(): PluginState {
    return this.#state;
  }

  /** Why its state is `failed`. */
  get error(): PluginError | undefined {
    return this.#failure?.error;
  }

  /** Whether it failed while serving, so that only the host or the restart policy may start it again. */
  get wasStopped(): boolean {
    return this.#failure?.wasStopped === true;
  }

  /** The code that takes calls. */
  get runtime(): Runtime | undefined {
    return this.#runtime;
  }

  /** The code that served until a fault, while a rewind can bring it back. */
  get stopped(): Runtime | undefined {
    return this.#stopped?.runtime?.deref();
  }

  /** The code that serves, or that did until a fault. */
  get source(): Source | undefined {
    return (this.#runtime ?? this.#stopped)?.source;
  }

  /** The code that is being loaded. */
  get starting(): Runtime | undefined {
    return this.#starting;
  }

  /** The code that was last unloaded, while its own calls and its dependents' are finishing. */
  get leaving(): Runtime | undefined {
    return this.#leaving;
  }

  /** Settles when the start or reload under way has ended. It waits for no queue. */
  get changing(): Promise<unknown> | undefined {
    return this.#changing;
  }

  /** Holds calls during a reload. */
  get gate(): ReloadGate | undefined {
    return this.#gate;
  }

  /** Holds asynchronous calls during a restart. */
  get restartGate(): ReloadGate | undefined {
    return this.#restart?.gate;
  }

  /** While calls are held for a restart: the functions that its dependents could call before. */
  get heldExports(): ReadonlySet<string> | undefined {
    return this.#restart?.exports;
  }

  /** The code that the host is working for: in a reload, that may be the new code. */
  get inFocus(): Runtime | undefined {
    const starting = this.#starting;
    const calling = starting && runningCall(starting) ? starting : undefined;
    return this.#acting ?? calling ?? this.#runtime ?? starting ?? this.#leaving;
  }

  /** The state that its code cannot give back, for want of a hook. Each reader gets a copy, since new code may change it and then fail. */
  get untaken(): HandedState | undefined {
    return this.#untaken && { ...this.#untaken, value: copyState(this.#untaken.value) };
  }

  keepUntaken(state: HandedState | undefined): void {
    this.#untaken = state;
  }

  /** A restore has replaced the game that its state, and its stopped code, belonged to. */
  forgetPast(): void {
    this.#untaken = undefined;
    this.#stopped &&= { source: this.#stopped.source };
  }

  /** Runs the host's own code on behalf of one of its runtimes. */
  actFor<T>(runtime: Runtime, work: () => T): T {
    const outer = this.#acting;
    const { gate } = runtime;
    this.#acting = runtime;
    if (gate) gate.admitsCallbacks = true;
    try {
      return work();
    } finally {
      this.#acting = outer;
      if (gate) gate.admitsCallbacks = outer === runtime;
    }
  }

  linksOf(runtime = this.#runtime): ReadonlyMap<string, Entry> | undefined {
    return runtime && this.#links.get(runtime);
  }

  /** The dependents that cannot do without it, and are not leaving anyway. */
  requirers(): Dependent[] {
    return [...this.dependents].filter(({ runtime, isOptional }) => !isOptional && !runtime.retired);
  }

  /** For the registry, which keeps entries by their names. */
  reregister(registration: Source): void {
    this.#registration = registration;
  }

  addDependent(dependent: Dependent): void {
    const { entry, runtime, isOptional } = dependent;
    if (!isOptional) entry.#links.set(runtime, (entry.#links.get(runtime) ?? new Map()).set(this.bundle.id, this));
    runtime.disposables.add(() => {
      this.dependents.add(dependent);
      return () => this.dependents.delete(dependent);
    });
  }

  beginLoad(): void {
    if (!this.#runtime) this.#state = 'loading';
  }

  /** A load has ended without serving: with an error of its own, or else it is as it was before. */
  failLoad(error: PluginError | undefined): void {
    if (this.#state !== 'loading') return;
    if (error) this.#failure = { error, wasStopped: this.wasStopped };
    this.#state = this.#failure ? 'failed' : 'registered';
  }

  /** Makes a runtime, for `work` to start and put into service. If that fails, nothing of the runtime remains. */
  async start(source: Source, options: RuntimeOptions, work: (runtime: Runtime) => Promise<void>): Promise<void> {
    const runtime = new Runtime(source, options, this.stats);
    this.#starting = runtime;
    const attempt = work(runtime).catch((error) => runtime.close().then(() => Promise.reject(error)));
    this.#changing = attempt.catch(() => {});
    await this.#changing;
    this.#starting = this.#changing = undefined;
    await attempt;
  }

  /** Makes a started runtime the one that takes its calls. */
  serve(runtime: Runtime, onFault: (error: PluginError, isDown: boolean) => void): void {
    runtime.serve((error) => {
      const wasServing = this.#runtime === runtime;
      const disposal = runtime.close().then(() => void this.#disposals.delete(disposal));
      this.#disposals.add(disposal);
      if (wasServing) this.#serveWith(undefined, { error, wasStopped: true });
      if (wasServing) this.#stopped = { runtime: new WeakRef(runtime), source: runtime.source };
      onFault(error, wasServing && !this.isRewinding);
    });
    this.#starting = undefined;
    this.#putInService(runtime);
  }

  /** A rewind has brought back the code that was stopped. */
  revive(): void {
    this.#putInService(this.stopped as Runtime);
  }

  #putInService(runtime: Runtime): void {
    this.#enforces = runtime.enforces;
    this.#serveWith(runtime);
    for (const waiter of this.#whenServing.splice(0)) waiter();
  }

  whenServing(waiter: () => unknown): void {
    this.#whenServing.push(waiter);
  }

  /** Stops new calls at once. The code that served is gone when its own calls and its dependents' are done. */
  detach(): Promise<void> | undefined {
    const runtime = this.#runtime;
    this.#untaken = undefined;
    if (this.#state !== 'loading') this.#serveWith(undefined);
    this.#namesThatWaited.clear();
    if (!runtime) return undefined;
    this.#leaving = runtime;
    return runtime.retire([...this.dependents].flatMap((each) => each.runtime.retired ?? [])).then(() => {
      if (this.#leaving === runtime) this.#leaving = undefined;
    });
  }

  /** Settles when the code of it that was stopped for a fault is wholly gone. */
  disposed(): Promise<unknown> {
    return Promise.all(this.#disposals);
  }

  closeGate(purpose: ReloadGate['purpose'] = 'reloaded'): ReloadGate {
    this.#carryWaits(this.#runtime);
    this.#gate = new ReloadGate(this.bundle, purpose);
    this.#runtime?.handOver(this.#gate);
    return this.#gate;
  }

  openGate(): void {
    const gate = this.#gate;
    this.#gate = this.#starting = undefined;
    this.#runtime?.handOver(undefined);
    gate?.release();
  }

  /** Holds asynchronous calls until code serves again, or until the function that this gives is called. */
  holdForRestart(stopped: Runtime): () => void {
    const restart = {
      gate: new ReloadGate(this.bundle, 'restarted'),
      names: new Set(stopped.functions.keys()),
      exports: stopped.exports,
    };
    this.#restart = restart;
    this.#onServingChange(this);
    return () => {
      if (this.#restart !== restart) return;
      this.#endHold();
      this.#onServingChange(this);
    };
  }

  /** Whether an asynchronous call of this function would be held for a restart. */
  holds(name: string): boolean {
    return this.#restart?.names.has(name) === true;
  }

  hasWaited(name: string): boolean {
    return this.#namesThatWaited.has(name);
  }

  #endHold(): void {
    const gate = this.#restart?.gate;
    this.#restart = undefined;
    // Deferred, since code may be on the stack, or the new code not yet announced.
    if (gate) queueMicrotask(() => gate.release());
  }

  /** Calls a request, or an exported function by name. */
  call(target: HostRequest | string, args: readonly unknown[], canWait: boolean, options?: CallOptions): unknown {
    const gate = this.#gate ?? this.#restart?.gate;
    if (!gate?.stops(canWait)) return this.#callee(target).invoke(args, canWait, options);
    const name = typeof target === 'string' ? target : target.name;
    return gate.hold(name, canWait, options, () => this.call(target, args, canWait, options));
  }

  notLoaded(): PluginError {
    const { bundle, error, state } = this;
    if (state === 'failed' && error) {
      const message = `${bundle} is not loaded: it failed with ${error.code} (see the cause). Start it again with loader.reloadPlugin(${quote(bundle.id)}).`;
      return new PluginError('NOT_LOADED', message, { bundle, cause: error });
    }
    const remedy =
      state === 'loading' ? 'Await its load first.' : `Load it with loader.loadPlugin(${quote(bundle.id)}).`;
    return new PluginError('NOT_LOADED', `${bundle} is not loaded. ${remedy}`, { bundle });
  }

  #serveWith(runtime: Runtime | undefined, failure?: { error: PluginError; wasStopped: boolean }): void {
    const hasChanged = runtime !== this.#runtime || this.#restart !== undefined;
    this.#carryWaits(runtime);
    this.#runtime = runtime;
    this.#stopped = undefined;
    this.#failure = failure;
    this.#state = runtime ? 'loaded' : failure ? 'failed' : 'registered';
    if (!failure) this.#endHold();
    if (hasChanged) this.#onServingChange(this);
  }

  /** Tells `next` which functions have waited so far. */
  #carryWaits(next: Runtime | undefined): void {
    for (const name of this.#runtime?.namesThatWaited() ?? []) this.#namesThatWaited.add(name);
    for (const name of this.#namesThatWaited) next?.functions.get(name)?.expectWaits();
  }

  #callee(target: HostRequest | string): Callee {
    const runtime = this.#runtime;
    if (runtime === undefined) throw this.notLoaded();
    const callee = typeof target === 'string' ? runtime.functions.get(target) : runtime.request(target);
    if (callee !== undefined) return callee;
    const { bundle } = this;
    if (typeof target === 'string') throw unknownFunction(bundle, target, [...runtime.functions.keys()]);
    const message = `${bundle} does not implement the request ${target.name}. ${howToOffer(bundle.format)} A host can ask plugin.implements first, or call the request through the loader.`;
    throw new PluginError('MISSING_REQUEST', message, { bundle });
  }
}

export function unknownFunction(bundle: Bundle, name: string, names: readonly string[]): PluginError {
  const remedy = isHookName(name) ? 'A hook cannot be called by name.' : howToOffer(bundle.format);
  const message = `${bundle} has no function ${quote(name)}; it has ${listOf(names)}.${didYouMean(name, names)} ${remedy}`;
  return new PluginError('UNKNOWN_FUNCTION', message, { bundle });
}
