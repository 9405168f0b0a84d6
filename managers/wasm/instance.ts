import { type Call, PluginError } from '../../src/index.js';
import type { Bytes } from '../../src/platform/bytes/bytes.js';
import { type FunctionType, type MeteredModule, Sandbox } from '../../src/sandbox/index.js';
import { type Codec, damaged, type Fields, field, noImage } from '../shared/images.js';

/** Imports that cost next to nothing look at the clock only this often. */
const IMPORTS_BETWEEN_CHECKS = 128;

/** Imports that cannot throw, and that call `countImport` themselves. Without a wrapper they cost half as much. */
export const bareImports = new WeakSet<object>();

export type Imports = Record<string, (...args: never[]) => unknown>;

const isStorable = (value: unknown): boolean => value === null || ['number', 'bigint'].includes(typeof value);

/** Thrown through the module's frames when it exits with success. */
export class CleanExit {}

/** A plugin's own module in a metered instance. */
export class Instance extends Sandbox<Record<string, (...args: unknown[]) => unknown>> {
  protected readonly stackNeeded = 256 * 1024;
  #view: DataView | undefined;
  #importsSinceCheck = 0;
  /** What an import last threw. It is an error of the call, not a crash. */
  #thrown: { error: unknown } | undefined;

  constructor(
    compiled: MeteredModule,
    provided: (module: string, name: string, type: FunctionType) => Imports[string] | undefined,
    memoryMb: number,
  ) {
    const imports: Record<string, WebAssembly.ModuleImports> = Object.create(null);
    const guard =
      (fn: Imports[string]) =>
      (...args: never[]): unknown =>
        this.#callOut(fn, args);
    const missing = compiled.imports.filter(({ module, name, type }) => {
      const fn = type && provided(module, name, type);
      imports[module] ??= Object.create(null);
      if (fn) imports[module][name] = bareImports.has(fn) ? fn : guard(fn);
      return !fn;
    });
    if (missing.length > 0) {
      const names = missing
        .slice(0, 12)
        .map(({ module, name }) => `${module}.${name}`)
        .join(', ');
      throw new PluginError(
        'UNKNOWN_FUNCTION',
        `it imports ${names}, which nobody provides. Register a host function for each: "spawn" for env.spawn or extism:host/user.spawn, and "game.spawn" for game.spawn. Only functions can be provided.`,
      );
    }
    super(compiled, imports, memoryMb);
  }

  /** Unlike the other views, this one throws for an address outside the memory. */
  get view(): DataView {
    if (this.#view?.buffer !== this.bytes.buffer) this.#view = new DataView(this.bytes.buffer);
    return this.#view;
  }

  range(pointer: number, length: number): Bytes {
    const start = pointer >>> 0;
    const end = (pointer >>> 0) + (length >>> 0);
    if (end > this.bytes.length) throw new PluginError('SCRIPT_ERROR', 'it passed an address outside its memory');
    return this.bytes.subarray(start, end);
  }

  put32(pointer: number, value: number): void {
    this.view.setUint32(pointer >>> 0, value, true);
  }

  put64(pointer: number, value: number | bigint): void {
    this.view.setBigUint64(pointer >>> 0, BigInt(value), true);
  }

  /** The module's frames are on the host's stack, where their size is unknown. So a call from it always checks for room. */
  protected stackInUse(): number {
    return Infinity;
  }

  /** Runs the module's code. A trap is an ordinary error, as it is in Extism: the instance goes on. */
  invoke<T>(call: Call, work: () => T): T {
    const entrance = this.enter(call);
    try {
      const result = work();
      // The module may have caught the exception that was to stop it.
      if (this.fault) throw this.fault;
      return result;
    } catch (error) {
      throw this.#describe(error);
    } finally {
      this.leave(entrance);
    }
  }

  /** Calls one of the module's functions, inside `invoke`. An exit with success gives nothing. */
  callExport(code: (...args: unknown[]) => unknown, args?: readonly unknown[]): unknown {
    const { stackPointer } = this;
    const stack = stackPointer?.value;
    try {
      return args ? code(...args) : code();
    } catch (error) {
      // The frames that were torn down did not give their room on its own stack back.
      if (stackPointer) stackPointer.value = stack;
      if (error instanceof CleanExit) return undefined;
      throw error;
    }
  }

  /** Gives the values of the `count` globals that it writes. */
  globalValues(count: number): unknown[] {
    try {
      return this.writtenGlobals(count).map(({ value }) => value);
    } catch (cause) {
      const message =
        'it cannot be in a checkpoint, since it keeps a vector or an exception in a global. Name the others in checkpoint({ plugins }).';
      throw new PluginError('BAD_CONFIG', message, { cause });
    }
  }

  globalFields(count: number): Fields {
    const globals = this.writtenGlobals(count);
    const codec: Codec<unknown[]> = {
      write: (values) => (values.every(isStorable) ? values : noImage('it keeps a reference in a global')),
      read: (data) =>
        Array.isArray(data) && data.length === count && data.every(isStorable) ? data : damaged('wrong globals'),
    };
    const setValues = (values: unknown[]): void => {
      for (const [index, global] of globals.entries()) global.value = values[index];
    };
    return { globals: field(codec, () => this.globalValues(count), setValues) };
  }

  start(): void {
    this.callExport(() => this.runStartSection());
  }

  /** Holds a loop of imports to the deadline, since each costs more than its fuel. */
  countImport(): void {
    if (this.fault) throw this.fault;
    if (++this.#importsSinceCheck < IMPORTS_BETWEEN_CHECKS) return;
    this.#importsSinceCheck = 0;
    this.checkDeadline();
  }

  #callOut(fn: Imports[string], args: never[]): unknown {
    this.countImport();
    try {
      return fn(...args);
    } catch (error) {
      this.#thrown = { error };
      throw error;
    }
  }

  /** Stops the instance if its time is up. */
  checkDeadline(): void {
    try {
      this.call.checkTime();
    } catch (error) {
      throw this.stop(error);
    }
  }

  #describe(error: unknown): PluginError {
    if (this.fault) return this.fault;
    const fromImport = this.#thrown !== undefined && this.#thrown.error === error;
    this.#thrown = undefined;
    if (error instanceof PluginError && !fromImport) return this.explain(error);
    const frames =
      error instanceof Error ? (error.stack ?? '').split('\n').filter((line) => line.includes('wasm://')) : [];
    const guestStack = frames.map((line) => line.trim().replace(/wasm:\/\/wasm\/[^:]*:|:0x[\da-f]+/g, '')).join('\n');
    if (fromImport && error instanceof PluginError && error.code === 'SCRIPT_ERROR' && !error.bundle)
      return new PluginError('SCRIPT_ERROR', error.message, { guestStack });
    const text =
      error instanceof Error ? error.message : fromImport ? String(error) : 'an exception that it did not catch';
    const message = fromImport
      ? text
      : `it trapped: ${text.replace('Maximum call stack size exceeded', 'stack overflow')}`;
    return new PluginError('SCRIPT_ERROR', message, { cause: error, guestStack });
  }
}
