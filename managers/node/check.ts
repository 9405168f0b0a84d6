import { posix } from 'node:path';
import type { BundleFiles, PluginError } from '../../src/index.js';
import { checkScripts } from '../shared/check-scripts.js';
import { joinPath, namesFolder } from '../shared/join-path.js';
import { isCommonJs } from './syntax.js';
import { compilerFor } from './typescript.js';
import { typeScriptCandidates } from './typescript-paths.js';

const isOwnScript = (path: string): boolean =>
  /\.[cm]?[jt]s$/.test(path) && !/(^|\/)node_modules\/|\.d\.[cm]?ts$/.test(path);

/** Parses all of a bundle's own scripts. The file `found` runs under the name `main`. */
export function checkNodeScripts(
  files: BundleFiles,
  { found, main }: { found: string; main: string },
): Promise<PluginError[]> {
  const compile = compilerFor(files);
  return checkScripts({
    paths: [found, ...files.list().filter(isOwnScript)],
    edition: 'latest',
    read(path) {
      const name = path === found ? main : path;
      const source = name.endsWith('.node') ? '' : files.readText(path);
      if (name.endsWith('ts')) return { source: compile(path).code, isCommonJs: compile(path).isCommonJs };
      return { source, isCommonJs: name.endsWith('.cjs') || (name.endsWith('.js') && isCommonJs(source)) };
    },
    shiftsOf: (path) => (path.endsWith('ts') ? compile(path).shifts : undefined),
    resolve(importer, specifier) {
      const path = joinPath(posix.dirname(importer), specifier.replace(/[?#].*/, ''));
      if (!specifier.startsWith('.') || path.startsWith('..') || specifier.includes('%')) return undefined;
      const candidates = importer.endsWith('ts')
        ? typeScriptCandidates(namesFolder(specifier) ? `${path}/` : path)
        : [path];
      const file = candidates.map((each) => joinPath(each)).find((each) => files.has(each));
      if (file === undefined)
        throw new Error(`${importer} imports ${JSON.stringify(specifier)}, which is not in the bundle`);
      return isOwnScript(file) ? file : undefined;
    },
  });
}
