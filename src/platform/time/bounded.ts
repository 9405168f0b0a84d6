import { type Context, createContext, Script } from 'node:vm';

let runner: { script: Script; context: Context } | undefined;

/**
 * Runs `work`, but stops it after `ms` and throws the error that `late` gives. Use this for host code that a plugin's
 * text can make slow, such as a parser or a regular expression.
 */
export function runBounded<T>(work: () => T, ms: number, late: () => Error): T {
  runner ??= { script: new Script('work()'), context: createContext({}) };
  runner.context.work = work;
  try {
    return runner.script.runInContext(runner.context, {
      timeout: Math.min(Math.max(Math.ceil(ms), 1), 2 ** 31 - 1),
      displayErrors: false,
    });
  } catch (error) {
    throw (error as NodeJS.ErrnoException | undefined)?.code === 'ERR_SCRIPT_EXECUTION_TIMEOUT' ? late() : error;
  } finally {
    runner.context.work = undefined;
  }
}
