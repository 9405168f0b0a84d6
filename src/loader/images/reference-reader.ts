import { PluginError } from '../../contract/errors.js';
import { COUNT, damaged, NO_SCOPE } from '../../contract/images/codecs.js';
import { clip, printable } from '../../contract/text.js';
import { compileCheck } from '../../contract/values/checks.js';
import type { AnyFunction, FunctionType } from '../../contract/values/types.js';
import { type CallbackRef, CallbackRefs, callbackRefOf } from '../../sandbox/references/callback-refs.js';
import { handOver } from '../calls/explain.js';
import type { HostContext } from '../services/host-context.js';
import { functionTypes, type NamesDigest, namesDigest } from '../services/host-digest.js';
import { decodeData } from './records.js';
import { REFERENCE, type Reference } from './references.js';

const MAX_MESSAGE = 1000;
const ENDED =
  'a function can no longer be called, since it did not outlast a restore. A plugin can ask api.valid first, and a host callback.alive.';

/** What a continued plugin has made again so far. */
export interface Owner {
  callback(index: number): AnyFunction;
  remover(index: number): AnyFunction | undefined;
  resultPart(index: number, position: number): object | undefined;
  spentUndo(): AnyFunction;
}

/** Turns the numbers of a `ReferenceWriter` back into objects and functions. */
export class ReferenceReader {
  /** The plugins that continue, by `ownerName`. */
  readonly owners = new Map<string, Owner>();
  /** The callbacks in the values that have been decoded. */
  readonly givenToHost = new Set<CallbackRef | undefined>();
  readonly #host: HostContext;
  readonly #table: readonly unknown[];
  /** What stands for each reference that no continued plugin has made again. */
  readonly #others = new Map<number, object>();
  #values: NamesDigest['objects'] | undefined;
  #types: Map<string, FunctionType> | undefined;

  constructor(host: HostContext, bytes: Uint8Array | undefined) {
    const table = bytes ? decodeData(bytes, "the save's objects") : [];
    this.#host = host;
    this.#table = Array.isArray(table) ? table : damaged('a table of objects that is not valid');
  }

  resolve(number: number): object {
    const reference = REFERENCE.read(this.#table[number], NO_SCOPE);
    const made = this.#fromSource(reference);
    if (made) return made;
    const other = this.#others.get(number) ?? this.#other(reference);
    this.#others.set(number, other);
    return other;
  }

  decode(bytes: Uint8Array, subject: string): unknown {
    const { classes } = this.#host;
    return decodeData(bytes, subject, {
      found: (_, number) => {
        const part = this.resolve(COUNT.read(number, NO_SCOPE));
        this.givenToHost.add(callbackRefOf(part));
        return part;
      },
      lost: (name) => classes.lost(name),
      fromCopy: (name, record) => classes.fromCopy(name, record),
    });
  }

  #fromSource({ kind, owner = '', index = 0, position = 0, type }: Reference): object | undefined {
    if (kind === 'value') {
      this.#values ??= namesDigest(this.#host).objects;
      return this.#values.get(owner)?.[index];
    }
    const plugin = this.owners.get(owner);
    if (kind === 'listener') return plugin?.remover(index);
    if (kind === 'result') return plugin?.resultPart(index, position);
    const callback = kind === 'callback' ? plugin?.callback(index) : undefined;
    if (!callback || type === undefined) return callback;
    this.#types ??= functionTypes(this.#host);
    const declared = this.#types.get(type);
    return declared && (compileCheck(declared, 'a callback from a save', this.#host.classes)(callback) as object);
  }

  #other({ kind, class: name, id, ended }: Reference): object {
    const { classes } = this.#host;
    if (name !== undefined) return id === undefined ? classes.lost(name) : classes.found(name, id);
    const spent = kind === 'spent' ? this.owners.values().next().value?.spentUndo() : undefined;
    return spent ?? endedCallback(printable(clip(ended ?? ENDED, MAX_MESSAGE)));
  }
}

function endedCallback(message: string): AnyFunction {
  const refuse = (): never => {
    throw handOver(new PluginError('NOT_LOADED', message));
  };
  const refs = new CallbackRefs(
    () => Object.assign(refuse, { async: async () => refuse(), alive: false, release() {} }),
    1,
    true,
  );
  const { callback } = refs.adopt(refuse, { ref: undefined, code: refuse, release() {} });
  callbackRefOf(callback)?.end();
  return callback;
}
