import type { Call } from '../../../src/index.js';
import { bringIn } from '../../../src/platform/package.js';
import { runBounded } from '../../../src/sandbox/index.js';
import { loadUncharged } from '../load-uncharged.js';
import { PARSERS, type Parse, type Parser } from './parsers.js';

const loaded = new Map<Parser, Parse<Parser>>();

/** Await this before `parse`. `paths` lists the files that may have to be parsed. */
export async function prepareParsers(_paths: () => Iterable<string>, _read: (path: string) => string): Promise<void> {
  await bringIn(() => import('embedded:parsers'));
}

/** Runs one of the parsers, in the time that the call has left. */
export function parse<Name extends Parser>(
  call: Call,
  name: Name,
  ...args: Parameters<Parse<Name>>
): ReturnType<Parse<Name>> {
  // Loaded first, since a package that is stopped while it loads stays broken.
  const run = loaded.get(name) ?? loadUncharged<Parse<Parser>>(call, PARSERS[name]);
  loaded.set(name, run);
  return runBounded(
    () => Reflect.apply(run, undefined, args),
    call.deadline - performance.now() + 1,
    () => {
      call.checkTime();
      return new Error('reading a module took too long');
    },
  );
}

/** For work that takes time in step with the `length` of its input, which has a limit. Throws if it takes more than `ms`. */
export function runLinear<T>(work: () => T, ms: number, _length: number): T {
  return runBounded(work, ms, () => new Error('it took too long'));
}
