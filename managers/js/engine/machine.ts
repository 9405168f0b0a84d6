import { MAX_ARGUMENTS } from '../../../src/contract/argument-count.js';
import type { InstanceCopy, LoadContext, Signature } from '../../../src/index.js';
import { byteLength } from '../../../src/platform/bytes/bytes.js';
import { Sandbox, type Snapshot, ValueWalk } from '../../../src/sandbox/index.js';
import { engineModule } from '../../shared/engines.js';
import { UNLIMITED } from '../../shared/unlimited.js';
import {
  ArrayBufferData,
  Context,
  DeepStack,
  EXPORTS,
  HEAP_END_WORD,
  INITIAL_PAGES,
  JsObject,
  MAX_STACK,
  ModuleLink,
  type QuickJsApi,
  Runtime,
  STACK_END,
  STACK_START,
  Tag,
  VALUE_SIZE,
} from '../quickjs/binary.js';
import { Encoder, type Patch, PLAIN_DATA, type Sorter } from '../values/encode.js';
import { isImmediate, writeImmediate } from '../values/immediates.js';
import { classAt } from '../values/read.js';
import { imports, type JsHost, rejectionTracker } from './imports.js';

const LAYOUT = { stackStart: STACK_START, stackEnd: STACK_END, heapEndWord: HEAP_END_WORD };
const INBOX_SIZE = 16 * 1024;
const RECENT_MODULES = 256;
/** The scratch area: `undefined`, a spare word, and for each argument a pointer and a value. */
const Scratch = {
  undefined: 0,
  word: 8,
  pointers: 16,
  values: 16 + MAX_ARGUMENTS * 4,
  size: 16 + MAX_ARGUMENTS * 12,
} as const;

/** What finishes the values that QuickJS's binary format cannot hold. */
export interface Objects {
  readonly kit: Sorter;
  readonly records: { make(value: object, walk: ValueWalk): number | undefined };
  /** Gives what stands for an object or a function in the guest. */
  handleFor(value: object): number;
  /** Copies a state in. */
  newState(state: unknown, walk: ValueWalk): number;
  /** Changes the value at `slot`, which no code of the plugin has seen yet. */
  complete(slot: number, patch: Patch): void;
}

/** Where things are in the memory that every instance starts from. */
interface Origin {
  readonly snapshot: Snapshot;
  readonly runtime: number;
  readonly context: number;
  readonly scratch: number;
  /** An ArrayBuffer through which encoded values go in. */
  readonly inbox: number;
  readonly hostRefClass: number;
}

/** A value in the guest, as an argument among host values. It stays its owner's to free. */
export class GuestPointer {
  readonly pointer: number;

  constructor(pointer: number) {
    this.pointer = pointer;
  }
}

/** QuickJS in a metered instance, at its C API. */
export class Machine extends Sandbox<Record<string, (...args: number[]) => number>> {
  host!: JsHost;
  objects: Objects | undefined;
  readonly hostRefClass: number;
  readonly c: QuickJsApi;
  readonly runtime: number;
  readonly context: number;
  protected readonly stackNeeded: number = 600 * 1024;
  readonly #scratch: number;
  readonly #inbox: number;
  readonly #start: Snapshot | undefined;

  constructor(memoryMb: number, origin?: Origin) {
    super({ module: engineModule('quickjs'), initialPages: INITIAL_PAGES }, imports, memoryMb, origin?.snapshot);
    this.c = Object.fromEntries(
      Object.entries(EXPORTS).map(([name, minified]) => [name, this.exports[minified]]),
    ) as QuickJsApi;
    this.c.stackRestore(STACK_END);
    // The rest is for the error that ends a recursion, whose stack has a line for each call.
    const room = Math.min(memoryMb * 2 ** 20, 2 ** 31) - DeepStack.bytes - 2 ** 20;
    this.words[DeepStack.roomWord >> 2] = memoryMb >= DeepStack.leastMemoryMb ? room : 0;
    const trackerPointer = this.table.grow(1);
    this.table.set(trackerPointer, rejectionTracker());
    const start = origin ?? this.run(UNLIMITED, () => this.#createContext());
    this.runtime = start.runtime;
    this.context = start.context;
    this.#start = origin?.snapshot;
    this.#scratch = start.scratch;
    this.#inbox = start.inbox;
    this.hostRefClass = start.hostRefClass;
    this.words[(this.runtime + Runtime.rejectionTracker) >> 2] = trackerPointer;
  }

  override keepTo(context: LoadContext): void {
    super.keepTo(context);
    // Copies of one memory would otherwise share their random numbers. The state must not be zero.
    for (const offset of [0, 4])
      this.words[(this.context + Context.randomState + offset) >> 2] =
        ((this.seeded?.fraction() ?? Math.random()) * 2 ** 32) | 1;
  }

  #createContext(): Omit<Origin, 'snapshot'> {
    const { c } = this;
    // The memory that every plugin starts from must be the same in every process.
    this.now = () => 0;
    this.words[HEAP_END_WORD >> 2] = STACK_END;
    c.construct();
    const runtime = c.newRuntime();
    c.setMaxStackSize(runtime, MAX_STACK);
    c.enableModuleLoader(runtime, 1);
    const context = c.newContext(runtime, 0);
    const scratch = c.malloc(Scratch.size);
    this.words[((scratch + Scratch.undefined) >> 2) + 1] = Tag.undefined;
    const inbox = c.newArrayBuffer(context, c.malloc(INBOX_SIZE), INBOX_SIZE);
    return { runtime, context, scratch, inbox, hostRefClass: this.classOf(c.newHostRef(context, 0)) };
  }

  origin(): Origin {
    return {
      snapshot: this.snapshot(STACK_START, STACK_END),
      runtime: this.runtime,
      context: this.context,
      scratch: this.#scratch,
      inbox: this.#inbox,
      hostRefClass: this.hostRefClass,
    };
  }

  checkpoint(others: readonly (() => void)[]): InstanceCopy {
    // A fault leaves its frames on the stack.
    return this.copyMemory([() => this.c.stackRestore(STACK_END), ...others], LAYOUT);
  }

  memoryImage(): Uint8Array {
    return this.writeImage(this.#start as Snapshot, LAYOUT);
  }

  continueFrom(memory: Uint8Array): void {
    // This word follows from the limit on memory, which is this loader's and not the image's.
    const room = this.words[DeepStack.roomWord >> 2];
    this.readImage(memory, this.#start as Snapshot);
    this.words[DeepStack.roomWord >> 2] = room;
  }

  protected stackInUse(): number {
    const pointer = this.c.stackSave();
    // The deep stack lies in the heap, and is used only when the first is full.
    return STACK_END - (pointer > STACK_END ? STACK_START : pointer);
  }

  memory(): number {
    return Math.min(this.words[(this.runtime + Runtime.allocatedBytes) >> 2] >>> 0, this.bytes.length);
  }

  tagOf(pointer: number): number {
    return this.words[(pointer >> 2) + 1];
  }

  /** 0 for what is no object. */
  classOf(pointer: number): number {
    const { words } = this;
    return words[(pointer >> 2) + 1] === Tag.object ? classAt(words, words[pointer >> 2]) : 0;
  }

  free(pointer: number): void {
    if (!this.fault) this.c.freeValue(this.context, pointer);
  }

  /** Lends `use` a value, and then frees it. */
  using<T>(pointer: number, use: (pointer: number) => T): T {
    try {
      return use(pointer);
    } catch (error) {
      throw typeof error === 'symbol' ? error : this.explain(error);
    } finally {
      this.free(pointer);
    }
  }

  /** A new reference to the value with these 8 bytes. */
  duplicate(value: bigint): number {
    const at = this.#scratch + Scratch.word;
    this.bytes.writeBigInt64LE(value, at);
    return this.c.dupValue(this.context, at);
  }

  /** A new reference to the object at this address. */
  duplicateObject(address: number): number {
    const at = this.#scratch + Scratch.word;
    this.words[at >> 2] = address;
    this.words[(at >> 2) + 1] = Tag.object;
    return this.c.dupValue(this.context, at);
  }

  /** Moves the value at `pointer` into `slot`, and frees what was there. */
  replace(slot: number, pointer: number): void {
    const { words } = this;
    for (const word of [0, 1]) {
      const old = words[(slot >> 2) + word];
      words[(slot >> 2) + word] = words[(pointer >> 2) + word];
      words[(pointer >> 2) + word] = old;
    }
    this.free(pointer);
  }

  /** Frees the garbage that is part of a cycle. The next object that is made starts the collector. */
  collect(): void {
    this.words[(this.runtime + Runtime.collectAt) >> 2] = 0;
    this.free(this.c.newObject(this.context));
  }

  newCString(text: string): number {
    const size = byteLength(text) + 1;
    const pointer = this.c.malloc(size);
    this.bytes[pointer + this.bytes.write(text, pointer, size - 1)] = 0;
    return pointer;
  }

  newFunction(name: string, id: number): number {
    const text = this.newCString(name);
    const fn = this.c.newFunction(this.context, text, 0, 0, id);
    this.c.free(text);
    return fn;
  }

  evaluate(source: string, name: string, flags: number): number {
    const text = this.newCString(source);
    const label = this.newCString(name);
    const result = this.c.evaluate(this.context, text, byteLength(source), label, 0, flags);
    this.c.free(text);
    this.c.free(label);
    return result;
  }

  /** Copies a host value in. The copy is an exception if the guest is out of stack. */
  newValue(value: unknown, walk: ValueWalk): number {
    if (isImmediate(value)) {
      const pointer = this.c.malloc(VALUE_SIZE);
      writeImmediate(this.words, pointer, value);
      return pointer;
    }
    const { objects } = this;
    if (walk.copies && objects) return objects.newState(value, walk);
    const record = typeof value === 'object' ? objects?.records.make(value as object, walk) : undefined;
    if (record !== undefined) return record;
    const encoder = Encoder.borrow();
    const patch = encoder.encode(value, walk, objects?.kit ?? PLAIN_DATA);
    if (!patch || !objects) return this.decode(encoder);
    if (patch.kind === 'object' || patch.kind === 'function') {
      encoder.giveBack();
      return objects.handleFor(patch.value);
    }
    const pointer = this.decode(encoder);
    try {
      if (this.tagOf(pointer) !== Tag.exception) objects.complete(pointer, patch);
      return pointer;
    } catch (error) {
      const problem = this.explain(error);
      this.free(pointer);
      throw problem;
    }
  }

  /** Has QuickJS read what the encoder holds, and gives the encoder back. */
  decode(encoder: Encoder): number {
    const { primers } = encoder;
    const decoded = this.#decodeAll(encoder);
    if (primers === 0 || this.tagOf(decoded) === Tag.exception) return decoded;
    const value = this.c.getItem(this.context, decoded, primers);
    this.free(decoded);
    return value;
  }

  #decodeAll(encoder: Encoder): number {
    const { c, context } = this;
    const { size } = encoder;
    if (size <= INBOX_SIZE) {
      const { words } = this;
      encoder.moveTo(
        this.bytes,
        words[(words[(words[this.#inbox >> 2] + JsObject.opaque) >> 2] + ArrayBufferData.contents) >> 2],
      );
      return c.decode(context, this.#inbox);
    }
    const contents = c.malloc(size);
    encoder.moveTo(this.bytes, contents);
    return this.using(c.newArrayBuffer(context, contents, size), (buffer) => c.decode(context, buffer));
  }

  /** Calls a guest function with copies of `args`, and gives its result or exception. */
  callFunction(fn: number, args: readonly unknown[], name: string, signature?: Signature): number {
    const scratch = this.#scratch;
    for (let index = 0; index < args.length; index++) {
      const value = args[index];
      if (!isImmediate(value)) return this.#callWithCopies(fn, args, name, signature);
      const pointer = scratch + Scratch.values + index * VALUE_SIZE;
      writeImmediate(this.words, pointer, value);
      this.words[((scratch + Scratch.pointers) >> 2) + index] = pointer;
    }
    try {
      return this.c.call(this.context, fn, scratch + Scratch.undefined, args.length, scratch + Scratch.pointers);
    } catch (error) {
      throw this.explain(error);
    }
  }

  #callWithCopies(fn: number, args: readonly unknown[], name: string, signature?: Signature): number {
    let walk: ValueWalk | undefined;
    // All copies are made before the scratch area is filled, since a getter on a host value may use it too.
    let copies: number[] | undefined;
    try {
      for (let index = 0; index < args.length; index++) {
        const value = args[index];
        if (isImmediate(value) || value instanceof GuestPointer) continue;
        walk ??= new ValueWalk(name, this.checkTime, signature);
        walk.position = index + 1;
        const copy = this.newValue(value, walk);
        if (this.tagOf(copy) === Tag.exception) return copy;
        copies ??= [];
        copies.push(copy);
      }
      const scratch = this.#scratch;
      for (let index = 0, copied = 0; index < args.length; index++) {
        const value = args[index];
        let pointer = scratch + Scratch.values + index * VALUE_SIZE;
        if (isImmediate(value)) writeImmediate(this.words, pointer, value);
        else pointer = value instanceof GuestPointer ? value.pointer : (copies as number[])[copied++];
        this.words[((scratch + Scratch.pointers) >> 2) + index] = pointer;
      }
      return this.c.call(this.context, fn, scratch + Scratch.undefined, args.length, scratch + Scratch.pointers);
    } catch (error) {
      throw this.explain(error);
    } finally {
      if (copies) for (const copy of copies) this.free(copy);
    }
  }

  /** Takes the pending exception, in place of the marker for it, which it frees. */
  takeException(marker: number): number {
    const exception = this.c.takeException(this.context, marker);
    this.c.free(marker);
    return exception;
  }

  /** Whether the value with these 8 bytes is what a recently loaded module threw. */
  isModuleFailure(value: bigint): boolean {
    const list = this.context + Context.modules;
    let link = this.words[(list + ModuleLink.previous) >> 2];
    for (let count = 0; count < RECENT_MODULES && link !== list; count++) {
      if (this.bytes.readBigInt64LE(link + ModuleLink.exception) === value) return true;
      link = this.words[(link + ModuleLink.previous) >> 2];
    }
    return false;
  }

  get hasJobs(): boolean {
    return this.words[(this.runtime + Runtime.firstJob) >> 2] !== this.runtime + Runtime.jobs;
  }

  /** Runs jobs until there are none, one throws, or the next has another call's stamp. Gives their count, or that exception. */
  runJobs(): number {
    return this.c.runJobs(this.runtime, -1, this.#scratch + Scratch.word);
  }
}
