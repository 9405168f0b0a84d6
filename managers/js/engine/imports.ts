import { Guest, nativeFunction, type Sandbox } from '../../../src/sandbox/index.js';
import { guardImports } from '../../shared/guard-imports.js';
import { IMPORT_MODULE, IMPORTS } from '../quickjs/binary.js';
import { offsetFor } from './local-time.js';

const ENOSYS = 52;

/** What QuickJS calls when it needs the host. Values are passed as pointers. */
export interface JsHost {
  /** Gives a value that QuickJS frees, or 0 for `undefined`. */
  operate(id: number, count: number, args: number, self: number): number;
  dropHandle(id: number): void;
  resolveModule(importer: string, specifier: string): string;
  /** Nothing if it has raised an exception in the guest. */
  loadModule(name: string): string | undefined;
  /** Both are the 8 bytes of a value. */
  trackRejection(promise: bigint, reason: bigint, isHandled: boolean): void;
}

/** What the imports need of the machine that calls them. */
interface Caller extends Sandbox<Record<string, (...args: number[]) => number>> {
  readonly host: JsHost;
  newCString(text: string): number;
}

function unexpected(): never {
  throw new Error('QuickJS aborted');
}

const GUARDED: Omit<
  Record<keyof typeof IMPORTS, (js: Caller, ...args: never[]) => unknown>,
  'callHost' | 'freeHostRef'
> = {
  assertFailed: unexpected,
  abort: unexpected,
  exit: unexpected,
  setTimer: unexpected,
  shouldInterrupt: () => 0,
  clearKeepAlive: () => {},
  setTimeZone: () => {},
  fdWrite: () => ENOSYS,
  fdSeek: () => ENOSYS,
  fdClose: () => ENOSYS,
  environGet: () => 0,
  environSizes(js, count: number, size: number) {
    js.words[count >>> 2] = js.words[size >>> 2] = 0;
    return 0;
  },
  now: (js) => js.now(),
  localTime(js, question: bigint, answer: number) {
    js.words[answer >>> 2] = js.seeded ? 0 : offsetFor(question);
  },
  growHeap(js, size: number) {
    // QuickJS does not come through a failed allocation whole, so it is not told of one.
    if (!js.growTo(size >>> 0)) throw js.outOfMemory();
    return 1;
  },
  resolveModule: (js, _runtime, _context, importer: number, specifier: number) =>
    js.newCString(js.host.resolveModule(js.cString(importer), js.cString(specifier))),
  loadModule(js, _runtime, _context, name: number) {
    const source = js.host.loadModule(js.cString(name, 8192));
    return source === undefined ? 0 : js.newCString(source);
  },
};

export const imports: WebAssembly.Imports = {
  [IMPORT_MODULE]: {
    ...guardImports(
      Object.fromEntries(Object.entries(GUARDED).map(([name, fn]) => [IMPORTS[name as keyof typeof IMPORTS], fn])),
    ),
    [IMPORTS.freeHostRef](_runtime: number, id: number): void {
      if (id < 0) (Guest.current as Caller).host.dropHandle(-id);
    },
    [IMPORTS.callHost](_context: number, self: number, count: number, args: number, id: number): number {
      const js = Guest.current as Caller;
      try {
        return js.host.operate(id, count, args, self);
      } catch (error) {
        throw js.stop(error);
      }
    },
  },
};

const { track } = guardImports<Caller>({
  track: (js, _context, promise: bigint, reason: bigint, isHandled: number) =>
    js.host.trackRejection(promise, reason, isHandled !== 0),
});
let tracker: CallableFunction | undefined;

/** What QuickJS calls, through its table, for a rejection that has no handler or has just got one. */
export function rejectionTracker(): CallableFunction {
  tracker ??= nativeFunction(['i32', 'i64', 'i64', 'i32', 'i32'], [], track as () => void);
  return tracker;
}
