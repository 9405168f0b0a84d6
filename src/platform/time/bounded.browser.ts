import { InstallError } from '../embedded.js';

/** Nothing can interrupt a page's own code. plugbay runs such work in a sandbox there: see managers/js/tool-sandbox. */
export function runBounded<T>(_work: () => T, _ms: number, _late: () => Error): T {
  throw new InstallError(
    'runBounded needs Node.js, and this host runs in a browser. Do the work in a Sandbox, or limit the size of its input.',
  );
}
