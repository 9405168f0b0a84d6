import type { BundleFiles } from '../contract/bundle.js';
import { PluginError } from '../contract/errors.js';
import { listOf, quote } from '../contract/text.js';
import { normalizePath } from './paths.js';
import type { Source } from './source.js';

/** The part of a bundle's files that its manifest shares with its dependents. */
export function sharedFiles({ bundle, manifest, files }: Source): BundleFiles {
  const shares = manifest.plugbay?.shares ?? [];
  const isShared = (given: string): boolean => {
    const path = typeof given === 'string' ? normalizePath(given.slice(0, 4096)) : undefined;
    return path !== undefined && shares.some((share) => share === '' || `${path}/`.startsWith(`${share}/`));
  };
  const checked = (path: string): string => {
    if (isShared(path)) return path.slice(0, 4096);
    const message = `${bundle} does not share ${quote(String(path))}; it shares ${listOf(shares.map(quote))}. Have its author list the folder in shares, under [plugbay] in its config.toml.`;
    throw new PluginError('PERMISSION_DENIED', message);
  };
  return {
    list: () => files.list().filter(isShared),
    has: (path) => isShared(path) && files.has(path.slice(0, 4096)),
    read: (path) => files.read(checked(path)),
    readText: (path) => files.readText(checked(path)),
  };
}
