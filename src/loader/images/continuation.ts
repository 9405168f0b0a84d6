import type { ClassTable } from '../../api/classes/class-table.js';
import { PluginError } from '../../contract/errors.js';
import { damaged, FINITE, NO_SCOPE } from '../../contract/images/codecs.js';
import { clip, printable } from '../../contract/text.js';
import { copyValue } from '../../contract/values/kinds.js';
import type { AnyFunction } from '../../contract/values/types.js';
import { ValueWalk } from '../../contract/values/values.js';
import type { HostBindings } from '../../sandbox/bindings.js';
import type { ImagedKit } from '../../sandbox/images/image-bindings.js';
import type { LiveCallback } from '../../sandbox/references/callback-refs.js';
import { ActiveCall } from '../calls/call.js';
import { handOver } from '../calls/explain.js';
import type { Runtime } from '../calls/runtime.js';
import type { HostContext } from '../services/host-context.js';
import { Imaging } from '../services/imaging.js';
import type { RecordedCall } from '../services/recorder.js';
import { configDigest } from './conditions.js';
import type { Records } from './records.js';
import type { Owner, ReferenceReader } from './reference-reader.js';

const MAX_NAME = 200;

/**
 * Makes again what the host kept for one plugin, whose engine has its memory back. Each registration goes through the
 * plugin's own `api`, so it meets the checks and the quotas that it met the first time.
 */
export class Continuation implements Owner {
  readonly runtime: Runtime;
  readonly records: Records;
  readonly #imaging: Imaging;
  readonly #references: ReferenceReader;
  readonly #callbacks: LiveCallback[];
  readonly #removers: AnyFunction[] = [];
  readonly #replayed = new Map<number, RecordedCall>();
  readonly #sleeps = new Map<number | undefined, Promise<void>>();
  readonly #aborts: (() => void)[] = [];
  readonly #begunAt: number;

  constructor(runtime: Runtime, records: Records, references: ReferenceReader) {
    this.runtime = runtime;
    this.records = records;
    this.#imaging = Imaging.of(runtime) as Imaging;
    this.#references = references;
    this.#begunAt = runtime.timers.now();
    this.#imaging.kitData = undefined;
    runtime.continueAt(records.memoryAtStart);
    runtime.timers.continueAfter(records.lastTimer);
    const keys = new Set<unknown>();
    this.#callbacks = records.callbacks.map(({ key: stored, kept: data, ...holders }) => {
      const kept = this.#kit.readKept(data, stored === undefined);
      const key = stored === true ? kept.ref : stored;
      if (key !== undefined && keys.size === keys.add(key).size) damaged('two callbacks for one function');
      const live = this.#bindings.callbacks.adopt(key, kept);
      live.ref.setHolders(holders);
      return live;
    });
  }

  callback(index: number): AnyFunction {
    const live = this.#callbacks[index];
    return live?.key === undefined ? damaged('a callback that it lacks') : live.callback;
  }

  remover(index: number): AnyFunction | undefined {
    return this.#removers[index];
  }

  resultPart(index: number, position: number): object | undefined {
    return this.#replayed.get(index)?.parts[position];
  }

  spentUndo(): AnyFunction {
    return this.#imaging.recorder.spentUndo();
  }

  /** Reads and checks a replay's arguments. Gives the function that makes the call. */
  prepareReplay({ functions }: HostContext, index: number): () => void {
    const { name, object: reference, args: bytes, undone } = this.records.replays[index];
    const { classes } = this.runtime;
    const object = reference === undefined ? undefined : this.#references.resolve(reference);
    const known = object && (classes as ClassTable).classOf(object);
    const method = known && this.#bindings.membersOf(known).find((each) => each.kind === 'call' && each.name === name);
    const signature = object ? method?.signature : functions.get(name)?.checks.signature;
    const given = this.#references.decode(bytes, 'a replay');
    if (!signature?.replay || !Array.isArray(given)) damaged('a call that cannot be replayed');
    const walk = new ValueWalk(name, undefined, signature);
    const args = given.map((value, at) => {
      walk.position = at + 1;
      return copyValue(value, walk, classes);
    });
    return () => {
      const { api, recorder } = this.#imaging;
      const call = recorder.recordOf(() => (method ? method.run(object, args) : api.host[name](...args)));
      for (const position of undone) call.undos[position]?.();
      this.#replayed.set(index, call);
    };
  }

  listen(): void {
    for (const { event, callback, filter } of this.records.listeners) {
      const given = filter && this.#references.decode(filter, 'a filter');
      this.#removers.push(this.#imaging.api.on(event, this.#listener(callback), given as never));
    }
  }

  contribute(): void {
    for (const { point, item } of this.records.contributions)
      this.#imaging.api.contribute(point, this.#references.decode(item, 'a contribution') as never);
  }

  /** The timer does not run before `begin`. */
  setTimer({ id, dueAt, delay, repeats, callback }: Records['timers'][number]): void {
    const { api } = this.#imaging;
    const { timers } = this.runtime;
    const { savedAt, lastTimer } = this.records;
    if (id > lastTimer || timers.has(id) || (repeats && callback === undefined)) damaged('a timer that is not valid');
    timers.hold(id, FINITE.read(dueAt + (this.#begunAt - savedAt), NO_SCOPE), () => {
      if (callback === undefined) this.#sleeps.set(id, api.sleep(delay));
      else (repeats ? api.setInterval : api.setTimeout)(this.#listener(callback), delay);
    });
  }

  /** Gives the guest its objects, its functions and its waits. */
  link(): void {
    this.#imaging.kit?.link(this.records.kit, (reference) => this.#references.resolve(reference));
    for (const { name, timer, note } of this.records.waits) {
      const promise = timer === undefined ? this.#abortedWait() : this.#sleeps.get(timer);
      this.#sleeps.delete(timer);
      const call = new ActiveCall(this.runtime, printable(clip(name, MAX_NAME)));
      this.#kit.continueWait(call, promise ?? damaged('a sleep without a timer'), note);
    }
  }

  /** Call this when every plugin is linked. It may run the plugin's code. */
  async settle(): Promise<void> {
    const { runtime } = this;
    const { config } = runtime;
    if (configDigest(config) === this.records.config) return;
    await runtime.configure(config);
    await runtime.hook('onConfig', config);
  }

  /** The plugin serves from now on. */
  begin(): void {
    const { timers } = this.runtime;
    timers.release(timers.now() - this.#begunAt);
    for (const abort of this.#aborts) abort();
    // A callback ends here unless the host or a continued plugin has it again.
    for (const { key, ref } of this.#callbacks) {
      if (key === undefined) continue;
      const isLost = ref.holders.timesKept > 0 && !this.#references.givenToHost.has(ref);
      if (isLost) ref.setHolders({ ...ref.holders, isWithHost: false, timesKept: 0 });
      ref.recount(0);
    }
  }

  get #bindings(): HostBindings {
    return this.runtime.bindings as HostBindings;
  }

  get #kit(): ImagedKit {
    return this.#imaging.kit ?? damaged('records that its engine does not have');
  }

  #listener(index: number): AnyFunction {
    const live = this.#callbacks[index];
    return live && live.key === undefined ? live.callback : damaged('a listener that it lacks');
  }

  #abortedWait(): Promise<never> {
    const { bundle } = this.runtime;
    const message = 'the host had not answered when the game was saved, so this wait has ended. Ask again.';
    return new Promise((_, reject) => {
      this.#aborts.push(() => reject(handOver(new PluginError('ABORTED', message, { bundle }))));
    });
  }
}
