import { expectName } from '../../api/arguments.js';
import type { Bundle } from '../../contract/bundle.js';
import type { PluginError } from '../../contract/errors.js';
import { checkOptions, FUNCTION, type OptionNames, POSITIVE } from '../../contract/options.js';
import type { Answer } from '../../contract/request.js';
import { quote } from '../../contract/text.js';
import { copyValue, inexact } from '../../contract/values/kinds.js';
import type { Signature, Unchecked } from '../../contract/values/types.js';
import { isPromise, ValueWalk } from '../../contract/values/values.js';
import { onNextTurn } from '../../platform/time/event-loop.js';
import { threadTime } from '../calls/budget.js';
import { type ActiveCall, checkCanLend, lendTo, runningCall } from '../calls/call.js';
import { Callee } from '../calls/callee.js';
import { type EventChain, extend } from '../calls/event-chain.js';
import { withinReach } from '../calls/plugin-to-plugin.js';
import type { ReloadGate } from '../calls/reload-gate.js';
import { checkRoom, sizeOf } from '../calls/room-check.js';
import type { Runtime } from '../calls/runtime.js';
import type { Entry } from '../catalogue/entry.js';
import type { Registry } from '../catalogue/registry.js';
import type { Notices } from './notices.js';

export interface EmitOptions {
  /** Replaces each plugin's time limit for this event. All of one plugin's listeners share that time. */
  timeoutMs?: number;
}

export interface CollectOptions extends EmitOptions {
  /** Gets each listener's result. Once this function returns true, no further listener is called. */
  until?(value: Unchecked): unknown;
}

export const EMIT_OPTIONS: OptionNames<EmitOptions> = { timeoutMs: true };
export const COLLECT_OPTIONS: OptionNames<CollectOptions> = { ...EMIT_OPTIONS, until: true };

/** An event on its way to listeners. */
interface Delivery {
  readonly chain: EventChain;
  readonly data: unknown;
  readonly options: EmitOptions | undefined;
}

const TOLD: Signature = { crossing: 'event' };
const ASKED: Signature = { output: 'any' };

/** Carries events to the plugins' listeners, in plugin order. */
export class Events {
  readonly #registry: Registry;
  readonly #notices: Notices;
  /** The runtimes that have a listener which has waited. */
  readonly #haveWaited = new WeakSet<Runtime>();
  /**
   * Native code cannot be followed across an `await`. While one of its listeners waits, its events are charged to
   * that listener's allowance, but not to its depth: they may have nothing to do with it.
   */
  readonly #awaited = new WeakMap<Runtime, EventChain>();

  constructor(registry: Registry, notices: Notices) {
    this.#registry = registry;
    this.#notices = notices;
  }

  /** If a plugin is the `emitter`, the host's listeners hear of it too. */
  emit(event: string, data: unknown, emitter?: Runtime, options?: EmitOptions): void {
    if (options) checkOptions("emit's ", { timeoutMs: options.timeoutMs }, { timeoutMs: POSITIVE });
    const delivery = this.#begin(event, data, options, emitter);
    if (emitter) checkCanLend();
    const restoreGroup = emitter?.restoreGroup;
    if (emitter) this.#notices.send('event', { bundle: emitter.bundle, event, data: inexact(data) });
    let size: number | undefined;
    for (const entry of this.#registry.order) {
      const runtime = restoreGroup ? restoreGroup.runtimes.get(entry) : (entry.runtime ?? entry.starting);
      if (!runtime || (!entry.gate && !runtime.listeners.of(event))) continue;
      try {
        if (emitter && runtime !== emitter) {
          size ??= sizeOf([data], runtime.classes);
          checkRoom(runtime, size, () => `the event ${quote(event)} from ${emitter.bundle}`);
        }
        const own =
          emitter && !runtime.hasOptedIn
            ? { ...delivery, data: withinReach(data, emitter, runtime, 'api.emit', 2) }
            : delivery;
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
    checkOptions("collect's ", options, { timeoutMs: POSITIVE, until: FUNCTION });
    const asking = this.#askAll(this.#begin(event, data, options), canWait, options);
    const next = (answer?: unknown): Answer<unknown>[] | Promise<Answer<unknown>[]> => {
      const step = asking.next(answer);
      return step.done ? step.value : step.value.then(next);
    };
    return next();
  }

  #begin(event: string, data: unknown, options: EmitOptions | undefined, emitter?: Runtime): Delivery {
    expectName(event, "an event's name");
    const chain = extend(runningCall()?.chain ?? (emitter && this.#awaited.get(emitter)), event);
    const timeoutMs = options?.timeoutMs;
    return { chain, data, options: timeoutMs === undefined ? undefined : { timeoutMs } };
  }

  /** Yields each promise that has to be awaited, and is handed its value. */
  *#askAll(
    { chain, data, options }: Delivery,
    canWait: boolean,
    { until }: CollectOptions,
  ): Generator<Promise<unknown>, Answer<unknown>[], Unchecked> {
    const answers: Answer<unknown>[] = [];
    const outer = runningCall();
    for (const entry of this.#registry.order) {
      if (entry.gate?.stops(canWait) && entry.runtime?.listeners.of(chain.event)) {
        const { bundle, gate } = entry;
        const held = answerOf(bundle, () => gate.hold(nameOf(chain), canWait, options, () => {}, 'listener'));
        const waited: Answer<unknown> = isPromise(held) ? yield held : held;
        if (!waited.ok && answers.push(waited)) continue;
      }
      const runtime = entry.runtime ?? entry.starting;
      if (!runtime?.listeners.of(chain.event)) continue;
      const prepare = shareLimit(chain, (call) => call.answerTo(ASKED));
      for (const callee of listenersOf(runtime, chain)) {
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
      if (runtime.listeners.of(delivery.chain.event) || entry.starting)
        this.#hold(entry, entry.gate, runtime, delivery);
    } else this.#notify(runtime, delivery);
  }

  #notify(runtime: Runtime, { chain, data, options }: Delivery): void {
    const prepare = shareLimit(chain, (call) => call.cross(TOLD));
    for (const callee of listenersOf(runtime, chain))
      if (callee.notify([runtime.isExact ? data : inexact(data)], options, prepare)) this.#follow(runtime, chain);
  }

  #follow(runtime: Runtime, chain: EventChain): void {
    this.#haveWaited.add(runtime);
    if (runtime.stopsOnTime) return;
    // Only a chain that keeps the event loop from turning is followed: anything slower does no harm.
    if (!this.#awaited.has(runtime)) onNextTurn(() => this.#awaited.delete(runtime));
    this.#awaited.set(runtime, { ...chain, cause: undefined, depth: 1 });
  }

  #hold(entry: Entry, gate: ReloadGate, { log, classes }: Runtime, delivery: Delivery): void {
    const walk = new ValueWalk('api.emit', undefined, TOLD);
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

const nameOf = ({ event }: EventChain): string => `its listener for ${quote(event)}`;

/** Those that it has now, less any that are removed before their turn. */
function* listenersOf(runtime: Runtime, chain: EventChain): Generator<Callee> {
  const listeners = runtime.listeners.of(chain.event);
  for (const listener of [...(listeners ?? [])])
    if (listeners?.has(listener)) yield new Callee(runtime, nameOf(chain), listener.callback, undefined, 'listener');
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
