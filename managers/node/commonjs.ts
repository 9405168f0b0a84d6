import Module from 'node:module';
import { dirname, isAbsolute, resolve, sep } from 'node:path';
import { pathInside } from '../../src/platform/files/paths.js';
import { createRequire, nodeRequire } from '../../src/platform/package.js';
import { TYPESCRIPT } from '../shared/typescript/project.js';
import { findShared, isCommonJs } from './syntax.js';
import { compilerFor, filesIn, type SourceFiles } from './typescript.js';
import { isFile, typeScriptCandidates } from './typescript-paths.js';

/** What Node's own loader, and every tool that hooks it, uses of a module. */
type Compilable = Module & { _compile(source: string, filename: string, format?: string): unknown };
const { _nodeModulePaths: packageFolders } = Module as unknown as { _nodeModulePaths(folder: string): string[] };

/** The CommonJS modules of each bundle's latest load, by its folder. */
const caches = new Map<string, Map<string, Module>>();

/** Drops a bundle's files from Node's cache. An addon stays, since most cannot be loaded twice. */
export function forgetCached(folder: string): void {
  caches.delete(folder);
  const { cache } = nodeRequire;
  for (const path of Object.keys(cache))
    if (path.startsWith(folder + sep) && !path.endsWith('.node')) delete cache[path];
}

/**
 * Runs a bundle's CommonJS files with a cache of their own, whatever a package.json above the bundle says
 * their type is. Packages and addons are left to Node.
 */
export function requireFresh(folder: string, files: SourceFiles, main: string, sharedFolder?: string): unknown {
  const cache = caches.get(folder) ?? new Map<string, Module>();
  caches.set(folder, cache);
  const compile = compilerFor(files, true);

  function run(filename: string, source: string, parent: Module): unknown {
    const module = new Module(filename, parent) as Compilable;
    const nodeRequire = createRequire(filename);
    module.filename = filename;
    module.paths = packageFolders(dirname(filename));
    module.require = ((id: string) =>
      id.startsWith('plugin:')
        ? requireFromDisk(sharedFolder as string, findShared(id, sharedFolder), sharedFolder)
        : load(typeScriptFile(id, filename) ?? nodeRequire.resolve(id), nodeRequire, module)) as Module['require'];
    cache.set(filename, module);
    try {
      if (filename.endsWith('.json')) module.exports = JSON.parse(source);
      else module._compile(source, filename, 'commonjs');
    } catch (error) {
      cache.delete(filename);
      throw error;
    }
    module.loaded = true;
    return module.exports;
  }

  function load(filename: string, nodeRequire: NodeJS.Require, parent: Module): unknown {
    const known = cache.get(filename);
    if (known) return known.exports;
    const path = isAbsolute(filename) ? pathInside(folder, filename) : undefined;
    if (!path || /(^|\/)node_modules\//.test(path) || !files.has(path)) return nodeRequire(filename);
    // What TypeScript requires is compiled to CommonJS too, as tsc would compile the whole project.
    const isCompiled = path.endsWith('.ts')
      ? filename === main || TYPESCRIPT.test(parent.filename)
      : path.endsWith('.cts');
    if (isCompiled) return run(filename, compile(path).code, parent);
    if (!/\.(c?js|json)$/.test(path)) return nodeRequire(filename);
    const source = files.readText(path);
    const isModule = path.endsWith('.js') && !isCommonJs(source) && /^\s*(import|export)\b/m.test(source);
    return isModule ? nodeRequire(filename) : run(filename, source, parent);
  }

  return load(main, createRequire(main), new Module('plugbay'));
}

/** As `requireFresh`, for the module hooks, which know only where the bundle is. */
export function requireFromDisk(folder: string, file: string, sharedFolder?: string): unknown {
  return requireFresh(resolve(folder), filesIn(folder), file, sharedFolder);
}

/** The TypeScript file that a `require` in TypeScript means, if it means one. */
function typeScriptFile(specifier: string, parent: string): string | undefined {
  if (!specifier.startsWith('.') || !TYPESCRIPT.test(parent)) return undefined;
  const found = typeScriptCandidates(specifier)
    .map((candidate) => resolve(dirname(parent), candidate))
    .find(isFile);
  return found && TYPESCRIPT.test(found) ? found : undefined;
}
