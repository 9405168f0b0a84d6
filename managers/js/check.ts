import type { Call, PluginError } from '../../src/index.js';
import { checkScripts } from '../shared/check-scripts.js';
import { sharedPath } from '../shared/host-code.js';
import { UNLIMITED } from '../shared/unlimited.js';
import { FACADE, type Modules } from './modules.js';

/** How long `check` may take to read one module. */
const CHECK_MS = 5000;

/** What would keep the main file from loading, found without running it. */
export function checkModules(modules: Modules, main: string): Promise<PluginError[]> {
  const call = (): Call => ({ ...UNLIMITED, deadline: performance.now() + CHECK_MS });
  const scripts = new Set(modules.isCommonJs(main, call()) ? [main] : []);
  return checkScripts({
    paths: [main],
    edition: 2025,
    read: (path) =>
      scripts.has(path)
        ? {
            source: modules.source(path, call(), 'script'),
            isCommonJs: true,
            names: ['default', ...modules.namesOf(path, call())],
          }
        : { source: modules.source(path, call()) },
    resolve(importer, specifier) {
      // A dependency's code is not at hand.
      if (sharedPath(specifier)) return undefined;
      const name = modules.resolve(importer, specifier, call());
      if (!name.startsWith(FACADE)) return name;
      scripts.add(name.slice(FACADE.length));
      return name.slice(FACADE.length);
    },
    resolveRequired(importer, specifier) {
      if (sharedPath(specifier)) return undefined;
      const path = modules.resolveRequired(importer, specifier, call());
      if (modules.isCommonJs(path, call(), true)) scripts.add(path);
      return path;
    },
  });
}
