import { type Context, createContext, Script } from 'node:vm';

let runner: { script: Script; context: Context } | undefined;

/**
 * Runs host code whose cost a plugin's text decides, such as a parser or a regular expression,
 * and throws what `late` gives if it takes more than `ms`.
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
