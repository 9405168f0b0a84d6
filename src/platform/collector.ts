import { loadPackage } from './package.js';

let collect: (() => void) | undefined;

/** A full collection of this thread's heap, after which no `WeakRef` reaches what nothing else does. */
export function collectGarbage(): void {
  collect ??= findCollector();
  collect();
}

function findCollector(): () => void {
  const { setFlagsFromString } = loadPackage<typeof import('node:v8')>('node:v8');
  const { createContext, runInContext, runInNewContext } = loadPackage<typeof import('node:vm')>('node:vm');
  let gc: (() => void) | undefined = runInNewContext('globalThis.gc');
  // The flag is the process's, and another thread may be turning it off again.
  for (let tries = 0; !gc && tries < 10; tries++) {
    setFlagsFromString('--expose-gc');
    gc = runInNewContext('globalThis.gc');
    setFlagsFromString('--no-expose-gc');
  }
  // A WeakRef holds its target until a queue of microtasks has been run, which this context does after each script.
  const context = createContext({}, { microtaskMode: 'afterEvaluate' });
  return () => {
    runInContext('Promise.resolve().then(() => {})', context);
    gc?.();
  };
}
