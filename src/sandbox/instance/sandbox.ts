import { messageOf, PluginError } from '../../contract/errors.js';
import { damaged } from '../../contract/images/codecs.js';
import type { Call, InstanceCopy, LoadContext } from '../../contract/manager.js';
import { type Bytes, newBytes, toBytes, viewOf } from '../../platform/bytes/bytes.js';
import { ownModule } from '../../platform/embedded.js';
import { checkMayCompile } from '../../platform/machine.js';
import { readMemory, writeMemory } from '../images/memory-image.js';
import type { Outline } from '../metering/meter.js';
import { ADDED, HostSlot } from '../metering/meter-names.js';
import { instantiate, lend, type Reservation, reserveMemory } from './address-space.js';
import { FUEL, FuelTank } from './fuel-tank.js';
import { Guest } from './guest.js';
import { MemoryCopier, type MemoryLayout } from './memory-copy.js';
import { nativeFunction } from './native-function.js';

const PAGE = 64 * 1024;
const MAX_PAGES = 32768;
const SNAPSHOT_BLOCK = 4096;

/** A module that is compiled once, for any number of sandboxes. */
export interface MeteredModule extends Outline {
  readonly module: WebAssembly.Module;
}

/** A copy of a sandbox's memory, from which new sandboxes can start. Blocks of zeros are left out. */
export interface Snapshot {
  readonly pages: number;
  readonly blocks: readonly (readonly [offset: number, bytes: Uint8Array])[];
}

/** Checks a module, rewrites it so that a `Sandbox` can hold it to its limits, and compiles it. */
export async function compileMetered(original: Uint8Array): Promise<MeteredModule> {
  checkMayCompile();
  const { meter } = await ownModule(import('../metering/meter.js'));
  const { bytes, ...outline } = meter(original);
  try {
    return { module: await WebAssembly.compile(bytes), ...outline };
  } catch (cause) {
    throw new PluginError(
      'BAD_ARCHIVE',
      `the WebAssembly module cannot be compiled with its limits (${messageOf(cause)}). Build it again, with smaller functions.`,
      { cause },
    );
  }
}

let hostSlots: Record<keyof typeof HostSlot, CallableFunction> | undefined;

function growMemory(pages: number): number {
  return (Guest.current as Sandbox<unknown>).growBy(pages >>> 0);
}

/** Never throws: without fuel the guest traps, which it cannot catch. */
function giveFuel(): number {
  const guest = Guest.current;
  if (guest === undefined || guest.fault) return 0;
  try {
    guest.sampler?.refuelled();
    guest.debugListener?.poll();
    guest.call.checkTime();
    return guest.fuelTank?.refill() ?? FUEL;
  } catch (error) {
    guest.stop(error);
    return 0;
  }
}

/**
 * The base class for one plugin's instance of a metered module. The instance's memory has a hard maximum. Trust nothing
 * that you read from that memory. To free the instance, drop every reference to this object.
 */
export abstract class Sandbox<Exports> extends Guest {
  readonly exports: Exports;
  /** Views of the memory. Growth replaces them, so read them anew after each call into the guest. */
  bytes!: Bytes;
  words!: Int32Array;
  floats!: Float64Array;
  /** The module's first table, which holds its function pointers. */
  protected readonly table: WebAssembly.Table;
  /** For a plugin's own module, the global that seems to be its stack pointer. */
  protected readonly stackPointer: WebAssembly.Global | undefined;
  readonly #reservation: Reservation<Sandbox<unknown>>;
  /** The sandboxes whose running calls this one has taken the memory from, each with this one's depth at that time. */
  #interrupted: { sandbox: Sandbox<unknown>; depth: number }[] | undefined;
  readonly #maximumPages: number;
  readonly #memoryMb: number;
  readonly #capBytes: number;
  readonly #declaredPages: number;
  /** What the host holds for it outside its memory. */
  #charged = 0;
  /** A memory cannot shrink, so a rewind or another user leaves it pages that the guest has to ask for again. */
  #hiddenPages = 0;
  #copier: MemoryCopier | undefined;

  /** With a `snapshot`, the sandbox may use `memoryMb` on top of the snapshot's own size. */
  constructor(
    compiled: Pick<MeteredModule, 'module' | 'initialPages'> & Partial<MeteredModule>,
    imports: WebAssembly.Imports,
    memoryMb: number,
    snapshot?: Snapshot,
  ) {
    super();
    const initial = snapshot?.pages ?? compiled.initialPages;
    this.#memoryMb = memoryMb;
    this.#capBytes = Math.min((snapshot?.pages ?? 0) * PAGE + memoryMb * 2 ** 20, MAX_PAGES * PAGE);
    this.#declaredPages = compiled.maximumPages ?? Infinity;
    this.#maximumPages = Math.min(Math.ceil(this.#capBytes / PAGE), this.#declaredPages);
    if (initial > this.#maximumPages) throw this.outOfMemory();
    this.#reservation = reserveMemory(initial, this.#maximumPages);
    const { memory, user } = this.#reservation;
    if (user) this.#takeMemory(new Uint8Array(), initial * PAGE);
    else {
      this.#reservation.user = this;
      this.refreshViews();
    }
    const { exports } = instantiate(compiled.module, { ...imports, [ADDED.module]: { [ADDED.memory]: memory } });
    this.exports = exports as Exports;
    this.table = exports[ADDED.table] as WebAssembly.Table;
    this.stackPointer = exports[ADDED.stack] as WebAssembly.Global | undefined;
    hostSlots ??= {
      giveFuel: nativeFunction([], ['i32'], giveFuel),
      growMemory: nativeFunction(['i32'], ['i32'], growMemory),
    };
    const slots = exports[ADDED.host] as WebAssembly.Table;
    slots.set(HostSlot.giveFuel, hostSlots.giveFuel);
    slots.set(HostSlot.growMemory, hostSlots.growMemory);
    for (const [offset, block] of snapshot?.blocks ?? []) this.bytes.set(block, offset);
  }

  /** For a plugin's own module, the globals that its code writes to. */
  protected writtenGlobals(count: number): WebAssembly.Global[] {
    return Array.from(
      { length: count },
      (_, at) => (this.exports as WebAssembly.Exports)[ADDED.global + at] as WebAssembly.Global,
    );
  }

  override keepTo(context: Pick<LoadContext, 'now' | 'seed' | 'limits' | 'countFuel'>): void {
    super.keepTo(context);
    const swap = (this.exports as Record<string, (units: number) => number>)[ADDED.swapFuel];
    if (context.limits.fuel !== undefined) this.fuelTank = new FuelTank(context.limits, swap, context.countFuel);
  }

  /** The function to use as `PluginInstance.lendMemory`. */
  readonly lendMemory = (): (() => void) => lend(this.#reservation);

  override enter(call: Call): ReturnType<Guest['enter']> {
    const entrance = super.enter(call);
    if (this.#reservation.user !== this) this.#takeTurn(entrance);
    return entrance;
  }

  override leave(entrance: ReturnType<Guest['enter']>): void {
    super.leave(entrance);
    if (this.#interrupted !== undefined) this.#giveTurnBack(this.#interrupted);
  }

  #takeTurn(entrance: ReturnType<Guest['enter']>): void {
    const sandbox = this.#reservation.user as Sandbox<unknown>;
    try {
      this.#takeMemory(this.bytes, this.size);
    } catch (cause) {
      super.leave(entrance);
      const message = 'the host has no memory to set aside the code that it replaces. Free some, and call it again.';
      throw new PluginError('LIMIT_EXCEEDED', message, { cause });
    }
    if (sandbox.depth === 0) return;
    this.#interrupted ??= [];
    this.#interrupted.push({ sandbox, depth: this.depth - 1 });
  }

  #giveTurnBack(interrupted: { sandbox: Sandbox<unknown>; depth: number }[]): void {
    const { sandbox, depth } = interrupted[interrupted.length - 1];
    if (depth !== this.depth) return;
    interrupted.pop();
    if (interrupted.length === 0) this.#interrupted = undefined;
    sandbox.#takeMemory(sandbox.bytes, sandbox.size);
  }

  /**
   * Moves the present user of the memory into a plain buffer, where checkpoints and rewinds can still reach it, and
   * puts `contents` in its place. `size` is how much this guest knows of.
   */
  #takeMemory(contents: Uint8Array, size: number): void {
    const reservation = this.#reservation;
    const { memory } = reservation;
    const other = reservation.user as Sandbox<unknown>;
    const copy = memory.buffer.slice(0);
    if (size > copy.byteLength) memory.grow((size - copy.byteLength) / PAGE);
    other.#setViews(copy);
    reservation.user = this;
    this.refreshViews();
    this.bytes.set(contents);
    this.bytes.fill(0, contents.length);
    this.#hiddenPages = (this.bytes.length - size) / PAGE;
  }

  /** Runs the module's start section, which instantiation has left out. */
  protected runStartSection(): void {
    (this.exports as Record<string, CallableFunction | undefined>)[ADDED.start]?.();
  }

  /**
   * Grows the memory to hold `size` bytes. Gives `false` if that would pass the limit, or if the memory cannot grow.
   */
  growTo(size: number): boolean {
    const pages = this.size / PAGE;
    const needed = Math.ceil(size / PAGE);
    if (needed > this.#maximumPages) return false;
    try {
      this.#addPages(Math.min(Math.max(needed, pages * 2), this.#maximumPages) - pages);
    } catch {
      return false;
    }
    return true;
  }

  /**
   * Does the guest's `memory.grow`. Past the module's own maximum, this gives -1 as the module expects. Past
   * `memoryMb`, this stops the guest with `OUT_OF_MEMORY`.
   */
  growBy(pages: number): number {
    const before = this.size / PAGE;
    if (before + pages > this.#declaredPages) return -1;
    if (this.memoryInUse + pages * PAGE > this.#capBytes) throw this.outOfMemory();
    try {
      this.#addPages(pages);
    } catch {
      throw this.outOfMemory();
    }
    if (giveFuel() === 0) throw this.fault;
    return before;
  }

  #addPages(pages: number): void {
    const added = Math.max(0, pages - this.#hiddenPages);
    if (added > 0) this.#reservation.memory.grow(added);
    this.#hiddenPages -= pages - added;
    if (added > 0) this.refreshViews();
  }

  /**
   * Counts memory that the host holds for the guest toward `memoryMb`. Pass a negative count when that memory is freed.
   */
  charge(bytes: number): void {
    if (bytes > 0 && this.memoryInUse + bytes > this.#capBytes) throw this.outOfMemory();
    this.#charged += bytes;
  }

  /** The bytes of memory that the guest knows of. */
  get size(): number {
    return this.bytes.length - this.#hiddenPages * PAGE;
  }

  get memoryInUse(): number {
    return this.size + this.#charged;
  }

  /**
   * Copies the memory, for a checkpoint. A rewind puts the memory back, clears any fault, and calls each of `others`.
   * Pass the results of the `capture` methods as `others`. With a `layout`, only the memory in use is copied.
   */
  copyMemory(others: readonly (() => void)[], layout?: MemoryLayout): InstanceCopy {
    this.#copier ??= new MemoryCopier(this, layout);
    const { bytes, digests, rewind, release } = this.#copier.copy();
    const charged = this.#charged;
    const { size } = this;
    const random = this.seeded?.state.slice() ?? new Int32Array();
    return {
      ...{ bytes, release, contents: () => [...digests(), random.join()] },
      rewind: () => {
        rewind();
        if (this.fault && this.instruction)
          (this.exports as Record<string, WebAssembly.Global>)[ADDED.instruction].value = 0;
        this.fault = undefined;
        this.seeded?.state.set(random);
        for (const other of others) other();
        this.#charged = charged;
        if (!layout) this.#hiddenPages = (this.bytes.length - size) / PAGE;
      },
    };
  }

  /** Gives the memory for an `InstanceImage`. It holds only what differs from `start`, which this sandbox began as. */
  writeImage(start: Snapshot, layout?: MemoryLayout): Uint8Array {
    this.#copier ??= new MemoryCopier(this, layout);
    const inUse = this.#copier.inUse();
    return writeMemory(this.bytes, inUse, inUse[1][1], start.blocks);
  }

  /** The reverse of `writeImage`, for a new sandbox in which no code has run. An image past `memoryMb` is `BAD_SAVE`. */
  readImage(image: Uint8Array, start: Snapshot): void {
    readMemory(image, start.blocks, (size) => {
      const pages = Math.ceil(size / PAGE);
      if (pages > this.#maximumPages) damaged(`more memory than the ${this.#memoryMb} MB of limits.memoryMb`);
      if (pages * PAGE > this.size) this.#addPages(pages - this.size / PAGE);
      return this.bytes;
    });
  }

  /** For a debugger: copies the whole memory in the middle of a run, and gives the function that puts it back. */
  copyRunning(): () => void {
    const copy = new Uint8Array(this.bytes);
    const charged = this.#charged;
    const random = this.seeded?.state.slice();
    return () => {
      this.bytes.set(copy);
      this.bytes.fill(0, copy.length);
      this.#charged = charged;
      if (random) this.seeded?.state.set(random);
    };
  }

  /** @internal */
  override setFuelAside(): () => void {
    const exports = this.exports as WebAssembly.Exports;
    const swap = exports[ADDED.swapFuel] as (units: number) => number;
    const shown = exports[ADDED.instruction] as WebAssembly.Global | undefined;
    const { instruction } = this;
    const left = swap(FUEL);
    return () => {
      swap(left);
      if (shown) shown.value = instruction;
    };
  }

  outOfMemory(): PluginError {
    const message = `it needs more than its ${this.#memoryMb} MB of memory. Look for data that grows without end, or raise limits.memoryMb.`;
    return this.stop(new PluginError('OUT_OF_MEMORY', message));
  }

  /** Makes a `Snapshot`. The engine's stack, from `stackStart` to `stackEnd`, is left out and must not be in use. */
  snapshot(stackStart: number, stackEnd: number): Snapshot {
    const bytes = toBytes(this.bytes).fill(0, stackStart, stackEnd);
    const empty = newBytes(SNAPSHOT_BLOCK);
    const runs: [start: number, end: number][] = [];
    for (let start = 0; start < bytes.length; start += SNAPSHOT_BLOCK) {
      if (empty.compare(bytes, start, start + SNAPSHOT_BLOCK) === 0) continue;
      const last = runs.at(-1);
      if (last?.[1] === start) last[1] += SNAPSHOT_BLOCK;
      else runs.push([start, start + SNAPSHOT_BLOCK]);
    }
    return {
      pages: bytes.length / PAGE,
      blocks: runs.map(([start, end]) => [start, new Uint8Array(bytes.subarray(start, end))]),
    };
  }

  /**
   * The address of the interpreter's next instruction while the interpreter asks for fuel, and otherwise 0. The guest
   * can forge the address, so check it before use.
   */
  get instruction(): number {
    return (this.exports as Record<string, WebAssembly.Global | undefined>)[ADDED.instruction]?.value ?? 0;
  }

  /** Reads a C string of at most `most` bytes. */
  cString(pointer: number, most = 4096): string {
    const bytes = this.bytes.subarray(pointer >>> 0, (pointer >>> 0) + most);
    const end = bytes.indexOf(0);
    return bytes.toString('utf8', 0, end === -1 ? bytes.length : end);
  }

  protected refreshViews(): void {
    this.#setViews(this.#reservation.memory.buffer);
  }

  #setViews(buffer: ArrayBuffer): void {
    this.bytes = viewOf(buffer);
    this.words = new Int32Array(buffer);
    this.floats = new Float64Array(buffer);
  }
}
