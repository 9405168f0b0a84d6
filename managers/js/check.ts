import type { Call, PluginError } from '../../src/index.js';
import { checkScripts } from '../shared/check-scripts.js';
import { sharedPath } from '../shared/host-code.js';
import { UNLIMITED } from '../shared/unlimited.js';
import { FACADE, Facades } from './modules/facades.js';
import type { Modules } from './modules/modules.js';
import { packageOf } from './modules/resolver.js';

/** How long `check` may take to read one module. */
const CHECK_MS = 5000;

/** What would keep the main file from loading, found without running it. */
export function checkModules(modules: Modules, main: string): Promise<PluginError[]> {
  const call = (): Call => ({ ...UNLIMITED, deadline: performance.now() + CHECK_MS });
  const facades = new Facades(modules);
  /** Telling a TypeScript file's kind compiles it. A file that fails there is left to `read`, which blames the file's own line. */
  const isReadable = (path: string): boolean => {
    try {
      modules.code(path, call());
      return true;
    } catch {
      return false;
    }
  };
  const scripts = new Set(isReadable(main) && modules.isCommonJs(main, call()) ? [main] : []);
  return checkScripts({
    paths: [main],
    edition: 2025,
    read: (path) =>
      scripts.has(path)
        ? {
            source: modules.source(path, call(), 'script'),
            isCommonJs: true,
            // What a package exports is known only once it has run.
            names: packageOf(path) ? undefined : ['default', ...facades.namesOf(path, call())],
          }
        : { source: modules.source(path, call()) },
    shiftsOf: (path) => modules.compiled(path)?.shifts,
    resolve(importer, specifier) {
      // A dependency's code is not at hand.
      if (sharedPath(specifier)) return undefined;
      const path = modules.resolve({ importer, specifier, verb: 'imports', call: call() });
      if (!isReadable(path)) return path;
      const name = facades.resolve(importer, specifier, call());
      if (name.startsWith(FACADE)) scripts.add(path);
      return path;
    },
    resolveRequired(importer, specifier) {
      if (sharedPath(specifier)) return undefined;
      const path = modules.resolve({ importer, specifier, verb: 'requires', call: call() });
      if (isReadable(path) && modules.isCommonJs(path, call(), true)) scripts.add(path);
      return path;
    },
  });
}
