import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join, parse, resolve } from 'node:path';
import { didYouMean } from '../contract/text.js';
import { type Bundle, parseBundleName, type SimpleLoader } from '../index.js';
import { UsageError } from './exit.js';

/** How many folders are searched for a suggestion. */
const MAX_FOLDERS = 100;

/** The whole path, so that `.` has a name. `prefers` says which of a folder and its zip to suggest for a wrong path. */
export function existing(path: string, prefers: 'folder' | 'zip' = 'folder'): string {
  if (existsSync(path)) return resolve(path);
  throw new UsageError(`There is nothing at ${resolve(path)}.${suggestPath(path, prefers) || ' Check the path.'}`);
}

/** ` Did you mean …?` for what lies beside a missing path, or in a folder beside it, under that id or nearly that name. */
export function suggestPath(path: string, prefers: 'folder' | 'zip' = 'folder'): string {
  const stemOf = (each: string): string => nameAt(each)?.id ?? parse(each).name;
  const isNear = (given: string, name: string): boolean => given === name || didYouMean(given, [name]) !== '';
  const name = basename(path);
  const stem = stemOf(path);
  const beside = pathsIn(dirname(path));
  const below = beside.filter((each) => !nameAt(each) && basename(each) !== 'node_modules').slice(0, MAX_FOLDERS);
  const hasId = (each: string): boolean => [name, stem].includes(nameAt(each)?.id as string);
  const searches = [
    () => beside.filter(hasId),
    () => below.flatMap(pathsIn).filter(hasId),
    () => beside.filter((each) => isNear(name, basename(each)) || isNear(stem, stemOf(each))),
  ];
  for (const search of searches) {
    const found = search();
    const preferred = found.filter((each) => each.endsWith('.zip') === (prefers === 'zip'));
    if (found.length > 0)
      return ` Did you mean ${(preferred.length > 0 ? preferred : found).slice(0, 3).join(' or ')}?`;
  }
  return '';
}

/** For a folder in which no bundle was found: names a folder in it that would be one under another name. */
export function suggestMisnamed(folder: string): string {
  const found = pathsIn(folder).find((path) => pathsIn(path).some(marksBundle));
  return found
    ? ` ${basename(found)} is not named <id>-v<version>.<format>. If it is a plugin, \`plugbay check\` on it gives the right name.`
    : '';
}

/** Without hidden files. Nothing for a path that cannot be listed. */
function pathsIn(folder: string): string[] {
  try {
    const names = readdirSync(folder).filter((name) => !name.startsWith('.'));
    return names.sort().map((name) => join(folder, name));
  } catch {
    return [];
  }
}

const marksBundle = (path: string): boolean => /^(config\.toml|main\.\w+)$/.test(basename(path));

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
  return names.some(nameAt) || !names.some(marksBundle);
}

/** The bundles that could serve as dependencies: those that are named, those in folders that are, and the neighbours. */
export function candidatesFor(bundles: readonly string[], others: readonly string[]): string[] {
  const named = others.map((path) => existing(path));
  const folders = new Set([...named.filter(isFolderOfBundles), ...bundles.map((path) => dirname(path))]);
  // Sorted, so that a folder comes before the zip that was packed from it.
  const inFolders = [...folders].flatMap((folder) =>
    readdirSync(folder)
      .sort()
      .map((name) => join(folder, name)),
  );
  return [...named, ...inFolders].filter(nameAt);
}

/** Registers `dependencies`, and what those depend on. The loader remembers why a bundle could not be registered. */
export async function registerDependencies(
  loader: SimpleLoader,
  dependencies: readonly { readonly id: string }[],
  candidates: readonly string[],
): Promise<void> {
  const byId = new Map<string | undefined, string[]>();
  for (const path of candidates) {
    const id = nameAt(path)?.id;
    if (!byId.has(id)) byId.set(id, []);
    byId.get(id)?.push(path);
  }
  const pending = [...dependencies];
  for (const { id } of pending) {
    const paths = byId.get(id) ?? [];
    byId.delete(id);
    for (const path of paths) {
      await loader.registerPlugin(path).then(
        (bundle) => pending.push(...loader.getPluginByBundle(bundle).info.dependencies),
        () => {},
      );
    }
  }
}
