import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { type Bundle, type PluginError, parseBundleName, type SimpleLoader } from '../index.js';
import { UsageError } from './exit.js';

/** The whole path, so that `.` has a name. */
export function existing(path: string): string {
  if (existsSync(path)) return resolve(path);
  throw new UsageError(`There is nothing at ${resolve(path)}. Check the path.`);
}

export function nameAt(path: string): Bundle | undefined {
  try {
    return parseBundleName(basename(path));
  } catch {
    return undefined;
  }
}

/** A folder with a manifest or a main file is a bundle itself, even if it is misnamed. */
export function isFolderOfBundles(path: string): boolean {
  if (nameAt(path) || !statSync(path).isDirectory()) return false;
  const names = readdirSync(path);
  return names.some(nameAt) || !names.some((name) => /^(config\.toml|main\.\w+)$/.test(name));
}

/** The bundles that could serve as dependencies: those that are named, those in folders that are, and the neighbours. */
export function candidatesFor(bundles: readonly string[], others: readonly string[]): string[] {
  const named = others.map(existing);
  const folders = new Set([...named.filter(isFolderOfBundles), ...bundles.map((path) => dirname(path))]);
  // Sorted, so that a folder comes before the zip that was packed from it.
  const inFolders = [...folders].flatMap((folder) =>
    readdirSync(folder)
      .sort()
      .map((name) => join(folder, name)),
  );
  return [...named, ...inFolders].filter(nameAt);
}

/** Registers `dependencies`, and what those depend on. Gives the error for each id that has a bundle which cannot be. */
export async function registerDependencies(
  loader: SimpleLoader,
  dependencies: readonly { readonly id: string }[],
  candidates: readonly string[],
): Promise<Map<string, PluginError>> {
  const byId = new Map<string | undefined, string[]>();
  for (const path of candidates) {
    const id = nameAt(path)?.id;
    if (!byId.has(id)) byId.set(id, []);
    byId.get(id)?.push(path);
  }
  const broken = new Map<string, PluginError>();
  const pending = [...dependencies];
  for (const { id } of pending) {
    const paths = byId.get(id) ?? [];
    byId.delete(id);
    for (const path of paths) {
      await loader.registerPlugin(path).then(
        (bundle) => pending.push(...loader.getPluginByBundle(bundle).info.dependencies),
        (error: PluginError) => error.code === 'ALREADY_REGISTERED' || broken.set(id, error),
      );
    }
  }
  return broken;
}
