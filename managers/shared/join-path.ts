/**
 * What `posix.join` gives, in time that grows in step with the length. Node's takes minutes over a megabyte with many
 * `..` in it, and a plugin chooses its specifiers.
 */
export function joinPath(...parts: readonly string[]): string {
  const path = parts.filter(Boolean).join('/');
  const root = path.startsWith('/') ? '/' : '';
  const names: string[] = [];
  for (const name of path.split('/')) {
    if (name === '' || name === '.') continue;
    if (name === '..' && names.length > 0 && names.at(-1) !== '..') names.pop();
    else if (name !== '..' || !root) names.push(name);
  }
  const end = path.endsWith('/') ? '/' : '';
  return names.length > 0 ? root + names.join('/') + end : root || `.${end}`;
}

/** The path that a URL's path stands for. Text with a stray `%` stays as it is. */
export function percentDecoded(text: string): string {
  try {
    return text.includes('%') ? decodeURIComponent(text) : text;
  } catch {
    return text;
  }
}

/** Whether a specifier can only mean a folder, as `.`, `../..` and `./lib/` do. */
export function namesFolder(specifier: string): boolean {
  return /(^|\/)\.{0,2}$/.test(specifier.slice(-4));
}
