import type { Bundle } from '../../contract/bundle.js';
import { PluginError } from '../../contract/errors.js';
import { needsNode } from '../../contract/needs-node.browser.js';
import { quote } from '../../contract/text.js';
import { describeValue } from '../../contract/values/values.js';
import { basename } from '../../platform/files/paths.js';
import { misnamed, tryParseName } from '../name.js';

export type Path = string | URL;

export function pathText(path: Path): string {
  if (path instanceof URL || (typeof path === 'string' && path !== '')) return String(path);
  throw new PluginError('BAD_VALUE', `A bundle's path is ${describeValue(path)}. Pass a URL or { name, bytes }.`);
}

export async function listBundles(_folder: string, _formats: readonly string[]): Promise<string[]> {
  return needsNode('loadDirectory', "Give loadPlugins a list of the bundles' URLs.");
}

export async function nameAt(path: string, formats: readonly string[]): Promise<Bundle> {
  const name = basename(path);
  const bundle = tryParseName(name);
  if (bundle) return bundle;
  throw new PluginError('BAD_BUNDLE_NAME', `${quote(name)} ${misnamed(name, formats)}`);
}
