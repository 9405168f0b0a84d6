import { StateWalk } from '../../../src/contract/values/state-walk.js';
import { TextTable } from '../../../src/contract/values/text-table.js';
import type { Kind, ValueWalk } from '../../../src/sandbox/index.js';
import { GuestPointer, type Machine, type Objects } from '../engine/machine.js';
import { JsObject, JsString, REFERENCE_COUNT, Tag, VALUE_SIZE } from '../quickjs/binary.js';
import type { Converter } from './converter.js';
import { type Blank, Encoder, isWide } from './encode.js';
import { isImmediate, writeImmediate } from './immediates.js';

/** About this many bytes are encoded at a time. A larger text or buffer is written straight into the guest's memory. */
const BATCH_BYTES = 12 * 1024;
const BYTES_PER_SLOT = 8;
const SHORT_BIGINT_BITS = 32;
const ITEMS_BETWEEN_FILLS = 256;
const MEMBERS_AT_A_TIME = 1024;

/** A text, a bigint or an object of the guest's. */
interface Made {
  readonly tag: number;
  /** 0 while it waits for its batch. */
  address: number;
}

/**
 * Copies one state into QuickJS. Its parts are decoded blank, in small batches, and are then filled in place. So no
 * depth takes any stack, each text is made once, and the guest never holds the encoded state beside the decoded one.
 * The addresses stay valid because the root holds every part, and no code of the plugin runs meanwhile.
 */
export class JsStateBuilder {
  readonly #js: Machine;
  readonly #converter: Converter;
  readonly #objects: Objects;
  readonly #walk: StateWalk;
  readonly #texts = new TextTable<Made>();
  /** What the next batch makes, and the slots that wait for it. */
  #blanks: Blank[] = [];
  #blanksMade: Made[] = [];
  #slots: number[] = [];
  #slotsMade: Made[] = [];
  #batchBytes = 0;

  constructor(js: Machine, converter: Converter, objects: Objects, walk: ValueWalk) {
    this.#js = js;
    this.#converter = converter;
    this.#objects = objects;
    this.#walk = StateWalk.for(walk);
  }

  build(state: unknown): number {
    const js = this.#js;
    return js.using(js.newValue(undefined, this.#walk), (root) => {
      this.#put(root, state);
      this.#walk.finish();
      this.#flush();
      return js.c.dupValue(js.context, root);
    });
  }

  /** `slot` holds `undefined`. It gets the value now, or with the next batch. */
  #put(slot: number, value: unknown): void {
    const js = this.#js;
    if (isImmediate(value)) {
      writeImmediate(js.words, slot, value);
      return;
    }
    if (typeof value === 'bigint' && BigInt.asIntN(SHORT_BIGINT_BITS, value) === value) {
      js.words[slot >> 2] = Number(value);
      js.words[(slot >> 2) + 1] = Tag.shortBigInt;
      return;
    }
    const known = typeof value === 'string' ? this.#texts.get(value) : (this.#walk.copies.get(value) as Made);
    const made = known ?? this.#make(slot, value);
    // One that has just been made in place is in the slot already.
    if (made.address !== 0 && !known) return;
    if (made.address !== 0) this.#link(slot, made);
    else {
      this.#slots.push(slot);
      this.#slotsMade.push(made);
      this.#batchBytes += BYTES_PER_SLOT;
      if (this.#batchBytes > BATCH_BYTES) this.#flush();
    }
  }

  #make(slot: number, value: unknown): Made {
    if (typeof value === 'string') return this.#newText(slot, value);
    if (typeof value !== 'bigint') return this.#newPart(slot, value as object);
    const made = { tag: Tag.bigInt, address: 0 };
    this.#walk.copies.set(this.#walk.checkBigInt(value), made);
    this.#addBlank(made, { kind: 'whole', value }, BYTES_PER_SLOT);
    return made;
  }

  #link(slot: number, { tag, address }: Made): void {
    const { words } = this.#js;
    words[slot >> 2] = address;
    words[(slot >> 2) + 1] = tag;
    words[(address + REFERENCE_COUNT) >> 2]++;
  }

  #addBlank(made: Made, blank: Blank, size: number): void {
    this.#blanks.push(blank);
    this.#blanksMade.push(made);
    this.#batchBytes += size;
  }

  /** Moves the guest's value at `pointer` into `slot`. */
  #place(slot: number, made: Made, pointer: number): void {
    made.address = this.#js.words[this.#converter.orThrow(pointer) >> 2];
    this.#js.replace(slot, pointer);
  }

  #newText(slot: number, text: string): Made {
    const made = this.#texts.add(text, { tag: Tag.string, address: 0 });
    this.#walk.addBytes(text.length);
    if (text.length <= BATCH_BYTES) this.#addBlank(made, { kind: 'whole', value: text }, text.length);
    else {
      const wide = isWide(text);
      this.#place(slot, made, this.#converter.prelude('blankText', text.length, wide));
      const size = wide ? text.length * 2 : text.length;
      this.#js.bytes.write(text, made.address + JsString.contents, size, wide ? 'utf16le' : 'latin1');
    }
    return made;
  }

  #newPart(slot: number, part: object): Made {
    const walk = this.#walk;
    const { kit } = this.#objects;
    const kind = kit.kindOf(part, walk);
    const made: Made = { tag: Tag.object, address: 0 };
    walk.copies.set(part, made);
    if (kind === 'map' || kind === 'record') {
      const keys = kit.keysOf(part, kind);
      walk.expect(keys.length);
      for (const key of keys) walk.addKey(key);
      if (Object.getPrototypeOf(part) === null) this.#newBareMap(slot, made, keys);
      else if (kind === 'map' || !kit.classOf(part)?.guest)
        this.#addBlank(made, { kind: 'map', keys }, keys.length * BYTES_PER_SLOT);
      else this.#newInstance(slot, made, part, keys);
      walk.later(() => this.#fillMap(made, part, keys));
    } else if (kind === 'list') {
      const { length } = part as unknown[];
      walk.expect(length);
      this.#addBlank(made, { kind: 'list', length }, length);
      walk.later(() => this.#fillList(made, part as unknown[], length));
    } else if (kind === 'pairs' || kind === 'set') {
      this.#place(slot, made, this.#converter.prelude('collectionOf', kind === 'set'));
      walk.later(() => this.#fillCollection(made, part as Set<unknown>, kind));
    } else if (kind === 'bytes' || kind === 'numbers') this.#newBuffer(slot, made, part as Uint8Array);
    else if (kind === 'date') this.#addBlank(made, { kind: 'whole', value: part as Date }, BYTES_PER_SLOT);
    else this.#place(slot, made, this.#objects.handleFor(part));
    return made;
  }

  /** A record with a class from the host's prelude is made at once, since it needs that prototype. */
  #newInstance(slot: number, made: Made, record: object, keys: readonly string[]): void {
    this.#place(slot, made, this.#decode([{ kind: 'map', keys }], 0));
    this.#objects.complete(slot, { kind: 'record', value: record });
  }

  #newBareMap(slot: number, made: Made, keys: readonly string[]): void {
    this.#js.using(this.#decode([{ kind: 'map', keys }], 0), (blank) =>
      this.#place(slot, made, this.#converter.prelude('withoutPrototype', new GuestPointer(blank))),
    );
  }

  #newBuffer(slot: number, made: Made, array: Uint8Array): void {
    const js = this.#js;
    const { buffer, byteOffset, byteLength } = array;
    this.#walk.addBuffer(byteLength);
    if (byteLength <= BATCH_BYTES) this.#addBlank(made, { kind: 'whole', value: array }, byteLength);
    else {
      const name = array[Symbol.toStringTag];
      this.#place(slot, made, this.#converter.prelude('blankArray', name, array.length));
      js.bytes.set(new Uint8Array(buffer, byteOffset, byteLength), js.words[(made.address + JsObject.items) >> 2]);
    }
  }

  /** The address of a part's first member. */
  #membersOf(made: Made, field: number): number {
    if (made.address === 0) this.#flush();
    return this.#js.words[(made.address + field) >> 2];
  }

  #fillMap(made: Made, map: object, keys: readonly string[]): void {
    const values = this.#membersOf(made, JsObject.values);
    for (let index = 0; index < keys.length; index++) {
      this.#walk.at(keys[index]);
      this.#put(values + index * VALUE_SIZE, (map as Record<string, unknown>)[keys[index]]);
    }
  }

  #fillList(made: Made, list: readonly unknown[], length: number): void {
    const items = this.#membersOf(made, JsObject.items);
    for (let index = 0; index < length; index++) {
      this.#walk.at(index);
      this.#put(items + index * VALUE_SIZE, list[index]);
      if (index % ITEMS_BETWEEN_FILLS === ITEMS_BETWEEN_FILLS - 1) this.#walk.catchUp();
    }
  }

  /** Only the guest can add to a collection, so the members go to it in short lists. */
  #fillCollection(made: Made, collection: Set<unknown>, kind: Kind): void {
    const js = this.#js;
    for (const key of collection.keys()) this.#walk.addKey(key);
    const all = kind === 'set' ? [...collection] : [...collection].flat();
    for (let start = 0; start < all.length; start += MEMBERS_AT_A_TIME) {
      const members = all.slice(start, start + MEMBERS_AT_A_TIME);
      js.using(this.#decode([{ kind: 'list', length: members.length }], 0), (list) => {
        this.#fillList({ tag: Tag.object, address: js.words[list >> 2] }, members, members.length);
        this.#flush();
        js.using(js.duplicateObject(made.address), (own) =>
          this.#converter.run('collectionOf', kind === 'set', new GuestPointer(own), new GuestPointer(list)),
        );
      });
    }
  }

  /** Gives the list of the blanks, or only the one at `index`. */
  #decode(blanks: readonly Blank[], index?: number): number {
    const js = this.#js;
    const encoder = Encoder.borrow();
    encoder.encodeBlanks(blanks);
    const list = this.#converter.orThrow(js.decode(encoder));
    return index === undefined ? list : js.using(list, () => js.c.getItem(js.context, list, index));
  }

  #flush(): void {
    if (this.#slots.length === 0) return;
    const js = this.#js;
    js.using(this.#decode(this.#blanks), (list) => {
      const { words } = js;
      const items = words[(words[list >> 2] + JsObject.items) >> 2];
      const made = this.#blanksMade;
      for (let index = 0; index < made.length; index++) made[index].address = words[(items + index * VALUE_SIZE) >> 2];
      for (let index = 0; index < this.#slots.length; index++) this.#link(this.#slots[index], this.#slotsMade[index]);
    });
    this.#blanks = [];
    this.#blanksMade = [];
    this.#slots = [];
    this.#slotsMade = [];
    this.#batchBytes = 0;
  }
}
