import { Guest } from '../../src/sandbox/index.js';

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
