import { type Call, type InstanceCopy, PluginError } from '../../../src/index.js';
import { type Guest, Sandbox, type Snapshot } from '../../../src/sandbox/index.js';
import { engineModule } from '../../shared/engines.js';
import { type Fields, FLAG, field } from '../../shared/images.js';
import type { LuaHost } from '../engine/engine.js';
import {
  ErrorJump,
  HEAP_END_WORD,
  INITIAL_PAGES,
  type LuaExports,
  STACK_END,
  STACK_FOR_NESTING,
  STACK_START,
  State,
  Status,
} from './binary.js';
import { IMPORTS, type Importer, LONG_JUMP } from './imports.js';

const UNWINDINGS_BETWEEN_CHECKS = 64;
export const LAYOUT = { stackStart: STACK_START, stackEnd: STACK_END, heapEndWord: HEAP_END_WORD };

/** One metered instance of the Lua binary: its C stack, its heap and its `longjmp`. */
export class LuaInstance extends Sandbox<LuaExports> implements Importer {
  host!: LuaHost;
  lastDateWasUtc = false;
  /** Set once a debugger has been attached. */
  traps: { reached(L: number, instruction: number): void } | undefined;
  /** The threads that are running, outermost first, each followed by the `CallInfo` that it was entered at. */
  readonly threads: number[] = [];
  protected readonly stackNeeded = 320 * 1024;
  readonly #protectedFunctions = new Map<number, (L: number, data: number) => void>();
  #wasRefusedMemory = false;
  #unwindings = 0;

  constructor(memoryMb: number, snapshot: Snapshot | undefined) {
    super({ module: engineModule('lua'), initialPages: INITIAL_PAGES }, IMPORTS, memoryMb, snapshot);
    this.exports.stackRestore(STACK_END);
  }

  /** C's `setjmp`: runs a function, which may leave by `longjmp`. The caller finds out which way it left. */
  runProtected(pointer: number, L: number, data: number): void {
    let fn = this.#protectedFunctions.get(pointer);
    if (fn === undefined) {
      fn = this.table.get(pointer) as (L: number, data: number) => void;
      this.#protectedFunctions.set(pointer, fn);
    }
    const jump = this.words[(L + State.errorJump) >> 2];
    const { threads } = this;
    const isSwitch = threads.length === 0 || threads[threads.length - 2] !== L;
    if (isSwitch) threads.push(L, this.words[(L + State.callInfo) >> 2]);
    try {
      fn(L, data);
    } catch (error) {
      if (error !== LONG_JUMP) throw this.stop(error);
      // An exception is slow, and costs next to no fuel.
      this.call.checkTime();
    }
    const status = this.words[(jump + ErrorJump.status) >> 2];
    if (status !== Status.ok) {
      // Lua has collected its garbage and tried again by now. The plugin is not given the chance to catch this.
      if (status === Status.memory && this.#wasRefusedMemory) throw this.outOfMemory();
      if (++this.#unwindings % UNWINDINGS_BETWEEN_CHECKS === 0) this.call.checkTime();
    }
    // This is not in a `finally`: an exception here is a fault, and the fault's stack is read from `threads` later.
    if (isSwitch) {
      threads.pop();
      threads.pop();
    }
  }

  /** Gives the pointer by which C code can call `fn`. */
  addFunction(fn: CallableFunction): number {
    const pointer = this.table.grow(1);
    this.table.set(pointer, fn);
    return pointer;
  }

  growHeap(size: number): boolean {
    const grown = this.growTo(size);
    this.#wasRefusedMemory ||= !grown;
    return grown;
  }

  /** Outside a protected call, Lua aborts when it is out of memory. */
  override stop(error: unknown): ReturnType<Guest['stop']> {
    const aborted = error === LONG_JUMP || (error instanceof Error && error.message === 'Lua aborted');
    return aborted && this.#wasRefusedMemory && !this.fault ? this.outOfMemory() : super.stop(error);
  }

  /** A call that may wait starts Lua's count of nested C calls afresh, so it needs room for all of them. */
  override enter(call: Call): ReturnType<Guest['enter']> {
    if (this.depth > 0 && this.stackInUse() > STACK_END - STACK_START - STACK_FOR_NESTING) {
      throw new PluginError(
        'LIMIT_EXCEEDED',
        'it was called again from too deep inside its own library calls. Look for recursion without an end.',
      );
    }
    return super.enter(call);
  }

  protected get flags(): Fields {
    return {
      wasRefusedMemory: field(
        FLAG,
        () => this.#wasRefusedMemory,
        (flag) => (this.#wasRefusedMemory = flag),
      ),
      lastDateWasUtc: field(
        FLAG,
        () => this.lastDateWasUtc,
        (flag) => (this.lastDateWasUtc = flag),
      ),
    };
  }

  checkpoint(others: readonly (() => void)[]): InstanceCopy {
    // A fault leaves its frames on the stack.
    const clearStack = (): void => {
      this.exports.stackRestore(STACK_END);
      this.threads.length = 0;
    };
    return this.copyMemory([clearStack, ...others], LAYOUT);
  }

  protected stackInUse(): number {
    return STACK_END - this.exports.stackSave();
  }

  isUnwinding(exception: unknown): boolean {
    return exception === LONG_JUMP;
  }
}
