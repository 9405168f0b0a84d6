import type { BundleFiles } from './bundle.js';

/** Gives what `make` gives. For the files of an opened bundle, which many loaders share, it is made once for each `key`. */
export function reuse<T>({ compiled }: BundleFiles, key: string, make: () => T): T {
  if (!compiled) return make();
  if (!compiled.has(key)) compiled.set(key, make());
  return compiled.get(key) as T;
}
