import { PluginError } from '../../../src/index.js';

/** Each takes up to some 800 bytes of the host's memory, as a part of the syntax tree. */
const MAX_TOKENS = 750_000;
/** A word or a number with any semicolon after it, or a mark. Commas and closing brackets add nothing to the tree. */
const TOKEN = /[^\s!-#%-/:-@[-^`{-~]+;?|[^\s,)\]}]/g;

/** Throws if a file's syntax tree may be too large. Comments and strings count too, since only a parser can find them. */
export function checkTreeSize(path: string, source: string): void {
  if (source.length <= MAX_TOKENS) return;
  let tokens = 0;
  for (const _ of source.matchAll(TOKEN)) {
    if (++tokens <= MAX_TOKENS) continue;
    throw new PluginError(
      'LIMIT_EXCEEDED',
      `${path} has more than ${MAX_TOKENS} words, numbers and operators. Split it, keep data in JSON files, or compile it with tsc.`,
    );
  }
}
