// What to tell an author whose function the host cannot find. The loader and `plugbay check` give the same advice.
import type { PluginApi, Unchecked } from './api.js';
import { PluginError } from './errors.js';
import { didYouMean, listOf, quote } from './text.js';

export const HOOKS = ['onLoad', 'onUnload', 'onSave', 'onHealth', 'onConfig'] as const;
export const HOOKS_WITHOUT_RESULT: readonly string[] = ['onLoad', 'onUnload', 'onConfig'];

export const DEFAULT_CLASS =
  'its default export is a class, whose methods are never called. Export functions, or an instance: export default new MyPlugin().';

export const DEFAULT_FUNCTION =
  'its default export is a function, which a load does not call. Export functions by name: export function onLoad(api) { … }.';

/** Words of their own that are one letter away from a hook's name. */
const OTHER_WORD =
  /^on(lead|[rt]oad|loa[fmn]|lo[ru]d|upload|[cghpw]ave|sa[fgklmn]e|s[hlt]ave|salve|wealth|hea(r?th|lthy)|(load|save)[dr])$/;
const MAX_NAME_LENGTH = 64;
/** A shorter name with a letter missing is often another word: start and star. */
const MIN_LENGTH_FOR_A_GAP = 6;

/** How Lua spells one of plugbay's own names. */
export function snakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);
}

export function spellHook(hook: string, format: string): string {
  return format === 'lua' ? snakeCase(hook) : hook;
}

/** The rule by which a function of this format reaches the host. */
export function howToOffer(format: string): string {
  if (format === 'lua') return 'A Lua function must be global, not local, or in the table that the main file returns.';
  if (format === 'wasm') return 'The module must export the function, with only numbers as parameters and results.';
  return format === 'js' || format === 'node'
    ? 'The main file must export the function: write export before it.'
    : 'The plugin must define and export the function.';
}

/**
 * A warning for each of `hooks` and `requests` that one of `names` was probably meant to be. The plugin lacks all of
 * those hooks and requests, and none of `names` is a hook or a request itself.
 */
export function nearMisses(names: Iterable<string>, hooks: readonly string[], requests: readonly string[]): string[] {
  const fold = (name: string): string => name.toLowerCase().replace(/[_-]/g, '');
  const wanted = new Map([...hooks, ...requests].map((name) => [name, fold(name)]));
  const warnings: string[] = [];
  for (const name of names) {
    const given = name.length > MAX_NAME_LENGTH ? '' : fold(name);
    // An underscore in front marks a name as private, or as turned off.
    if (name[0] === '_') continue;
    for (const [meant, right] of wanted) {
      if (given[0] !== right[0] || Math.abs(given.length - right.length) > 1) continue;
      const isHook = hooks.includes(meant);
      const isNear = isHook
        ? given[1] === 'n' && !OTHER_WORD.test(given) && didYouMean(name, [meant]) !== ''
        : isTypo(given, right);
      if (!isNear) continue;
      const kind = isHook ? 'hook' : 'request';
      warnings.push(
        `${name} is not called as the ${kind} ${meant}. If it is meant as that ${kind}, rename it to ${meant}.`,
      );
      wanted.delete(meant);
    }
  }
  return warnings;
}

/** Letters that are swapped, doubled or left out. Any other letter in a request's name may make another word: draw and drag. */
function isTypo(given: string, right: string): boolean {
  if (given === right) return true;
  let at = 0;
  while (given[at] === right[at]) at++;
  const before = right.slice(0, at);
  const after = right.slice(at + 1);
  return (
    given === before + after.slice(0, 1) + right[at] + after.slice(1) ||
    given === before + right.slice(at - 1) ||
    (right.length >= MIN_LENGTH_FOR_A_GAP && given === before + after && right !== `${given}s`)
  );
}

/** Finds a dependency's function for a plugin that calls it by name, or says what to do. */
export function dependencyFunction(api: PluginApi, id: string, name: unknown): (...args: Unchecked[]) => unknown {
  const functions = api.plugin(id);
  const absent = `its optional dependency ${id} is not loaded. Ask api.plugin for it before each use.`;
  if (!functions) throw new PluginError('NOT_LOADED', absent);
  const wanted = typeof name === 'string' ? name : '';
  if (wanted === name && Object.hasOwn(functions, wanted)) return functions[wanted];
  const names = Object.keys(functions);
  const message = `its dependency ${id} exports no function ${quote(wanted)}, only ${listOf(names)}.${didYouMean(wanted, names)} Call one of those, or have ${id} export the function. A Lua plugin that returns a table exports only what is in the table.`;
  throw new PluginError('UNKNOWN_FUNCTION', message);
}

/** Why plugin code is called. The loader itself calls a `hook`, and the `save` hook. */
export type CallKind = 'function' | 'callback' | 'listener' | 'hook' | 'save';

/** How a host makes such a call so that it may wait. */
export function asyncForm(kind: CallKind = 'function'): string {
  if (kind === 'callback') return 'callback.async';
  return kind === 'listener' ? 'collectAsync' : 'callRequestAsync or callFunctionAsync';
}
