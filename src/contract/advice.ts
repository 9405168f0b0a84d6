// What to tell an author whose function the host cannot find. The loader and `plugbay check` give the same advice.
import { didYouMean } from './text.js';

export const HOOKS = ['onLoad', 'onUnload', 'onSave', 'onHealth', 'onConfig'] as const;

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

export function spellHook(hook: string, format: string): string {
  return format === 'lua' ? `on_${hook.slice(2).toLowerCase()}` : hook;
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
