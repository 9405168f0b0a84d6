// In a browser, the path of a bundle is a URL.
export { default as posix } from 'path-browserify';

declare const document: { baseURI: string } | undefined;

/** A relative address starts at the page, or at a worker's script, as one for `fetch` does. */
export function resolve(path: string): string {
  const base = typeof document === 'undefined' ? location.href : document.baseURI;
  return URL.canParse(path, base) ? new URL(path, base).href : path;
}

/** The last name in an address, without its query. */
export function basename(path: string): string {
  const name = path.split(/[?#]/, 1)[0].split('/').findLast(Boolean) ?? '';
  try {
    return decodeURIComponent(name);
  } catch {
    return name;
  }
}

export function memoryPath(name: string): string {
  return `memory:/${encodeURIComponent(name.toWellFormed())}`;
}
