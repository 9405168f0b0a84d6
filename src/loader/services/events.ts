import { expectName } from '../../api/arguments.js';
import { type Listener, ListenerIndex } from '../../api/listener-index.js';
import { Listeners } from '../../api/listeners.js';
import type { Bundle } from '../../contract/bundle.js';
import { messageOf, PluginError } from '../../contract/errors.js';
import { HostEvent, listenerName } from '../../contract/event.js';
import { checkOptions, FUNCTION, type OptionNames, POSITIVE } from '../../contract/options.js';
import type { Answer } from '../../contract/request.js';
import { quote } from '../../contract/text.js';
import type { Checks } from '../../contract/values/checks.js';
import { copyValue, inexact } from '../../contract/values/kinds.js';
import type { Unchecked } from '../../contract/values/types.js';
import { isPlainObject, isPromise, ValueWalk } from '../../contract/values/values.js';
import { isMap, isSet } from '../../platform/bytes/bytes.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import { threadTime } from '../calls/budget.js';
import { type ActiveCall, runningCall } from '../calls/call.js';
import { checkCanLend, lendTo } from '../calls/call-stack.js';
import { Callee } from '../calls/callee.js';
import { type EventChain, extend } from '../calls/event-chain.js';
import { withCallbacks } from '../calls/function-table.js';
import { withContext, withinReach } from '../calls/plugin-to-plugin.js';
import type { ReloadGate } from '../calls/reload-gate.js';
import { checkRoom, sizeOf } from '../calls/room-check.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import type { Registry } from '../catalogue/registry.js';
import type { Settings } from '../catalogue/settings.js';
import { Audience } from './audience.js';
import type { HostContext } from './host-context.js';
import type { Notices } from './notices.js';

export interface EmitOptions {
  /** Replaces each plugin's time limit for this event. All of one plugin's listeners share that time. */
  timeoutMs?: number;
  /** Any value. Host functions that the listeners reach read it as `this.context`. */
  context?: unknown;
}

export interface CollectOptions<Value = Unchecked> extends EmitOptions {
  /** Gets each listener's result. Once this function returns true, no further listener is called. */
  until?(value: Value): unknown;
}

export const EMIT_OPTIONS: OptionNames<EmitOptions> = { timeoutMs: true, context: true };
export const COLLECT_OPTIONS: OptionNames<CollectOptions> = { ...EMIT_OPTIONS, until: true };

/** An event on its way to listeners. */
interface Delivery {
  readonly chain: EventChain;
  readonly event: HostEvent;
  readonly audience: Audience;
  readonly data: unknown;
  readonly options: EmitOptions | undefined;
}

const UNREGISTERED = new HostEvent();

/** Carries events to the plugins' listeners, in plugin order. */
export class Events {
  readonly #registry: Registry;
  readonly #notices: Notices;
  readonly #host: HostContext;
  readonly #log: Settings['log'];
  readonly #index = new ListenerIndex<Runtime>();
  /** The entry of each runtime that can listen. */
  readonly #entries = new WeakMap<Runtime, Entry>();
  /** Those that may still be starting. An event is held for new code even before that code listens to it. */
  readonly #starting = new Set<Runtime>();
  /** The runtimes that have a listener which has waited. */
  readonly #haveWaited = new WeakSet<Runtime>();
  /**
   * Native code cannot be followed across an `await`. While one of its listeners waits, its events are charged to
   * that listener's allowance, but not to its depth: they may have nothing to do with it.
   */
  readonly #awaited = new WeakMap<Runtime, EventChain>();

  constructor(registry: Registry, notices: Notices, host: HostContext, log: Settings['log']) {
    this.#registry = registry;
    this.#notices = notices;
    this.#host = host;
    this.#log = log;
  }

  /** Gives a runtime that is starting its means to listen. */
  connect(entry: Entry, runtime: Runtime): Listeners<Runtime> {
    this.#entries.set(runtime, entry);
    this.#starting.add(runtime);
    runtime.disposables.add(() => () => void this.#starting.delete(runtime));
    return new Listeners(runtime, this.#index, this.#host);
  }

  /** If a plugin is the `emitter`, the host's listeners hear of it too. */
  emit(event: string, given: unknown, emitter?: Runtime, options?: EmitOptions): void {
    if (options) checkOptions("emit's ", { timeoutMs: options.timeoutMs }, { timeoutMs: POSITIVE });
    const delivery = this.#begin(event, given, options, emitter);
    const { data, audience } = delivery;
    if (emitter) checkCanLend();
    const restoreGroup = emitter?.restoreGroup;
    if (emitter) this.#notices.send('event', { bundle: emitter.bundle, event, data: inexact(data) });
    if (audience.isEmpty && this.#starting.size === 0) return;
    let size: number | undefined;
    for (const entry of this.#entriesFor(audience)) {
      const runtime = restoreGroup ? restoreGroup.runtimes.get(entry) : (entry.runtime ?? entry.starting);
      if (!runtime || (!entry.gate && !audience.listenersOf(runtime))) continue;
      try {
        if (emitter && runtime !== emitter) {
          size ??= sizeOf([data], runtime.classes);
          checkRoom(runtime, size, () => `the event ${quote(event)} from ${emitter.bundle}`);
        }
        let own =
          emitter && !runtime.hasOptedIn
            ? { ...delivery, data: withinReach(data, emitter, runtime, 'api.emit', 2) }
            : delivery;
        // A plugin's event carries its context only to its own listeners.
        if (runtime === emitter) own = { ...own, options: withContext(emitter.tracker.context) };
        lendTo(runtime, () => (restoreGroup ? this.#notify(runtime, own) : this.#tell(entry, own)));
      } catch (error) {
        runtime.logFailure(error);
      }
    }
  }

  /** Gives each listener's answer. With `canWait` it gives a promise of them, having awaited each listener in turn. */
  collect(
    event: string,
    data: unknown,
    canWait: boolean,
    options: CollectOptions = {},
  ): Answer<unknown>[] | Promise<Answer<unknown>[]> {
    checkOptions("collect's ", options, { timeoutMs: POSITIVE, until: FUNCTION, context: () => true });
    const asking = this.#askAll(this.#begin(event, data, options), canWait, options);
    const next = (answer?: unknown): Answer<unknown>[] | Promise<Answer<unknown>[]> => {
      const step = asking.next(answer);
      return step.done ? step.value : step.value.then(next);
    };
    return next();
  }

  #begin(name: string, given: unknown, options: EmitOptions | undefined, emitter?: Runtime): Delivery {
    expectName(name, "an event's name");
    const event = this.#host.events.get(name) ?? UNREGISTERED;
    const sent = emitter ? admit(name, event, given, emitter) : given;
    const data = event.data ? event.data.inputs([inexact(sent)], emitter?.hasTables)[0] : sent;
    const chain = extend(runningCall()?.chain ?? (emitter && this.#awaited.get(emitter)), name);
    const audience = new Audience(this.#index, name, event, inexact(data), this.#logFilterFailure);
    const { timeoutMs, context } = options ?? {};
    const isPlain = timeoutMs === undefined && context === undefined;
    return { chain, event, audience, data, options: isPlain ? undefined : { timeoutMs, context } };
  }

  readonly #logFilterFailure = (event: string, key: string, cause: unknown): void => {
    const message = `The filter ${key} of the event ${quote(event)} failed, so no listener that uses it was called: ${messageOf(cause)}. Have it take all data that the event's type allows.`;
    this.#log.error(new PluginError('BAD_CONFIG', message, { cause }));
  };

  /** The plugins that may want an event, in plugin order. */
  *#entriesFor(audience: Audience): Generator<Entry> {
    const registry = this.#registry;
    const { order } = registry;
    const { additions } = this.#index;
    const ranks: number[] = [];
    for (const runtime of audience.runtimes) ranks.push(registry.rankOf(this.#entries.get(runtime) as Entry));
    if (this.#starting.size > 0) for (const entry of this.#startingEntries()) ranks.push(registry.rankOf(entry));
    if (ranks.length > 1) ranks.sort((a, b) => a - b);
    let last = -1;
    for (const rank of ranks) {
      if (rank === last) continue;
      last = rank;
      yield order[rank];
      // A listener has been added meanwhile, so any later plugin may want the event now.
      if (this.#index.additions !== additions) return yield* order.slice(rank + 1);
    }
  }

  #startingEntries(): Entry[] {
    for (const runtime of this.#starting)
      if (this.#entries.get(runtime)?.starting !== runtime) this.#starting.delete(runtime);
    return Array.from(this.#starting, (runtime) => this.#entries.get(runtime) as Entry);
  }

  /** Yields each promise that has to be awaited, and is handed its value. */
  *#askAll(
    delivery: Delivery,
    canWait: boolean,
    { until }: CollectOptions,
  ): Generator<Promise<unknown>, Answer<unknown>[], Unchecked> {
    const { chain, event, audience, data, options } = delivery;
    const answers: Answer<unknown>[] = [];
    const outer = runningCall();
    for (const entry of this.#entriesFor(audience)) {
      if (entry.gate?.stops(canWait) && entry.runtime && audience.listenersOf(entry.runtime)) {
        const { bundle, gate } = entry;
        const held = answerOf(bundle, () =>
          gate.hold(listenerName(chain.event), canWait, options, () => {}, 'listener'),
        );
        const waited: Answer<unknown> = isPromise(held) ? yield held : held;
        if (!waited.ok && answers.push(waited)) continue;
      }
      const runtime = entry.runtime ?? entry.starting;
      const listeners = runtime && audience.listenersOf(runtime);
      if (!listeners) continue;
      const prepare = shareLimit(chain, (call) => call.answerTo(event.asked));
      for (const listener of listeners) {
        if (!listener.isActive) continue;
        const callee = calleeOf(listener, event, event.answer);
        const given = answerOf(runtime.bundle, () =>
          lendTo(runtime, () => callee.invoke([data], canWait, options, prepare)),
        );
        if (isPromise(given) && outer && outer.runner !== runtime) outer.budget.awaitCallback(given, runtime);
        const answer: Answer<unknown> = isPromise(given) ? yield given : given;
        answers.push(answer);
        if (answer.ok && until?.(answer.value)) return answers;
      }
    }
    return answers;
  }

  #tell(entry: Entry, delivery: Delivery): void {
    const runtime = entry.runtime ?? entry.starting;
    if (!runtime) return;
    if (entry.gate?.stops(this.#haveWaited.has(runtime))) {
      if (delivery.audience.listenersOf(runtime) || entry.starting) this.#hold(entry, entry.gate, runtime, delivery);
    } else this.#notify(runtime, delivery);
  }

  #notify(runtime: Runtime, { chain, event, audience, data, options }: Delivery): void {
    const prepare = shareLimit(chain, (call) => call.cross(event.told));
    const args = [runtime.isExact ? data : inexact(data)];
    for (const listener of audience.listenersOf(runtime) ?? [])
      if (listener.isActive && calleeOf(listener, event).notify(args, options, prepare)) this.#follow(runtime, chain);
  }

  #follow(runtime: Runtime, chain: EventChain): void {
    this.#haveWaited.add(runtime);
    if (runtime.stopsOnTime) return;
    // Only a chain that keeps the event loop from turning is followed: anything slower does no harm.
    if (!this.#awaited.has(runtime)) onNextTurn(() => this.#awaited.delete(runtime));
    this.#awaited.set(runtime, { ...chain, cause: undefined, depth: 1 });
  }

  #hold(entry: Entry, gate: ReloadGate, { log, classes }: Runtime, delivery: Delivery): void {
    const walk = new ValueWalk('api.emit', undefined, delivery.event.told);
    walk.position = 1;
    delivery.audience.fixValues();
    let { data } = delivery;
    try {
      data = copyValue(data, walk, classes);
    } catch {
      // Not a value that can be copied, so it comes from trusted code and is passed on as it is.
    }
    const missed = `it missed the event ${quote(delivery.chain.event)}: too many arrived during its reload. Make its hooks quicker.`;
    if (gate.reserve(walk.size)) gate.defer(() => this.#tell(entry, { ...delivery, data }));
    else log.write('warn', missed);
  }
}

/** Refuses what a plugin may not emit. Gives the data, with callbacks in place of native code's functions. */
function admit(name: string, event: HostEvent, data: unknown, emitter: Runtime): unknown {
  if (event.isFromHost) {
    const message = `only the host may emit the event ${quote(name)}. Give the plugin's own event another name.`;
    throw new PluginError('PERMISSION_DENIED', message);
  }
  if (event.data?.hasFunctions) return emitter.nativeFunctions.give(data, 'keep');
  if (emitter.isNative || !hasFunction(data)) return data;
  // The copy fails at the function, and says where that is.
  const walk = new ValueWalk('api.emit', undefined, UNREGISTERED.told);
  walk.position = 2;
  return copyValue(data, walk, emitter.classes);
}

/** For a value that was copied out of a sandbox, which has no cycle. */
function hasFunction(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return typeof value === 'function';
  if (Array.isArray(value)) return value.some(hasFunction);
  if (!isPlainObject(value)) return (isMap(value) || isSet(value)) && [...value].some(hasFunction);
  for (const key in value) if (hasFunction(value[key])) return true;
  return false;
}

function calleeOf({ owner, name, callback }: Listener<Runtime>, event: HostEvent, answer?: Checks): Callee {
  const converts = owner.isNative && (event.data?.hasFunctions || answer?.hasFunctions);
  const code = converts ? withCallbacks(callback, owner.nativeFunctions) : callback;
  return new Callee(owner, name, code, answer, 'listener');
}

/** All of one plugin's listeners for an event share one time limit. */
function shareLimit(chain: EventChain, prepare: (call: ActiveCall) => void): (call: ActiveCall) => void {
  const start = threadTime.now();
  return (call) => {
    call.chain = chain;
    call.budget.backdate(start);
    prepare(call);
  };
}

function answerOf(bundle: Bundle, ask: () => unknown): Answer<unknown> | Promise<Answer<unknown>> {
  const succeeded = (value: unknown): Answer<unknown> => ({ bundle, ok: true, value });
  const failed = (error: unknown): Answer<unknown> => ({ bundle, ok: false, error: error as PluginError });
  try {
    const result = ask();
    return isPromise(result) ? result.then(succeeded, failed) : succeeded(result);
  } catch (error) {
    return failed(error);
  }
}
