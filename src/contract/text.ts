import { toBytes } from '../platform/bytes/bytes.js';

/** Control characters other than tab and line ends, and those that reorder text. */
const UNPRINTABLE = /(?![\t\n]|\r\n)[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

/** Spells out the characters that a terminal would obey. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => {
    const code = character.charCodeAt(0);
    return code < 0x100 ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u${code.toString(16)}`;
  });
}

/** Shortens a text from the middle, since causes come first and remedies last. */
export function clip(text: string, length: number): string {
  if (text.length <= length) return text;
  const kept = (length >> 1) - 2;
  // Copied, because a slice would keep the whole text alive.
  return toBytes(`${text.slice(0, kept)} … ${text.slice(-kept)}`).toString();
}

export function quote(text: string): string {
  return JSON.stringify(clip(text, 200));
}

/** The first few of `items`, as a phrase. */
export function listOf(items: readonly string[], most = 12): string {
  const shown = items.length > most ? [...items.slice(0, most), `${items.length - most} more`] : items;
  return shown.length < 2 ? (shown[0] ?? 'none') : `${shown.slice(0, -1).join(', ')} and ${shown.at(-1)}`;
}

const fold = (name: string): string => name.toLowerCase().replace(/[_-]/g, '');

/** ` Did you mean "x"?` when one of `names` is a slip away from `given`, else nothing. */
export function didYouMean(given: string, names: Iterable<string>): string {
  const wanted = fold(given);
  for (const name of names) {
    if (name !== given && isOneSlipApart(wanted, fold(name))) return ` Did you mean ${quote(name)}?`;
  }
  return '';
}

function isOneSlipApart(a: string, b: string): boolean {
  if (a === b) return true;
  if (Math.min(a.length, b.length) < 3) return false;
  let at = 0;
  while (a[at] === b[at]) at++;
  const swapped = a[at] === b[at + 1] && a[at + 1] === b[at] && a.slice(at + 2) === b.slice(at + 2);
  const restA = a.slice(at + 1);
  const restB = b.slice(at + 1);
  return swapped || restA === restB || restA === b.slice(at) || restB === a.slice(at);
}

/** The name that the fewest edits make of `given`, whatever its case and dashes; nothing if that is more than `most`. */
export function nearest(given: string, names: readonly string[], most = Infinity): string | undefined {
  const wanted = fold(given.slice(0, 100));
  const costs = names.map((whole) => {
    const name = fold(whole.slice(0, 100));
    // A name that is cut short is nearer than its count of edits says.
    const isCutShort = wanted.length > 2 && name.startsWith(wanted);
    return isCutShort ? Math.min(1, name.length - wanted.length) : countEdits(wanted, name);
  });
  const least = Math.min(...costs);
  return least <= most ? names[costs.indexOf(least)] : undefined;
}

/** An edit adds, removes or changes a letter, or swaps two neighbours. */
function countEdits(from: string, to: string): number {
  let earlier: number[] = [];
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let at = 0; at < from.length; at++) {
    const next = [at + 1];
    for (let index = 0; index < to.length; index++) {
      const changed = row[index] + Number(from[at] !== to[index]);
      const isSwap = from[at] === to[index - 1] && from[at - 1] === to[index];
      next.push(Math.min(changed, row[index + 1] + 1, next[index] + 1, isSwap ? earlier[index - 1] + 1 : Infinity));
    }
    earlier = row;
    row = next;
  }
  return row[to.length];
}

/** For sorting the same way in every locale. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}
