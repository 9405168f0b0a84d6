import type { KnownClass } from '../../api/classes/known-class.js';
import { messageOf } from '../../contract/errors.js';
import { classKey } from '../../contract/images/codecs.js';
import { isSameType } from '../../contract/values/composites.js';
import { typedFunctionOf } from '../../contract/values/typed-functions.js';
import type { AnyFunction, Callback, FunctionType } from '../../contract/values/types.js';
import type { ValueWalk } from '../../contract/values/values.js';
import { type CallbackRef, callbackRefOf } from '../../sandbox/references/callback-refs.js';
import { typeOfCallback } from '../services/callbacks.js';
import type { HostContext } from '../services/host-context.js';
import { functionTypes } from '../services/host-digest.js';
import type { Recorder } from '../services/recorder.js';
import { encodeData } from './records.js';
import type { Reference } from './references.js';

/** Is told of what a restore cannot bring back. `walk` is there if that is part of a value. */
export type OnLoss = (what: string, walk?: ValueWalk) => void;

interface Written {
  readonly number: number;
  readonly loss: string | undefined;
}

/** Numbers the objects and functions of one save. One that several plugins hold comes back as one. */
export class ReferenceWriter {
  /** The callbacks that the host will have again after a restore. */
  readonly keptByHost = new Set<CallbackRef>();
  readonly #host: HostContext;
  readonly #table: Reference[] = [];
  readonly #written = new Map<object, Written>();
  readonly #sources = new Map<object, Reference>();
  readonly #recorders: Recorder[] = [];
  #types: [string, FunctionType][] | undefined;

  constructor(host: HostContext) {
    this.#host = host;
  }

  /** Says where a restore will find an object, a function, or the callback of a `CallbackRef`. */
  offer(value: object, source: Reference): void {
    if (!this.#sources.has(value)) this.#sources.set(value, source);
  }

  addRecorder(recorder: Recorder): void {
    this.#recorders.push(recorder);
  }

  numberOf(value: object, onLoss: OnLoss, walk?: ValueWalk): number {
    const written = this.#written.get(value) ?? this.#add(value);
    if (written.loss) onLoss(written.loss, walk);
    return written.number;
  }

  /** For a value that a restore hands to the host. */
  encode(value: unknown, subject: string, onLoss: OnLoss): Uint8Array {
    const { classes } = this.#host;
    return encodeData(value, subject, {
      classOf: (object) => classes.classOf(object),
      recordName: (record) => classes.classOf(record)?.name,
      identify: (part, walk) => {
        const ref = callbackRefOf(part);
        if (ref) this.keptByHost.add(ref);
        return { name: '', id: this.numberOf(part, onLoss, walk) };
      },
    });
  }

  finish(): Uint8Array | undefined {
    return this.#table.length > 0 ? encodeData(this.#table, "the save's objects") : undefined;
  }

  #add(value: object): Written {
    const [reference, loss] = typeof value === 'function' ? this.#function(value as AnyFunction) : this.#object(value);
    const written = { number: this.#table.push(reference) - 1, loss };
    this.#written.set(value, written);
    return written;
  }

  #object(object: object): [Reference, loss?: string] {
    const known = this.#host.classes.classOf(object) as KnownClass;
    const source = this.#sources.get(object);
    const { saved } = known;
    const name = classKey(known);
    if (!known.isValid(object)) return [{ class: name }];
    if (known.live) return [{ class: name }, 'live data that a sleeping script has borrowed'];
    const id = saved?.id(object);
    if (saved && ['string', 'number', 'bigint'].includes(typeof id)) return [{ ...source, class: saved.name, id }];
    return source ? [{ ...source, class: name }] : [{ class: name }, `an instance of ${name}, which has no id`];
  }

  #function(fn: AnyFunction): [Reference, loss?: string] {
    const ref = callbackRefOf(fn);
    if (ref) return this.#callback(fn as Callback, ref);
    const code = typedFunctionOf(fn)?.code ?? fn;
    const source = this.#sources.get(fn) ?? this.#sources.get(code);
    if (source) return [source];
    if (this.#recorders.some((recorder) => recorder.isUndo(code))) return [{ kind: 'spent' }];
    return [{}, "a function of the host's, which will end"];
  }

  #callback(callback: Callback, ref: CallbackRef): [Reference, loss?: string] {
    if (!callback.alive) return [{ ended: refusalOf(callback) }];
    const source = this.#sources.get(ref);
    if (!source) return [{}, 'a callback that will end'];
    const type = typeOfCallback(callback);
    if (!type) return [source];
    this.#types ??= [...functionTypes(this.#host)];
    const [name] = this.#types.find(([, other]) => isSameType(type, other)) ?? [];
    return name === undefined ? [{}, 'a callback that will end'] : [{ ...source, type: name }];
  }
}

/** A plugin may catch the error and keep its text, so that has to be the same after a restore. */
function refusalOf(ended: Callback): string | undefined {
  try {
    return void ended();
  } catch (error) {
    return messageOf(error);
  }
}
