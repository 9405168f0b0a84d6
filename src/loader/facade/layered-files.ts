import { adviceOnPath, checkPath, type FileTable } from '../../bundle/files.js';
import type { BundleFiles } from '../../contract/bundle.js';
import { PluginError } from '../../contract/errors.js';
import { compareText, quote } from '../../contract/text.js';
import type { Entry } from '../catalogue/entry.js';
import type { Plugin } from '../catalogue/plugin.js';
import { isLoaded } from '../catalogue/registry.js';
import type { Core } from '../lifecycle/core.js';

/** The files of all loaded bundles. Of the bundles that have a path, the last in plugin order wins. */
export interface LayeredFiles extends BundleFiles {
  /** Gives the loaded plugins that have the path, in plugin order. */
  providers(path: string): Plugin[];
}

export function layerFiles(core: Pick<Core, 'registry' | 'pluginOf'>): LayeredFiles {
  const loaded = (): Entry[] => core.registry.order.filter(isLoaded);
  const filesOf = ({ registration }: Entry): FileTable => registration.files;

  function winnerFor(path: string): FileTable {
    const entry = core.registry.order.findLast((each) => isLoaded(each) && filesOf(each).has(path));
    if (entry) return filesOf(entry);
    const normal = checkPath(path);
    const near = loaded().flatMap((each) => filesOf(each).nearMatch(normal) ?? []);
    throw new PluginError('NOT_FOUND', `No loaded bundle has the file ${quote(path)}. ${adviceOnPath(near[0])}`);
  }

  return {
    list: () => [...new Set(loaded().flatMap((entry) => filesOf(entry).list()))].sort(compareText),
    has: (path) => loaded().some((entry) => filesOf(entry).has(path)),
    read: (path) => winnerFor(path).read(path),
    readText: (path) => winnerFor(path).readText(path),
    providers: (path) => loaded().flatMap((entry) => (filesOf(entry).has(path) ? core.pluginOf(entry) : [])),
  };
}
