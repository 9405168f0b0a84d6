import { isAbsolute, relative, resolve, sep } from 'node:path';

export { basename, dirname, join, posix, relative, resolve } from 'node:path';
export { fileURLToPath } from 'node:url';

/** The path that stands for a bundle in memory. */
export function memoryPath(name: string): string {
  return resolve('/(memory)', name);
}

/** The way from a folder to a path inside it, with forward slashes. Nothing if the path lies outside. */
export function pathInside(folder: string, path: string): string | undefined {
  const route = relative(folder, path);
  return route === '..' || route.startsWith(`..${sep}`) || isAbsolute(route) ? undefined : route.replaceAll(sep, '/');
}

export function isInside(folder: string, path: string): boolean {
  return pathInside(folder, path) !== undefined;
}
