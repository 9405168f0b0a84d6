/**
 * The one spelling of a path inside a bundle: composed Unicode, forward slashes, no `.` or `..`.
 * Letter case counts. Nothing if the path leads outside; `''` for the bundle itself.
 */
export function normalizePath(path: string): string | undefined {
  if (/^([\\/]|[A-Za-z]:)/.test(path) || path.includes('\0')) return undefined;
  const kept: string[] = [];
  for (const part of path.normalize('NFC').split(/[\\/]/)) {
    if (part === '..') {
      if (kept.pop() === undefined) return undefined;
    } else if (part !== '' && part !== '.') kept.push(part);
  }
  return kept.join('/');
}

const LITTER =
  /(^|\/)(__MACOSX|\.DS_Store|\._[^/]*|Thumbs\.db|ehthumbs\.db|desktop\.ini|Icon\r|\.directory|\.Spotlight-V100|\.Trashes|\.fseventsd|\$RECYCLE\.BIN|\.git)(\/|$)/i;

/** What operating systems and git leave in folders. It is never part of a bundle. */
export function isLitter(path: string): boolean {
  return LITTER.test(path);
}
