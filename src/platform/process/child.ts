import { fileURLToPath } from 'node:url';
import { DirectChild } from './direct-child.js';
import { RelayedChild } from './relayed-child.js';
import type { Child, ChildListener } from './spawned.js';

/** The host's flags that decide how modules load, or what they may do. Others, such as `--eval` and `--inspect`, are its alone. */
const FLAG_WITH_VALUE = /^(-r|-C|--(require|import|conditions|(experimental-)?loader|disable-warning))$/;
const PLAIN_FLAG =
  /^--((no-)?experimental-(?!test)|allow-|permission$|preserve-symlinks$|enable-source-maps$|no-(warnings|deprecation|addons)$)/;

/** V8's young generation counts toward the child's memory, and Node 24 would let it grow to 192 MB. */
const SMALL_YOUNG_GENERATION = '--max-semi-space-size=8';
/** glibc otherwise raises this size as it goes, and then keeps the memory of freed buffers. */
const RETURN_FREED_BUFFERS = { MALLOC_MMAP_THRESHOLD_: String(256 * 1024) };

function inheritedFlags(): string[] {
  return process.execArgv.filter(
    (flag, index, all) =>
      PLAIN_FLAG.test(flag) || FLAG_WITH_VALUE.test(flag.split('=')[0]) || FLAG_WITH_VALUE.test(all[index - 1] ?? ''),
  );
}

/** `title` shows in lists of processes. A child whose memory `isBounded` is set up to hold little that it does not use. */
export function startChild(program: URL, title: string, isBounded: boolean, listener: ChildListener): Child {
  const command = {
    args: [...inheritedFlags(), ...(isBounded ? [SMALL_YOUNG_GENERATION] : []), fileURLToPath(program), title],
    env: {
      ...(isBounded && RETURN_FREED_BUFFERS),
      ...process.env,
      ...(process.versions.electron && { ELECTRON_RUN_AS_NODE: '1' }),
    },
  };
  return process.platform === 'win32' ? new RelayedChild(command, listener) : new DirectChild(command, listener);
}
