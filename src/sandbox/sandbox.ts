import { PluginError } from '../contract/errors.js';
import { Guest } from './guest.js';
import { ADDED, type MeterOptions, meter } from './meter.js';
import { nativeFunction } from './native-function.js';

const PAGE = 64 * 1024;
const MAX_PAGES = 32768;
const SNAPSHOT_BLOCK = 4096;
/** Loop iterations between two looks at the clock: well under a millisecond. */
const FUEL = 40_000;

/** A module that is compiled once, for any number of sandboxes. */
export interface MeteredModule {
  readonly module: WebAssembly.Module;
  readonly initialPages: number;
  readonly maximumPages: number | undefined;
}

/** The parts of a sandbox's memory that are not zero, from which others can start. */
export interface Snapshot {
  readonly pages: number;
  readonly blocks: readonly (readonly [offset: number, bytes: Uint8Array])[];
}

export async function compileMetered(original: Uint8Array, options?: MeterOptions): Promise<MeteredModule> {
  const { bytes, ...sizes } = meter(original, options);
  return { module: await WebAssembly.compile(bytes), ...sizes };
}

let poll: CallableFunction | undefined;

/** Never throws: without fuel the guest traps, which it cannot catch. */
function giveFuel(): number {
  const guest = Guest.current;
  if (guest === undefined || guest.fault) return 0;
  try {
    guest.call.checkTime();
    return FUEL;
  } catch (error) {
    guest.stop(error);
    return 0;
  }
}

/**
 * One plugin's own instance of a metered module. Its memory has a hard maximum, and nothing that is read
 * from it is trusted. Dropping the object frees it all.
 */
export abstract class Sandbox<Exports> extends Guest {
  readonly exports: Exports;
  /** Views of the memory. Growth replaces them, so read them anew after each call into the guest. */
  bytes!: Buffer;
  words!: Int32Array;
  floats!: Float64Array;
  /** The module's first table, which holds its function pointers. */
  protected readonly table: WebAssembly.Table;
  readonly #memory: WebAssembly.Memory;
  readonly #maximumPages: number;
  readonly #memoryMb: number;

  /** `memoryMb` counts above the snapshot's size, or the module's initial memory. */
  constructor(compiled: MeteredModule, imports: WebAssembly.Imports, memoryMb: number, snapshot?: Snapshot) {
    super();
    const initial = snapshot?.pages ?? compiled.initialPages;
    this.#memoryMb = memoryMb;
    this.#maximumPages = Math.min(
      initial + Math.ceil((memoryMb * 2 ** 20) / PAGE),
      compiled.maximumPages ?? MAX_PAGES,
      MAX_PAGES,
    );
    let exports: WebAssembly.Exports;
    try {
      this.#memory = new WebAssembly.Memory({ initial, maximum: this.#maximumPages });
      ({ exports } = new WebAssembly.Instance(compiled.module, {
        ...imports,
        [ADDED.module]: { [ADDED.memory]: this.#memory },
      }));
    } catch (cause) {
      if (!(cause instanceof RangeError)) throw cause;
      throw new PluginError(
        'LIMIT_EXCEEDED',
        'the process has no address space for another sandbox; each reserves up to 10 GB of it, unused. Unload some plugins, or raise `ulimit -v`.',
        { cause },
      );
    }
    this.exports = exports as Exports;
    this.table = exports[ADDED.table] as WebAssembly.Table;
    poll ??= nativeFunction([], ['i32'], giveFuel);
    (exports[ADDED.poll] as WebAssembly.Table).set(0, poll);
    this.refreshViews();
    for (const [offset, block] of snapshot?.blocks ?? []) this.bytes.set(block, offset);
  }

  /** Runs the module's start section, which instantiation has left out. */
  protected runStartSection(): void {
    (this.exports as Record<string, CallableFunction | undefined>)[ADDED.start]?.();
  }

  /** Grows the memory to hold `size` bytes, unless that is past the cap. */
  growTo(size: number): boolean {
    const [pages, needed] = [this.bytes.length / PAGE, Math.ceil(size / PAGE)];
    if (needed > this.#maximumPages) return false;
    try {
      this.#memory.grow(Math.min(Math.max(needed, pages * 2), this.#maximumPages) - pages);
    } catch {
      return false;
    }
    this.refreshViews();
    return true;
  }

  outOfMemory(): PluginError {
    const message = `it needs more than its ${this.#memoryMb} MB of memory. Look for data that grows without end, or raise limits.memoryMb.`;
    return this.stop(new PluginError('OUT_OF_MEMORY', message));
  }

  /** Copies the memory, but for the engine's stack, which is idle. */
  snapshot(stackStart: number, stackEnd: number): Snapshot {
    const bytes = Buffer.from(this.bytes).fill(0, stackStart, stackEnd);
    const empty = Buffer.alloc(SNAPSHOT_BLOCK);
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

  /** Reads a C string of at most `most` bytes. */
  cString(pointer: number, most = 4096): string {
    const bytes = this.bytes.subarray(pointer >>> 0, (pointer >>> 0) + most);
    const end = bytes.indexOf(0);
    return bytes.toString('utf8', 0, end === -1 ? bytes.length : end);
  }

  protected refreshViews(): void {
    const { buffer } = this.#memory;
    this.bytes = Buffer.from(buffer);
    this.words = new Int32Array(buffer);
    this.floats = new Float64Array(buffer);
  }
}

/**
 * Wraps imports, which then get the current sandbox first. They count against the deadline, and an exception
 * from one stops the sandbox, whose frames it tears down.
 */
export function guardImports<S extends Guest>(
  imports: Record<string, (sandbox: S, ...args: never[]) => unknown>,
): WebAssembly.ModuleImports {
  const guard =
    (fn: (sandbox: S, ...args: never[]) => unknown) =>
    (...args: never[]): unknown => {
      const sandbox = Guest.current as S;
      try {
        sandbox.call.checkTime();
        return fn(sandbox, ...args);
      } catch (error) {
        throw sandbox.stop(error);
      }
    };
  return Object.fromEntries(Object.entries(imports).map(([key, fn]) => [key, guard(fn)]));
}
