import { PluginError } from '../../contract/errors.js';
import { NO_ROOM_FOR_MEMORY } from '../../platform/machine.js';

/** Other code in the process may have freed some by then. */
const RETRY_MS = 10_000;
const TOO_LARGE_FOR_PAGE =
  'this browser starts no WebAssembly module of more than 8 MB in a page. Run the loader in a web worker, or build a smaller module.';

let refusedAt = -Infinity;

/**
 * Runs `reserve`, which creates a WebAssembly memory. Before V8 refuses one it collects garbage several times,
 * which takes seconds with thousands alive. So after a refusal the next ones are made at once, without asking it.
 */
export function withAddressSpace<T>(reserve: () => T): T {
  if (performance.now() - refusedAt < RETRY_MS) throw noAddressSpace();
  try {
    return reserve();
  } catch (cause) {
    if (!(cause instanceof RangeError) || /call stack/i.test(cause.message)) throw cause;
    // Chromium's refusal of one large module says nothing of the room for others.
    if (/main thread/.test(cause.message)) throw new PluginError('LIMIT_EXCEEDED', TOO_LARGE_FOR_PAGE, { cause });
    refusedAt = performance.now();
    throw noAddressSpace(cause);
  }
}

/** A plugin has been dropped, so it is worth asking again. */
export function addressSpaceFreed(): void {
  refusedAt = -Infinity;
}

function noAddressSpace(cause?: unknown): PluginError {
  return new PluginError('LIMIT_EXCEEDED', NO_ROOM_FOR_MEMORY, { cause });
}
