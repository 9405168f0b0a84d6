import type { DropLog } from '../../../src/contract/values/drop-log.js';
import { StateWalk } from '../../../src/contract/values/state-walk.js';
import { SHARED_TEXT_LENGTH, TextTable } from '../../../src/contract/values/text-table.js';
import type { Bytes } from '../../../src/platform/bytes/bytes.js';
import { setKey, type ValueWalk } from '../../../src/sandbox/index.js';
import {
  ClassId,
  FUNCTION_CLASSES,
  JsBigInt,
  JsObject,
  JsString,
  MapData,
  NativeClosureData,
  ProxyData,
  REFERENCE_COUNT,
  Rope,
  Runtime,
  Shape,
  Tag,
  TYPED_ARRAYS,
  VALUE_SIZE,
} from '../quickjs/binary.js';
import { isImmediateTag, readImmediate } from './immediates.js';
import { GuestStateLosses } from './state-losses.js';

const SHORT_TEXT = 12;
const SHORT_LIST = 16;
const MAX_SHAPE_KEYS = 64;
const MAX_ROPE_DEPTH = 100;
const MAX_FLAT_KEYS = 8;
/** What a walk counts for an item, and for the longest key of a flat record. */
const BYTES_PER_FLAT_KEY = 64 + SHORT_TEXT;
/** The short keys that were last read, by their atoms. V8 finds a property much faster by a string that it has seen. */
const recentKeys: string[] = new Array(256).fill('');

/** Thrown for getters and proxies, which only the guest can read. */
export const NEEDS_GUEST = Symbol('needs the guest');

export interface Heap {
  readonly memory: { readonly words: Int32Array; readonly bytes: Bytes };
  readonly runtime: number;
  readonly context: number;
  readonly objectPrototype: number;
  /** The prototype of the handlers that make records read-only. */
  readonly readOnlyPrototype: number;
  readonly hostRefClass: number;
  readonly drops: DropLog;
  /** The names of the classes in the host's prelude, by the addresses of their prototypes. */
  readonly guestNames: ReadonlyMap<number, string>;
  /** What the copied fields of such a class's instance become. */
  guestRecord(name: string, fields: object, walk: ValueWalk): object;
  /** What the handle with this id stands for. */
  handleValue(id: number, walk: ValueWalk): unknown;
  /** The callback for the guest's function at `pointer`. */
  callbackFor(pointer: number, walk: ValueWalk): unknown;
  /** Names the object at `pointer`, for an error. It may run guest code. */
  describeObject(pointer: number): string;
}

type Fill<Copy> = (this: HeapReader, copy: Copy, object: number, walk: ValueWalk) => void;

export function classAt(words: Int32Array, object: number): number {
  return words[(object + JsObject.classId) >> 2] >>> 16;
}

/** A state's reader need not remember what has only one reference. */
const isShared = (words: Int32Array, address: number): boolean => words[(address + REFERENCE_COUNT) >> 2] > 1;

/** Each joining makes a string, so this takes several characters at a time. */
function shortText(bytes: Uint8Array, at: number, length: number): string {
  if (length === 0) return '';
  if (length === 1) return String.fromCharCode(bytes[at]);
  if (length === 2) return String.fromCharCode(bytes[at], bytes[at + 1]);
  if (length === 3) return String.fromCharCode(bytes[at], bytes[at + 1], bytes[at + 2]);
  const first = String.fromCharCode(bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]);
  return length === 4 ? first : first + shortText(bytes, at + 4, length - 4);
}

/** The same text, in the form that the host's engine looks properties up by. */
function asPropertyName(key: string): string {
  return Object.keys({ [key]: 0 })[0];
}

/**
 * Copies values straight out of QuickJS's heap. No guest code runs, so nothing that a plugin has done to its
 * built-ins matters; and every step is counted by the walk, so nothing that it has done to its heap does.
 */
export class HeapReader {
  readonly #heap: Heap;
  /** The keys met in the value that is being read, by atom. */
  #keys = new Map<number, string | undefined>();
  /** For each shape that has been met in it, the keys by their places. The last shape is kept at hand. */
  #shapes: Map<number, (string | undefined)[]> | undefined;
  #shape = 0;
  #shapeKeys: (string | undefined)[] | undefined;
  /** The heap's views, which a callback that is kept may replace. */
  #words!: Int32Array;
  #bytes!: Bytes;
  /** Set while a state is read, to the long texts in it. */
  #texts: TextTable<string> | undefined;
  #losses: GuestStateLosses | undefined;

  constructor(heap: Heap) {
    this.#heap = heap;
  }

  read(pointer: number, walk: ValueWalk): unknown {
    this.#refresh();
    const flat = this.#flat(pointer, walk);
    if (flat !== undefined) return flat;
    // A new map costs far less than clear().
    if (this.#keys.size > 0) this.#keys = new Map();
    this.#shape = 0;
    this.#shapes = undefined;
    const value = walk.copies ? this.#state(pointer, StateWalk.for(walk)) : this.#value(pointer, walk);
    this.#heap.drops.flush();
    return value;
  }

  /** Reads one of the host's objects, or a small record of numbers, without the tables that a larger value needs. */
  #flat(pointer: number, walk: ValueWalk): unknown {
    const words = this.#words;
    if (words[(pointer >> 2) + 1] !== Tag.object || walk.copies) return undefined;
    const object = words[pointer >> 2];
    const classId = classAt(words, object);
    if (classId !== ClassId.object) {
      const id = this.#handleIn(object, classId, words[(object + JsObject.opaque) >> 2]);
      return id > 0 ? this.#heap.handleValue(id, walk) : undefined;
    }
    const shape = words[(object + JsObject.shape) >> 2];
    const count = words[(shape + Shape.count) >> 2];
    if (count > MAX_FLAT_KEYS || words[(shape + Shape.prototype) >> 2] !== this.#heap.objectPrototype) return undefined;
    const values = words[(object + JsObject.values) >> 2];
    const copy: Record<string, unknown> = {};
    for (let index = 0; index < count; index++) {
      const property = (shape + Shape.properties + index * Shape.propertySize) >> 2;
      const flags = words[property] >>> Shape.flagsShift;
      const slot = values + index * VALUE_SIZE;
      if ((flags & (Shape.enumerable | Shape.special)) !== Shape.enumerable || !isImmediateTag(words[(slot >> 2) + 1]))
        return undefined;
      const key = this.#shortKey(words[property + 1]);
      if (key === undefined) return undefined;
      copy[key] = readImmediate(words, slot);
    }
    walk.addBytes(Math.max(count, 0) * BYTES_PER_FLAT_KEY);
    return copy;
  }

  /** Gives nothing for a key that is long, wide or no text. An atom may have come to mean another text, so each is compared. */
  #shortKey(atom: number): string | undefined {
    if (atom <= 0) return undefined;
    const words = this.#words;
    const bytes = this.#bytes;
    const string = words[(words[(this.#heap.runtime + Runtime.atoms) >> 2] >> 2) + atom];
    const length = words[(string + JsString.length) >> 2];
    if (
      !(length > 0 && length <= SHORT_TEXT) ||
      words[(string + JsString.kind) >> 2] >>> JsString.kindShift !== JsString.plainKind
    )
      return undefined;
    const start = string + JsString.contents;
    const place = atom % recentKeys.length;
    const known = recentKeys[place];
    let at = 0;
    if (known.length === length) while (at < length && known.charCodeAt(at) === bytes[start + at]) at++;
    if (at === length) return known;
    const key = shortText(bytes, start, length);
    if (key === '__proto__') return undefined;
    recentKeys[place] = asPropertyName(key);
    return recentKeys[place];
  }

  #state(pointer: number, walk: StateWalk): unknown {
    this.#texts = new TextTable();
    this.#losses = new GuestStateLosses(this.#heap, walk);
    try {
      const state = this.#value(pointer, walk);
      walk.finish();
      return state;
    } catch (error) {
      if (error === NEEDS_GUEST) this.#heap.drops.add('computed', walk);
      throw error;
    } finally {
      this.#texts = undefined;
      this.#losses = undefined;
    }
  }

  /** A long text that a state holds many times is read and counted once. */
  #stateText(pointer: number, walk: ValueWalk, copies: Map<unknown, unknown>): string {
    const address = this.#words[pointer >> 2];
    const known = isShared(this.#words, address) ? copies.get(address) : undefined;
    if (typeof known === 'string') return known;
    const text = this.#rope(pointer, walk, 0);
    if (text.length < SHARED_TEXT_LENGTH) return text;
    const same = this.#texts?.get(text) ?? this.#texts?.add(text, text) ?? text;
    copies.set(address, same);
    return same;
  }

  /** Fills a container's copy now, or in a state when its turn comes. */
  #fill<Copy>(copy: Copy, object: number, walk: ValueWalk, fill: Fill<Copy>): Copy {
    if (walk.copies && isShared(this.#words, object)) walk.copies.set(object, copy);
    if (walk.copies && !(walk as StateWalk).mayRecurse) this.#fillLater(copy, object, walk as StateWalk, fill);
    else {
      walk.enter(object);
      fill.call(this, copy, object, walk);
      walk.leave();
    }
    return copy;
  }

  #fillLater<Copy>(copy: Copy, object: number, walk: StateWalk, fill: Fill<Copy>): void {
    walk.later(() => fill.call(this, copy, object, walk));
  }

  #refresh(): void {
    this.#words = this.#heap.memory.words;
    this.#bytes = this.#heap.memory.bytes;
  }

  #value(pointer: number, walk: ValueWalk): unknown {
    const words = this.#words;
    const payload = words[pointer >> 2];
    const tag = words[(pointer >> 2) + 1];
    if (isImmediateTag(tag)) return readImmediate(words, pointer);
    switch (tag) {
      case Tag.string:
        return walk.copies ? this.#stateText(pointer, walk, walk.copies) : this.#string(payload, walk);
      case Tag.object:
        return this.#object(pointer, payload, walk);
      case Tag.rope:
        return walk.copies ? this.#stateText(pointer, walk, walk.copies) : this.#rope(pointer, walk, 0);
      case Tag.shortBigInt:
        return BigInt(payload);
      case Tag.bigInt:
        return walk.checkBigInt(this.#bigInt(payload));
      default:
        return walk.refuse(tag === Tag.symbol ? 'a symbol' : 'not a value');
    }
  }

  #string(string: number, walk: ValueWalk): string {
    const words = this.#words;
    const bytes = this.#bytes;
    const header = words[(string + JsString.length) >> 2];
    const length = header & JsString.lengthMask;
    const start = string + JsString.contents;
    walk.addBytes(length);
    if (header < 0) return bytes.toString('utf16le', start, start + length * 2);
    if (length > SHORT_TEXT) return bytes.toString('latin1', start, start + length);
    return shortText(bytes, start, length);
  }

  #rope(pointer: number, walk: ValueWalk, depth: number): string {
    const { words } = this.#heap.memory;
    const payload = words[pointer >> 2];
    // A part counts even if it is empty, so that a forged rope ends too.
    walk.addBytes(1);
    if (words[(pointer >> 2) + 1] === Tag.string) return this.#string(payload, walk);
    if (depth > MAX_ROPE_DEPTH) return walk.refuse('not a value');
    return this.#rope(payload + Rope.left, walk, depth + 1) + this.#rope(payload + Rope.right, walk, depth + 1);
  }

  #bigInt(pointer: number): bigint {
    const { words } = this.#heap.memory;
    const count = words[(pointer + JsBigInt.limbCount) >> 2];
    if (!(count >= 1 && count <= 3)) return 2n ** 96n;
    const limbs = words.subarray((pointer + JsBigInt.limbs) >> 2).subarray(0, count);
    return BigInt.asIntN(
      count * 32,
      limbs.reduceRight((high: bigint, limb) => (high << 32n) | BigInt(limb >>> 0), 0n),
    );
  }

  #object(pointer: number, object: number, walk: ValueWalk): unknown {
    const words = this.#words;
    const classId = classAt(words, object);
    if (walk.copies) {
      if (isShared(words, object) && walk.copies.has(object)) return walk.copies.get(object);
      this.#losses?.inspect(words, object, classId);
    }
    if (classId === ClassId.array) return this.#array(object, walk);
    if (classId !== ClassId.object) return this.#special(pointer, object, classId, walk);
    const shape = words[(object + JsObject.shape) >> 2];
    const prototype = words[(shape + Shape.prototype) >> 2];
    if (prototype !== this.#heap.objectPrototype && prototype !== 0) return this.#instance(pointer, prototype, walk);
    if (walk.copies) return this.#fill(prototype === 0 ? Object.create(null) : {}, object, walk, this.#fillMap);
    // The usual containers are filled by a direct call, which V8 can inline.
    const copy = {};
    walk.enter(object);
    this.#fillMap(copy, object, walk);
    walk.leave();
    return copy;
  }

  /** Only a class from the host's prelude has instances that cross. In a state, one is read whole. */
  #instance(pointer: number, prototype: number, walk: ValueWalk): object {
    const object = this.#words[pointer >> 2];
    const name = this.#heap.guestNames.get(prototype) ?? walk.refuse(this.#heap.describeObject(pointer));
    if (walk instanceof StateWalk) {
      const record = walk.whole((own) => this.#instance(pointer, prototype, own));
      walk.copies.set(object, record);
      return record;
    }
    return this.#heap.guestRecord(name, this.#fill({}, object, walk, this.#fillMap), walk);
  }

  #fillMap(copy: Record<string, unknown>, object: number, walk: ValueWalk): void {
    const words = this.#words;
    const shape = words[(object + JsObject.shape) >> 2];
    const values = words[(object + JsObject.values) >> 2];
    const count = words[(shape + Shape.count) >> 2];
    const keys = this.#keysOf(shape);
    for (let index = 0; index < count; index++) {
      const property = (shape + Shape.properties + index * Shape.propertySize) >> 2;
      const flags = this.#words[property] >>> Shape.flagsShift;
      let key = keys?.[index];
      if (key !== undefined) walk.addBytes(key.length);
      else if (flags & Shape.enumerable) {
        key = this.#key(this.#words[property + 1], walk);
        if (keys && key !== undefined && index < MAX_SHAPE_KEYS) keys[index] = key = asPropertyName(key);
      }
      walk.at(key);
      if (key === undefined) continue;
      if (walk.copies) (walk as StateWalk).addKey(key);
      if (flags & Shape.special) throw NEEDS_GUEST;
      setKey(copy, key, this.#value(values + index * VALUE_SIZE, walk));
    }
  }

  /** Where to keep the keys of a shape that has been met before. */
  #keysOf(shape: number): (string | undefined)[] | undefined {
    if (shape === this.#shape && this.#shapeKeys) return this.#shapeKeys;
    this.#shapes ??= new Map();
    const known = this.#shapes.get(shape);
    if (!known) this.#shapes.set(shape, []);
    this.#shape = shape;
    this.#shapeKeys = known;
    return known;
  }

  #special(pointer: number, object: number, classId: number, walk: ValueWalk): unknown {
    const heap = this.#heap;
    const { words } = heap.memory;
    const data = words[(object + JsObject.opaque) >> 2];
    const id = this.#handleIn(object, classId, data);
    if (id > 0) return heap.handleValue(id, walk);
    const isProxy = classId === ClassId.proxy;
    if (isProxy && this.#showsRecord(data)) return this.#value(data + ProxyData.target, walk);
    if (FUNCTION_CLASSES.includes(classId) || (isProxy && heap.memory.bytes[data + ProxyData.isFunction])) {
      const callback = heap.callbackFor(pointer, walk);
      this.#refresh();
      return callback;
    }
    if (isProxy || classId === ClassId.moduleNamespace) throw NEEDS_GUEST;
    const typedArray = TYPED_ARRAYS[classId - ClassId.firstTypedArray];
    if (typedArray === 'Uint8Array' || walk.signature.crossing !== 'data') {
      const isCollection = classId === ClassId.map || classId === ClassId.set;
      if (typedArray || isCollection || classId === ClassId.date) this.#findNamedProperty(object, walk);
      if (isCollection)
        return this.#fill(classId === ClassId.set ? new Set() : new Map(), object, walk, this.#fillCollection);
      if (typedArray || classId === ClassId.date) {
        const copy = typedArray
          ? this.#typedArray(object, typedArray, walk)
          : new Date(Number(readImmediate(words, object + JsObject.opaque)));
        walk.copies?.set(object, copy);
        return copy;
      }
    }
    return walk.refuse(heap.describeObject(pointer));
  }

  /** Whether the proxy with this data is the one that makes a field's record read-only. */
  #showsRecord(data: number): boolean {
    const words = this.#words;
    const shape = words[(words[(data + ProxyData.handler) >> 2] + JsObject.shape) >> 2];
    const isOwn = words[(shape + Shape.prototype) >> 2] === this.#heap.readOnlyPrototype;
    return isOwn && classAt(words, words[(data + ProxyData.target) >> 2]) === ClassId.object;
  }

  /** The id of the handle that an object stands for, if that is above 0. */
  #handleIn(object: number, classId: number, data: number): number {
    const words = this.#words;
    const { hostRefClass } = this.#heap;
    let reference = object;
    if (classId === ClassId.proxy) {
      reference = words[(data + ProxyData.target) >> 2];
      // Live data needs an array or a plain object as its target, and so has the reference as its handler.
      if (classAt(words, reference) !== hostRefClass) reference = words[(data + ProxyData.handler) >> 2];
    }
    if (classId === ClassId.nativeClosure) {
      const first = (data + NativeClosureData.firstValue) >> 2;
      if (words[first + 1] === Tag.object) reference = words[first];
    }
    return classAt(words, reference) === hostRefClass ? -words[words[(reference + JsObject.opaque) >> 2] >> 2] : 0;
  }

  #typedArray(object: number, name: string, walk: ValueWalk): unknown {
    const { words, bytes } = this.#heap.memory;
    const View = (globalThis as unknown as Record<string, Uint8ArrayConstructor | undefined>)[name];
    if (!View) return walk.refuse(`a ${name}, which the host's JavaScript lacks`, 'Pass a Float32Array.');
    const start = words[(object + JsObject.items) >> 2] >>> 0;
    const size = (words[(object + JsObject.itemCount) >> 2] >>> 0) * View.BYTES_PER_ELEMENT;
    walk.addBuffer(size);
    const copy = new Uint8Array(size);
    copy.set(bytes.subarray(start, start + size));
    return new View(copy.buffer);
  }

  #fillCollection(copy: Set<unknown> | Map<unknown, unknown>, object: number, walk: ValueWalk): void {
    const list = this.#words[(object + JsObject.opaque) >> 2] + MapData.records;
    for (
      let link = this.#words[(list + MapData.next) >> 2], index = 0;
      link !== list;
      link = this.#words[(link + MapData.next) >> 2]
    ) {
      walk.at(index);
      if (this.#bytes[link + MapData.isDeleted]) continue;
      const key = this.#value(link + MapData.key, walk);
      if (walk.copies) (walk as StateWalk).addKey(key);
      if (copy instanceof Set) copy.add(key);
      else {
        walk.at(typeof key === 'string' ? key : index);
        copy.set(key, this.#value(link + MapData.value, walk));
      }
      index++;
    }
  }

  /** Nothing for a symbol, or a property that was deleted. */
  #key(atom: number, walk: ValueWalk): string | undefined {
    if (atom <= 0) return atom === 0 ? undefined : String(atom & JsString.lengthMask);
    let key = this.#keys.get(atom);
    if (key !== undefined) {
      walk.addBytes(key.length);
      return key;
    }
    const { runtime } = this.#heap;
    const { words } = this.#heap.memory;
    const string = words[(words[(runtime + Runtime.atoms) >> 2] >> 2) + atom];
    if (words[(string + JsString.kind) >> 2] >>> JsString.kindShift === JsString.plainKind)
      key = this.#string(string, walk);
    this.#keys.set(atom, key);
    return key;
  }

  #array(object: number, walk: ValueWalk): unknown[] {
    const words = this.#words;
    // `length` is an array's first property.
    const field = words[(object + JsObject.values) >> 2] >> 2;
    const length = words[field + 1] === Tag.int ? words[field] >>> 0 : Infinity;
    walk.expect(length);
    if (words[(words[(object + JsObject.shape) >> 2] + Shape.count) >> 2] > 1) this.#findNamedProperty(object, walk);
    // A state's list may be filled much later, and must take little room before its items are counted.
    const copy: unknown[] = walk.copies && length > SHORT_LIST ? [] : new Array(length);
    const isDense = this.#isFast(object) && words[(object + JsObject.itemCount) >> 2] === length;
    if (!isDense) {
      const indices = this.#indicesOf(object, length, walk);
      if (indices.size < length) this.#heap.drops.add('holes', walk);
      return this.#fill(copy, object, walk, this.#fillerFrom(indices, length));
    }
    if (walk.copies) return this.#fill(copy, object, walk, this.#fillList);
    walk.enter(object);
    this.#fillList(copy, object, walk);
    walk.leave();
    return copy;
  }

  #isFast(array: number): boolean {
    return (this.#bytes[array + JsObject.flags] & JsObject.fastArray) !== 0;
  }

  #fillList(copy: unknown[], array: number, walk: ValueWalk): void {
    const items = this.#words[(array + JsObject.items) >> 2];
    const length = this.#words[(array + JsObject.itemCount) >> 2];
    for (let index = 0; index < length; index++) {
      walk.at(index);
      copy[index] = this.#value(items + index * VALUE_SIZE, walk);
    }
  }

  /** Where each item lies, for an array that has holes or keeps its items as properties. */
  #indicesOf(array: number, length: number, walk: ValueWalk): Map<number, number> {
    const words = this.#words;
    const slots = new Map<number, number>();
    const items = words[(array + JsObject.items) >> 2];
    const fastCount = this.#isFast(array) ? Math.min(words[(array + JsObject.itemCount) >> 2], length) : 0;
    for (let index = 0; index < fastCount; index++) slots.set(index, items + index * VALUE_SIZE);
    this.#eachProperty(array, walk, (atom, flags, slot) => {
      if (atom >= 0) return;
      if (flags & Shape.special) throw NEEDS_GUEST;
      slots.set(atom & JsString.lengthMask, slot);
    });
    return slots;
  }

  #fillerFrom(slots: ReadonlyMap<number, number>, length: number): Fill<unknown[]> {
    return (copy, _, walk) => {
      for (let index = 0; index < length; index++) {
        const slot = slots.get(index);
        walk.at(index);
        copy[index] = slot === undefined ? undefined : this.#value(slot, walk);
      }
    };
  }

  #findNamedProperty(object: number, walk: ValueWalk): void {
    this.#eachProperty(object, walk, (atom, flags) => {
      if (atom > 0 && flags & Shape.enumerable && this.#key(atom, walk) !== undefined)
        this.#heap.drops.add('properties', walk);
    });
  }

  /** A negative atom is an index. Each property is counted, so that a forged count ends too. */
  #eachProperty(object: number, walk: ValueWalk, visit: (atom: number, flags: number, slot: number) => void): void {
    const words = this.#words;
    const shape = words[(object + JsObject.shape) >> 2];
    const values = words[(object + JsObject.values) >> 2];
    const count = words[(shape + Shape.count) >> 2];
    for (let index = 0; index < count; index++) {
      const property = (shape + Shape.properties + index * Shape.propertySize) >> 2;
      walk.addBytes(1);
      visit(words[property + 1], words[property] >>> Shape.flagsShift, values + index * VALUE_SIZE);
    }
  }
}
