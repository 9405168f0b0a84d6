import type { ClassTable } from '../../api/classes/class-table.js';
import type { Effect } from '../../api/effects.js';
import { noImage } from '../../contract/images/codecs.js';
import type { InstanceImage } from '../../contract/manager.js';
import { factsOf } from '../../contract/waits.js';
import type { HostBindings } from '../../sandbox/bindings.js';
import type { DescribedResume, ImagedKit } from '../../sandbox/images/image-bindings.js';
import type { LiveCallback } from '../../sandbox/references/callback-refs.js';
import type { Runtime } from '../calls/runtime.js';
import type { Imaging } from '../services/imaging.js';
import type { EffectOrigin, RecordedCall } from '../services/recorder.js';
import { configDigest } from './conditions.js';
import type { Records } from './records.js';
import type { OnLoss, ReferenceWriter } from './reference-writer.js';
import { ownerName } from './references.js';

/** A call that a restore makes again, with the positions of its effects that stand. */
interface Replay {
  readonly serial: number;
  readonly standing: Set<number>;
}

/** Writes one plugin's image. Whatever leaves the plugin without one is thrown, with the reason as its message. */
export class PluginWriter {
  /** What will not go on exactly, although it has an image. */
  readonly losses = new Set<string>();
  readonly #runtime: Runtime;
  readonly #imaging: Imaging;
  readonly #references: ReferenceWriter;
  readonly #replays = new Map<RecordedCall, Replay>();
  readonly #callbacks: readonly LiveCallback[];
  readonly #indexes: ReadonlyMap<object, number>;
  readonly #instanceImage: InstanceImage;
  readonly #onLoss: OnLoss = (what) => this.losses.add(`it holds ${what}`);

  constructor(runtime: Runtime, imaging: Imaging, references: ReferenceWriter) {
    this.#runtime = runtime;
    this.#imaging = imaging;
    this.#references = references;
    for (const effect of runtime.effects.capture().effects) this.#addEffect(effect);
    this.#callbacks = (runtime.bindings as HostBindings).callbacks.list();
    this.#indexes = new Map(this.#callbacks.map(({ callback }, index) => [callback, index]));
    this.#instanceImage =
      runtime.withoutTraps(() => runtime.instance?.image?.()) ?? noImage('its engine has no way to copy it');
    this.#offerSources();
  }

  get memory(): Uint8Array {
    return this.#instanceImage.memory;
  }

  /** The numbers that order its timers and its replays among those of all plugins. */
  get serials(): number[] {
    return [...this.#runtime.timers.list(), ...this.#replays.values()].map(({ serial }) => serial);
  }

  /** Call this when every plugin's writer has been made. `orderOf` ranks the `serials`. */
  write(orderOf: (serial: number) => number): Records {
    const { config, memoryAtStart, timers } = this.#runtime;
    const { kit, recorder } = this.#imaging;
    return {
      engine: this.#instanceImage.data,
      kit: kit?.write((value) => this.#references.numberOf(value, this.#onLoss)),
      config: configDigest(config),
      memoryAtStart,
      savedAt: timers.now(),
      lastTimer: timers.lastId,
      callbacks: this.#callbacks.map((live) => this.#callback(live)),
      listeners: Array.from(recorder.listeners, ({ event, callback, filter }) => ({
        event,
        callback: this.#indexOf(callback),
        filter: filter === undefined ? undefined : this.#encode(filter, 'a filter'),
      })),
      timers: timers.list().map(({ id, serial, dueAt, delay, repeats, callback }) => ({
        id,
        order: orderOf(serial),
        dueAt,
        delay,
        repeats,
        callback: callback && this.#indexOf(callback),
      })),
      waits: this.#waits(),
      replays: Array.from(this.#replays, ([call, replay]) => this.#replay(call, replay, orderOf)),
      contributions: Array.from(recorder.contributions, ({ point, item }) => ({
        point,
        item: this.#encode(item, 'api.contribute'),
      })),
    };
  }

  /** Call this when all that the host gets back has been written. */
  noteEndingCallbacks(): void {
    const { keptByHost } = this.#references;
    if (this.#callbacks.some(({ key, ref }) => key !== undefined && ref.holders.timesKept > 0 && !keptByHost.has(ref)))
      this.losses.add(
        'the host holds a callback of it that will end, since no effect, contribution or extra holds that',
      );
  }

  #addEffect({ origin, serial, key }: Effect): void {
    const { call, position } = origin as EffectOrigin;
    // The wait is going to be aborted.
    if (call?.isWaiting) return;
    if (!call?.args)
      noImage(`its effect${key === undefined ? '' : ` ${key}`} is from a host function without replay: true`);
    const replay = this.#replays.get(call) ?? { serial, standing: new Set() };
    replay.standing.add(position);
    this.#replays.set(call, replay);
  }

  #offerSources(): void {
    const references = this.#references;
    const { recorder, names } = this.#imaging;
    const owner = ownerName(this.#runtime.bundle);
    references.addRecorder(recorder);
    for (const [name, objects] of names.objects)
      for (const [index, object] of objects.entries()) references.offer(object, { kind: 'value', owner: name, index });
    for (const [index, { ref }] of this.#callbacks.entries()) references.offer(ref, { kind: 'callback', owner, index });
    for (const [index, { remove }] of [...recorder.listeners].entries())
      references.offer(remove, { kind: 'listener', owner, index });
    for (const [index, { parts }] of [...this.#replays.keys()].entries())
      for (const [position, part] of parts.entries())
        references.offer(part, { kind: 'result', owner, index, position });
  }

  #callback({ key, ref }: LiveCallback): Records['callbacks'][number] {
    const kit: ImagedKit = this.#imaging.kit ?? noImage('its manager makes callbacks without an EngineKit');
    const kept = ref.kept ?? noImage('one of its callbacks is ending');
    const isPlain = key === undefined || typeof key === 'number' || typeof key === 'string';
    if (!isPlain && key !== kept.ref) noImage('its engine names functions in a way that cannot be stored');
    return { key: isPlain ? key : true, kept: kit.writeKept(kept), ...ref.holders };
  }

  #indexOf(listener: object): number {
    return this.#indexes.get(listener) ?? noImage("one of its listeners or timers is its manager's own function");
  }

  #waits(): Records['waits'] {
    const { waiting, timers } = this.#runtime;
    const armed = new Set(timers.list().map(({ id }) => id));
    return Array.from(waiting.waits, ({ name, promise, resume }) => {
      const { describe } = resume as DescribedResume;
      if (!describe) noImage(`it waits in ${name}, and its engine cannot store that`);
      const id = factsOf(promise).sleep?.id;
      const timer = id !== undefined && armed.has(id) ? id : undefined;
      if (timer === undefined) this.losses.add(`it waits for the host in ${name}, and will get ABORTED from that wait`);
      return { name, timer, note: describe() };
    });
  }

  #replay(
    call: RecordedCall,
    { serial, standing }: Replay,
    orderOf: (serial: number) => number,
  ): Records['replays'][number] {
    const { name, args, undos } = call;
    const object = call.object as object | undefined;
    const refuse = (what: string): never => noImage(`its effect is from the method ${name} of ${what}`);
    if (object && !(this.#runtime.classes as ClassTable).isValid(object)) refuse('an object that no longer exists');
    return {
      order: orderOf(serial),
      name,
      object: object && this.#references.numberOf(object, refuse),
      args: this.#encode(args, name),
      undone: [...undos.keys()].filter((position) => !standing.has(position)),
    };
  }

  #encode(value: unknown, subject: string): Uint8Array {
    return this.#references.encode(value, subject, this.#onLoss);
  }
}
