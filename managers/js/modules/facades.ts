// QuickJS links only ES modules, so an import of a CommonJS file gets a small one that stands for it: its facade.
import type { Call } from '../../../src/index.js';
import { canSetGlobal, requiresOthers } from './module-syntax.js';
import type { Modules } from './modules.js';
import { packageOf } from './resolver.js';

/** What the name of a facade starts with. */
export const FACADE = 'commonjs:';
/** Where guest/commonjs.js puts its functions. */
export const RUNTIME = "globalThis[Symbol.for('plugbay.commonjs')]";
/** After this comes the import, as JSON, where the facade is for that import alone. */
const FOR_ONE_IMPORT = `${FACADE}:`;

type Import = [path: string, importer?: string, specifier?: string];

/** How guest/commonjs.js is to load a file. */
interface Plan {
  /** The names that are an error if the file turns out not to export them. */
  needed?: readonly string[];
  /** Whether the default import of a compiled ES module is its `default`, as with bundlers. */
  takesDefault?: boolean;
  /** Set if the file may have to run with no `module`, to set a global. */
  script?: { isUmd: boolean; requiresOthers: boolean };
}

function importIn(name: string): Import {
  return name.startsWith(FOR_ONE_IMPORT) ? JSON.parse(name.slice(FOR_ONE_IMPORT.length)) : [name.slice(FACADE.length)];
}

export class Facades {
  readonly #modules: Modules;
  /** It follows from the files alone, so a checkpoint needs no copy. */
  readonly #names = new Map<string, string[]>();

  constructor(modules: Modules) {
    this.#modules = modules;
  }

  /** The name of the module that an `import` means: a file's, or a facade's. */
  resolve(importer: string, specifier: string, call: Call): string {
    const path = this.#modules.resolve({ importer, specifier, verb: 'imports', call });
    if (!this.#modules.isCommonJs(path, call)) return this.#modules.nameOf(path, specifier);
    const isPlain =
      !packageOf(path) && !path.endsWith('.ts') && this.#modules.importOf(importer, specifier, call).names.length > 0;
    return isPlain ? FACADE + path : FOR_ONE_IMPORT + JSON.stringify([path, importer, specifier]);
  }

  source(name: string, call: Call): string {
    const [path, importer, specifier = ''] = importIn(name);
    const found = this.namesOf(path, call);
    const [added, plan] = importer === undefined ? [[], {}] : this.#plan(path, importer, specifier, call);
    const names = [...new Set([...found, ...added])].filter(isNamedExport);
    const locals = names.map((_, index) => `,_${index}`).join('');
    const exported = names.map((each, index) => `,_${index} as ${JSON.stringify(each)}`).join('');
    return `const [all${locals}] = ${RUNTIME}.pick(...${JSON.stringify([path, names, plan])}); export { all as default${exported} };`;
  }

  /** The names that Node finds in the text of a CommonJS file, and of those whose names it passes on. */
  namesOf(start: string, call: Call): string[] {
    const known = this.#names.get(start);
    if (known) return known;
    const names = new Set<string>();
    const paths = new Set([start]);
    for (const importer of paths) {
      const found = this.#modules.parse(call, 'lexCommonJs', this.#modules.code(importer, call));
      for (const name of found?.exports ?? []) names.add(name);
      for (const specifier of found?.reexports ?? []) {
        try {
          const next = this.#modules.resolve({ importer, specifier, verb: 'requires', call });
          if (this.#modules.isCommonJs(next, call)) paths.add(next);
        } catch {
          // The `require` reports it, if it is reached.
          call.checkTime();
        }
      }
    }
    this.#names.set(start, [...names]);
    return [...names];
  }

  /** Gives the names to export beyond those that Node finds, and the plan. */
  #plan(path: string, importer: string, specifier: string, call: Call): [readonly string[], Plan] {
    const modules = this.#modules;
    const { names, members, usesNamespace } = modules.importOf(importer, specifier, call);
    const isForBundlers = packageOf(importer) && !importer.endsWith('.mjs') && modules.typeOf(importer) !== 'module';
    const plan: Plan = { takesDefault: Boolean(isForBundlers) || path.endsWith('.ts') };
    if (!packageOf(importer)) {
      const found = new Set(this.namesOf(path, call));
      plan.needed = names.filter((name) => isNamedExport(name) && !found.has(name));
    }
    if (names.length === 0 && !(usesNamespace && packageOf(path)) && !/\.c[jt]s$/.test(path)) {
      const code = modules.code(path, call);
      plan.script = { isUmd: canSetGlobal(code, usesNamespace), requiresOthers: requiresOthers(code) };
    }
    return [[...names, ...members], plan];
  }
}

function isNamedExport(name: string): boolean {
  return name !== 'default' && !/\p{Surrogate}/u.test(name);
}
