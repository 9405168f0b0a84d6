// What the text of a script says about its places: where its source map is, and how QuickJS miscounts in it.
import { posix } from '../../../src/platform/files/paths.js';
import { lastAtOrBefore } from '../../shared/places.js';

/** A place as QuickJS counts it, and as the language does. */
export type Correction = [line: number, column: number, trueLine: number, trueColumn: number];

const LINK = 'sourceMappingURL=';
/** How many mentions of a link, and how many comments after one, are looked at. */
const MAX_LOOKS = 16;
/** QuickJS counts a surrogate pair as one column, and ends a line only at a line feed. */
const MISCOUNTED = /[\ud800-\udbff][\udc00-\udfff]|[\u2028\u2029]|\r(?!\n)/;
const MAX_CORRECTIONS = 256 * 1024;

/** The addresses at which a script's map may be, the likeliest first. */
export function mapAddresses(path: string, code: string): string[] {
  const beside = `${encodeURIComponent(posix.basename(path))}.map`;
  let at = code.length;
  for (let looks = 0; looks < MAX_LOOKS && at > 0; looks++) {
    at = code.lastIndexOf(LINK, at - 1);
    const opening = /\/([/*])[#@][ \t]*$/.exec(code.slice(Math.max(at - 20, 0), Math.max(at, 0)));
    if (!opening) continue;
    const rest = code.slice(at + LINK.length);
    const end = rest.search(opening[1] === '*' ? /\s|\*\/|$/ : /\s|$/);
    const url = rest.slice(0, end);
    // With a quote in it or with code after it, the comment is probably part of a string.
    if (/["`]/.test(url) || (url.includes("'") && !url.startsWith('data:'))) continue;
    return hasOnlyComments(rest.slice(end).replace(/^\s*\*\//, '')) ? [url, beside] : [beside, url];
  }
  return [beside];
}

function hasOnlyComments(text: string): boolean {
  let rest = text.trim();
  for (let looks = 0; looks < MAX_LOOKS && rest; looks++)
    rest = rest.replace(/^(\/\/.*|\/\*[\s\S]*?\*\/)/, '').trimStart();
  return rest === '';
}

export const isMiscounted = (code: string): boolean => MISCOUNTED.test(code);

/** One for the place after each character that QuickJS miscounts. */
export function findCorrections(code: string): Correction[] {
  const corrections: Correction[] = [];
  let line = 1;
  let column = 1;
  let trueLine = 1;
  let trueColumn = 1;
  let position = 0;
  for (const { 0: found, index } of code.matchAll(new RegExp(`\\n|${MISCOUNTED.source}`, 'g'))) {
    const isPair = found.length === 2;
    column = found === '\n' ? 1 : column + index - position + 1;
    trueColumn = isPair ? trueColumn + index - position + 2 : 1;
    position = index + found.length;
    if (!isPair) trueLine++;
    if (found === '\n') line++;
    else if (corrections.push([line, column, trueLine, trueColumn]) === MAX_CORRECTIONS) break;
  }
  return corrections;
}

export function corrected(corrections: readonly Correction[], line: number, column: number): [number, number] {
  const last = lastAtOrBefore(corrections, line, column);
  if (!last) return [line, column];
  const [lastLine, lastColumn, trueLine, trueColumn] = last;
  return [trueLine + line - lastLine, line === lastLine ? trueColumn + column - lastColumn : column];
}
