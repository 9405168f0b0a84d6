import type { Bundle } from '../../contract/bundle.js';
import { PluginError } from '../../contract/errors.js';
import { compareText, quote } from '../../contract/text.js';
import { describeValue } from '../../contract/values/values.js';
import { readdir, stat } from '../../platform/files/files.js';
import { basename, dirname, fileURLToPath, join } from '../../platform/files/paths.js';
import { readManifest } from '../manifest.js';
import { looksLikeBundle, misnamed, tryParseName } from '../name.js';
import { diskError } from './open.js';
import { readFiles } from './read-files.js';

export type Path = string | URL;

const OWN_FILE = /^(main\.\w+|config\.toml)$/;

export function pathText(path: Path): string {
  if (path instanceof URL && path.protocol === 'file:') return fileURLToPath(path);
  if (typeof path === 'string' && path !== '' && !path.includes('\0')) return path;
  throw new PluginError(
    'BAD_VALUE',
    `A bundle's path is ${describeValue(path)}. Pass a path, a file: URL or { name, bytes }.`,
  );
}

/** The paths in a folder that are meant as bundles, rightly named or not. `formats` are the registered ones. */
export async function listBundles(folder: string, formats: readonly string[]): Promise<string[]> {
  const names = await readdir(folder).catch((error) => Promise.reject(diskError(error, folder)));
  return names
    .filter((name) => looksLikeBundle(name, formats))
    .sort(compareText)
    .map((name) => join(folder, name));
}

/** For a wrong name, the advice comes from a look at what is there. `formats` are the registered ones. */
export async function nameAt(path: string, formats: readonly string[]): Promise<Bundle> {
  const name = basename(path);
  const bundle = tryParseName(name);
  if (bundle) return bundle;
  throw new PluginError('BAD_BUNDLE_NAME', `${quote(name)} ${await adviceOn(path, formats)}`);
}

async function adviceOn(path: string, formats: readonly string[]): Promise<string> {
  const name = basename(path);
  const parent = dirname(path);
  const namesIn = (folder: string): Promise<string[]> => readdir(folder).catch(() => []);
  const facts = await stat(path).catch(() => undefined);
  if (!facts) {
    const found = (await namesIn(parent)).find((each) => tryParseName(each)?.id === name);
    return found ? `is an id, not a path. Did you mean ${join(parent, found)}?` : misnamed(name, formats);
  }
  let owner = parent;
  while (owner !== dirname(owner) && !formats.includes(tryParseName(basename(owner))?.format ?? ''))
    owner = dirname(owner);
  if (owner !== dirname(owner)) return `is only a part of a bundle. Give the bundle's folder, ${owner}.`;
  if (facts.isFile() && OWN_FILE.test(name))
    return `is only a part of a bundle. Give its folder, ${parent}, under a name such as my-mod-v1.0.0.${formatOf(name, formats) ?? 'lua'}.`;
  if (facts.isDirectory() && !(await namesIn(path)).some((each) => OWN_FILE.test(each)))
    return misnamed(name, formats) + (/[.\d]/.test(name) ? '' : ' If it is a folder of bundles, use loadDirectory.');
  const files = await readFiles(path, facts.isDirectory() ? 'any' : undefined).catch(() => undefined);
  const { main, version } = Object(files && (await readManifest(files, () => {}).catch(() => {})));
  const mains = typeof main === 'string' ? [main] : (files?.list() ?? []).filter((each) => each.startsWith('main.'));
  return misnamed(name, formats, mains.map((each) => formatOf(each, formats)).find(Boolean), version);
}

/** The registered format that runs a main file. */
function formatOf(file: string, formats: readonly string[]): string | undefined {
  const ending = file.slice(file.lastIndexOf('.') + 1);
  return (/^[cm]?[jt]s$/.test(ending) ? ['js', 'node'] : [ending]).find((format) => formats.includes(format));
}
