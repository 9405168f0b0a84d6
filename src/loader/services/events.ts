import { expectName } from '../../api/arguments.js';
import { PluginError } from '../../contract/errors.js';
import { quote } from '../../contract/text.js';
import { copyValue, ValueWalk } from '../../contract/values.js';
import { onNextTurn } from '../../platform/timers.js';
import { threadTime } from '../calls/budget.js';
import { type ActiveCall, runningCall } from '../calls/call.js';
import { Callee } from '../calls/callee.js';
import { type EventChain, extend } from '../calls/event-chain.js';
import type { ReloadGate } from '../calls/reload-gate.js';
import { checkRoom, sizeOf } from '../calls/room-check.js';
import type { Runtime } from '../calls/runtime.js';
import type { Dependent, Entry } from '../catalogue/entry.js';
import type { Registry } from '../catalogue/registry.js';
import type { Notices } from './notices.js';

/** Carries events to the plugins' listeners. */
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

  /** Delivers an event in plugin order and, if a plugin emitted it, to the host's listeners. */
  emit(event: string, data: unknown, from?: Pick<Dependent, 'entry' | 'runtime'>): void {
    expectName(event, "an event's name");
    const emitter = from?.runtime;
    const call = emitter && runningCall(emitter);
    const chain = extend(runningCall()?.chain ?? (emitter && this.#awaited.get(emitter)), event);
    if (call && emitter.stopsOnTime && !call.budget.canLend) {
      const message = `listeners have taken more than ${call.timeoutMs} ms for the events of one call. Emit fewer, or spread them over several calls.`;
      throw new PluginError('LIMIT_EXCEEDED', message);
    }
    if (emitter) this.#notices.send('event', { bundle: emitter.bundle, event, data });
    let size: number | undefined;
    for (const entry of this.#registry.order) {
      const runtime = entry.runtime ?? entry.starting;
      if (!runtime || (!entry.gate && !runtime.listeners.of(event))) continue;
      const deliver = (): void => this.#deliver(entry, chain, data);
      if (!from || entry === from.entry) deliver();
      else {
        try {
          size ??= sizeOf([data]);
          checkRoom(runtime, size, () => `the event ${quote(event)} from ${from.runtime.bundle}`);
          if (call) call.budget.lend(deliver);
          else deliver();
        } catch (error) {
          runtime.logFailure(error);
        }
      }
    }
  }

  #deliver(entry: Entry, chain: EventChain, data: unknown): void {
    const runtime = entry.runtime ?? entry.starting;
    if (!runtime) return;
    const listeners = runtime.listeners.of(chain.event);
    if (entry.gate?.stops(this.#haveWaited.has(runtime))) {
      if (listeners || entry.starting) this.#hold(entry, entry.gate, runtime, chain, data);
      return;
    }
    // All of one plugin's listeners for an event share one time limit.
    const start = threadTime.now();
    const prepare = (call: ActiveCall): void => {
      call.chain = chain;
      call.budget.backdate(start);
    };
    for (const listener of [...(listeners ?? [])]) {
      const callee = new Callee(runtime, `its listener for ${quote(chain.event)}`, listener.callback);
      if (listeners?.has(listener) && callee.notify([data], prepare)) this.#follow(runtime, chain);
    }
  }

  #follow(runtime: Runtime, chain: EventChain): void {
    this.#haveWaited.add(runtime);
    if (runtime.stopsOnTime) return;
    // Only a chain that keeps the event loop from turning is followed: anything slower does no harm.
    if (!this.#awaited.has(runtime)) onNextTurn(() => this.#awaited.delete(runtime));
    this.#awaited.set(runtime, { ...chain, cause: undefined, depth: 1 });
  }

  #hold(entry: Entry, gate: ReloadGate, { log }: Runtime, chain: EventChain, data: unknown): void {
    const walk = new ValueWalk('api.emit');
    let kept = data;
    try {
      kept = copyValue(data, walk);
    } catch {
      // Not a value that can be copied, so it comes from trusted code and is passed on as it is.
    }
    const missed = `it missed the event ${quote(chain.event)}: too many arrived during its reload. Make its hooks quicker.`;
    if (gate.reserve(walk.size)) gate.defer(() => this.#deliver(entry, chain, kept));
    else log.write('warn', missed);
  }
}
