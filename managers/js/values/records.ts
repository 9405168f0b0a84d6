import type { HostClass, ValueWalk } from '../../../src/sandbox/index.js';
import {
  ADDRESS,
  converted,
  type Fields,
  field,
  HOST_CLASS,
  mapOf,
  maybe,
  recordOf,
  TEXT,
} from '../../shared/images.js';
import type { Prelude } from '../engine/engine.js';
import { GuestPointer, type Machine } from '../engine/machine.js';
import { EVAL_AS_SCRIPT, EVAL_STRICT, Tag } from '../quickjs/binary.js';
import type { Converter } from './converter.js';
import { isImmediate } from './immediates.js';

/** A larger record is not worth a function of its own. */
const MAX_MAKER_KEYS = 16;

/** What the records of one class share, if they come from one field or from none. */
interface RecordType {
  /** For a field's records: the handler of the proxies that make them read-only. */
  readonly readOnly: GuestPointer | undefined;
  /** The guest's function that makes a record of its members. It is compiled for the second record. */
  readonly maker?: number | undefined;
}

const POINTER = converted(
  ADDRESS,
  ({ pointer }: GuestPointer) => pointer,
  (pointer) => new GuestPointer(pointer),
);
const TYPES = mapOf(
  HOST_CLASS,
  mapOf(maybe(TEXT), recordOf<RecordType>({ readOnly: maybe(POINTER), maker: maybe(ADDRESS) })),
);
const NAMES = mapOf(ADDRESS, TEXT);

interface Kit {
  classOf(value: object): HostClass | undefined;
  fieldAt(walk: ValueWalk): string | undefined;
  readonly guestClasses: { typeFor(known: HostClass, keep: () => number): number | undefined };
}

/** How the instances of by-value classes look in QuickJS: objects, with a prototype from the host's prelude if they have one. */
export class JsRecords {
  /** The names of the prelude's classes, by the addresses of their prototypes. */
  readonly #names: Map<number, string>;
  readonly #js: Machine;
  readonly #converter: Converter;
  readonly #prelude: Prelude;
  readonly #kit: Kit;
  /** By class and field. The maps are replaced and never changed, since a checkpoint may have them. */
  #types: ReadonlyMap<HostClass, ReadonlyMap<string | undefined, RecordType>> = new Map();

  constructor(js: Machine, converter: Converter, prelude: Prelude, kit: Kit, names: Map<number, string>) {
    this.#names = names;
    this.#js = js;
    this.#converter = converter;
    this.#prelude = prelude;
    this.#kit = kit;
  }

  /** A script's classes are not properties of `globalThis`, so only another script can name them. */
  findGuestClass(name: string): number | undefined {
    const js = this.#js;
    const found = js.evaluate(name, 'plugbay', EVAL_AS_SCRIPT);
    if (js.tagOf(found) === Tag.exception) return void js.free(js.takeException(found));
    const prototype = js.using(found, (Class) =>
      this.#converter.orThrow(this.#converter.prelude('addGuestClass', name, new GuestPointer(Class))),
    );
    if (js.tagOf(prototype) !== Tag.object) return void js.free(prototype);
    this.#names.set(js.words[prototype >> 2], name);
    return prototype;
  }

  /** Makes the usual record, whose members are all numbers or booleans, in one call. Gives nothing for any other value. */
  make(value: object, walk: ValueWalk): number | undefined {
    const known = this.#kit.classOf(value);
    const keys = known?.copied;
    if (!keys || keys.length > MAX_MAKER_KEYS) return undefined;
    const field = this.#kit.fieldAt(walk);
    const type = this.#types.get(known)?.get(field);
    if (!type) return undefined;
    const members: unknown[] = new Array(keys.length);
    for (let at = 0; at < keys.length; at++) {
      members[at] = (value as Record<string, unknown>)[keys[at]];
      if (!isImmediate(members[at])) return undefined;
    }
    const maker = type.maker ?? this.#addMaker(known, field, type);
    return maker === undefined ? undefined : this.#js.callFunction(maker, members, known.name);
  }

  /** Gives the decoded record at `slot` its class, and makes it read-only if it is from a field. */
  finish(slot: number, record: object, field: string | undefined): void {
    const js = this.#js;
    const converter = this.#converter;
    const known = this.#kit.classOf(record) as HostClass;
    const { readOnly } = this.#types.get(known)?.get(field) ?? this.#addType(known, field);
    const prototype = this.#kit.guestClasses.typeFor(known, () => js.c.dupValue(js.context, slot));
    const args = [new GuestPointer(slot), prototype && new GuestPointer(prototype), readOnly];
    js.replace(slot, converter.orThrow(converter.prelude('finishRecord', ...args)));
  }

  get fields(): Fields {
    const setNames = (names: ReadonlyMap<number, string>): void => {
      for (const [prototype, name] of names) this.#names.set(prototype, name);
    };
    return {
      recordTypes: field(
        TYPES,
        () => this.#types,
        (types) => (this.#types = types),
      ),
      // These do not change after the prelude has run.
      guestNames: field(NAMES, () => this.#names, setNames),
    };
  }

  #addType(known: HostClass, field: string | undefined): RecordType {
    const converter = this.#converter;
    const handler = field && converter.orThrow(converter.prelude('newReadOnly', field));
    return this.#setType(known, field, { readOnly: handler ? new GuestPointer(handler) : undefined });
  }

  /** An object literal is the quickest way for QuickJS to make an object. */
  #addMaker(known: HostClass, field: string | undefined, type: RecordType): number | undefined {
    const js = this.#js;
    const converter = this.#converter;
    const keys = known.copied as readonly string[];
    const isFound = known.guest === undefined || [...this.#names.values()].includes(known.guest);
    if (!isFound || keys.includes('__proto__')) return undefined;
    const prototype = this.#kit.guestClasses.typeFor(known, () => 0);
    const parameters = keys.map((_, at) => `member${at}`);
    const members = keys.map((key, at) => `${JSON.stringify(key)}: ${parameters[at]}`);
    const literal = `({ ${prototype ? '__proto__: prototype,' : ''} ${members} })`;
    const source = `(Proxy, prototype, readOnly) => (${parameters}) => ${type.readOnly ? `new Proxy(${literal}, readOnly)` : literal}`;
    const args = [new GuestPointer(this.#prelude.Proxy), prototype && new GuestPointer(prototype), type.readOnly];
    const maker = js.using(converter.orThrow(js.evaluate(source, 'plugbay', EVAL_STRICT)), (make) =>
      converter.orThrow(js.callFunction(make, args, known.name)),
    );
    return this.#setType(known, field, { ...type, maker }).maker;
  }

  #setType(known: HostClass, field: string | undefined, type: RecordType): RecordType {
    this.#types = new Map(this.#types).set(known, new Map(this.#types.get(known)).set(field, type));
    return type;
  }
}
