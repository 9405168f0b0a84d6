import { PluginError } from '../index.js';

export const Exit = { ok: 0, plugin: 1, usage: 2, fetch: 3, internal: 70 } as const;
export type Exit = (typeof Exit)[keyof typeof Exit];

/** The command was used wrongly. No plugin is at fault. */
export class UsageError extends Error {}

/** An error, then its cause, and so on. */
export function causesOf(error: unknown): unknown[] {
  const chain = [error];
  for (const link of chain) if (link instanceof PluginError && link.cause !== undefined) chain.push(link.cause);
  return chain;
}

/** A fault of any plugin decides. Only without one is it wrong usage or a failed download. */
export function exitFor(errors: readonly unknown[]): Exit {
  const codes = errors.map((error): Exit => {
    const chain = causesOf(error);
    if (chain.some((link) => link instanceof UsageError)) return Exit.usage;
    if (!(error instanceof PluginError)) return Exit.internal;
    if (
      error.code === 'BAD_VALUE' &&
      !error.guestStack &&
      /^\S+ (argument \d+ of|\S+ takes \d+ argument)/.test(error.message)
    )
      return Exit.usage;
    // What a plugin's own code raised has a stack.
    const isOutside = (code: string): boolean =>
      chain.some((link) => link instanceof PluginError && link.code === code) && !error.guestStack;
    return isOutside('FETCH_FAILED') ? Exit.fetch : isOutside('BAD_CONFIG') ? Exit.usage : Exit.plugin;
  });
  return codes.length === 0 ? Exit.ok : (Math.min(...codes) as Exit);
}
