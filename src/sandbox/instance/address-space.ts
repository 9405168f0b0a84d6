// A process has room for only so many WebAssembly memories: about 125 in Chromium.
import { PluginError } from '../../contract/errors.js';
import { NO_ROOM_FOR_MEMORY } from '../../platform/machine.js';

/** Other code in the process may have freed some by then. */
const RETRY_MS = 10_000;
const TOO_LARGE_FOR_PAGE =
  "this browser starts no WebAssembly module of more than 8 MB in a page. Give the plugin isolation: 'worker', or build a smaller module.";

/** A memory, which several sandboxes can use in turn. Each keeps its contents in a plain buffer while it is not the user. */
export interface Reservation<User> {
  readonly memory: WebAssembly.Memory;
  readonly maximumPages: number;
  user: User | undefined;
}

let refusedAt = -Infinity;
/** The memories of the sandboxes that are about to be replaced. */
const lent = new Set<Reservation<unknown>>();

/**
 * Gives a new memory or, if there is no room for one, a lent memory with the same maximum. Before V8 refuses a memory
 * it collects garbage several times, which takes seconds with thousands alive. So it is not asked again for a while.
 */
export function reserveMemory<User>(initial: number, maximumPages: number): Reservation<User> {
  let cause: unknown;
  if (performance.now() - refusedAt >= RETRY_MS) {
    try {
      return { memory: new WebAssembly.Memory({ initial, maximum: maximumPages }), maximumPages, user: undefined };
    } catch (error) {
      if (!isRefusal(error)) throw error;
      refusedAt = performance.now();
      cause = error;
    }
  }
  for (const reservation of lent) {
    if (reservation.maximumPages !== maximumPages) continue;
    lent.delete(reservation);
    return reservation as Reservation<User>;
  }
  throw new PluginError('LIMIT_EXCEEDED', NO_ROOM_FOR_MEMORY, { cause });
}

/** Offers a memory to one new sandbox that finds no other. Gives the function that withdraws the offer. */
export function lend(reservation: Reservation<unknown>): () => void {
  lent.add(reservation);
  return () => void lent.delete(reservation);
}

export function instantiate(module: WebAssembly.Module, imports: WebAssembly.Imports): WebAssembly.Instance {
  try {
    return new WebAssembly.Instance(module, imports);
  } catch (cause) {
    if (!isRefusal(cause)) throw cause;
    const isTooLarge = /main thread/.test(cause.message);
    throw new PluginError('LIMIT_EXCEEDED', isTooLarge ? TOO_LARGE_FOR_PAGE : NO_ROOM_FOR_MEMORY, { cause });
  }
}

/** A plugin has been dropped, so it is worth asking again. */
export function addressSpaceFreed(): void {
  refusedAt = -Infinity;
}

function isRefusal(error: unknown): error is RangeError {
  return error instanceof RangeError && !/call stack/i.test(error.message);
}
