import type { Call } from '../../../src/index.js';
import { ValueWalk } from '../../../src/sandbox/index.js';
import { type Fields, FLAG, field } from '../../shared/images.js';
import { GuestPointer, type Machine } from '../engine/machine.js';
import { guestSource } from '../globals/web-operations.js';
import { EVAL_AS_MODULE, EVAL_AS_SCRIPT, EVAL_STRICT, VALUE_SIZE } from '../quickjs/binary.js';
import { ModuleList } from '../quickjs/module-list.js';
import type { Converter } from '../values/converter.js';
import { FACADE, Facades, RUNTIME } from './facades.js';
import { readsLastMatch } from './module-syntax.js';
import type { Modules } from './modules.js';

/** How the guest's `require` calls the host. */
export const REQUIRE_ID = 0x7ffffffe;
/** In front of a CommonJS file's first line. `global` is outside, so that the file may declare its own. */
export const WRAPPER = '(global=>function(exports,require,module,__filename,__dirname){';
/** The same for a file that runs with no `module`, as an ES module would. Its columns are the same. */
const SCRIPT_WRAPPER = "(function(){'use strict';".padEnd(WRAPPER.length);
/** The name of code that stacks leave out. */
const OWN = 'plugbay';
/**
 * QuickJS aborts if it links a module that is running. It asks for this name when it has read the imports before
 * it and linked none, which is the moment to refuse.
 */
const PROBE = 'plugbay:probe';

const OBSTACLES = {
  cycle: ['ERR_REQUIRE_CYCLE_MODULE', 'is in a cycle with the file that requires it'],
  await: ['ERR_REQUIRE_ASYNC_MODULE', 'has a top-level await in it or in its imports'],
} as const;

let runtimeSource: string | undefined;

/** Hands a plugin's modules to its QuickJS, and joins CommonJS to ES modules. */
export class Linker {
  readonly #js: Machine;
  readonly #converter: Converter;
  readonly #modules: Modules;
  readonly #facades: Facades;
  readonly #list: ModuleList;
  #hasRuntime = false;
  /** These last only while QuickJS reads the imports of a `require`. */
  #isRequiring = false;
  #required = { path: '', module: 0 };

  constructor(js: Machine, converter: Converter, modules: Modules) {
    this.#js = js;
    this.#converter = converter;
    this.#modules = modules;
    this.#facades = new Facades(modules);
    this.#list = new ModuleList(js);
  }

  /** Reads the main file, and gives the function that runs it. */
  main(path: string, call: Call): () => number {
    if (this.#modules.isCommonJs(path, call)) {
      return () => {
        this.#addRuntime();
        return this.#evaluate(`export default ${RUNTIME}.main(${JSON.stringify(path)});`, OWN);
      };
    }
    const source = this.#modules.source(path, call);
    return () => this.#evaluate(this.#prepared(source), path);
  }

  resolve(importer: string, specifier: string): string {
    this.#list.dropBroken();
    return importer === OWN && this.#isRequiring
      ? this.#resolveOwn(specifier)
      : this.#facades.resolve(this.#modules.pathOf(importer), specifier, this.#js.call);
  }

  source(name: string): string {
    const isFacade = name.startsWith(FACADE);
    const { call } = this.#js;
    const source = isFacade ? this.#facades.source(name, call) : this.#modules.source(this.#modules.pathOf(name), call);
    if (isFacade) this.#addRuntime();
    else this.#prepared(source);
    this.#list.expectOne();
    return source;
  }

  /** Answers the guest's `require`. An importer and a specifier ask for a path. A path asks for its code, as a script if `true` follows. */
  answer(count: number, args: number): number {
    const js = this.#js;
    try {
      const walk = new ValueWalk('require', js.checkTime);
      const [path, specifier] = [0, 1]
        .slice(0, count)
        .map((index) => this.#converter.read(args + index * VALUE_SIZE, walk));
      if (typeof path !== 'string') throw new TypeError('require needs the name of a module. Pass a string.');
      return typeof specifier === 'string'
        ? js.newValue(this.#modules.resolve({ importer: path, specifier, verb: 'requires', call: js.call }), walk)
        : this.#load(path, specifier === true);
    } catch (error) {
      if (js.fault) throw js.fault;
      js.call.checkTime();
      return this.#converter.raise(error);
    }
  }

  get fields(): Fields {
    return {
      ...this.#list.fields,
      hasRuntime: field(
        FLAG,
        () => this.#hasRuntime,
        (hasRuntime) => (this.#hasRuntime = hasRuntime),
      ),
    };
  }

  /** Gives a CommonJS file's wrapper, or the namespace of a module whose `loaded` is an ES module's. */
  #load(path: string, isScript: boolean): number {
    const js = this.#js;
    if (isScript && path.endsWith('.json')) return js.evaluate(this.#modules.jsonReader(path), path, EVAL_AS_SCRIPT);
    if (this.#modules.isCommonJs(path, js.call, true)) {
      const body = this.#prepared(this.#modules.source(path, js.call, 'script')).replace(/^#!/, '//');
      return js.evaluate(`${isScript ? SCRIPT_WRAPPER : WRAPPER}${body}\n})`, path, EVAL_AS_SCRIPT);
    }
    this.#isRequiring = true;
    try {
      return this.#evaluate(`export * as loaded from ${JSON.stringify(path)}; import '${PROBE}';`, OWN);
    } finally {
      this.#isRequiring = false;
    }
  }

  /** The imports of the module that stands for a `require`: first the file, and then the probe. */
  #resolveOwn(specifier: string): string {
    if (specifier !== PROBE) this.#required = { path: specifier, module: this.#list.newest };
    else this.#isRequiring = false;
    const { path, module } = this.#required;
    const obstacle = specifier === PROBE && this.#list.obstacle(module);
    if (!obstacle) return path;
    const [code, reason] = OBSTACLES[obstacle];
    throw Object.assign(new Error(`${path} is an ES module that ${reason}. Use import() for it.`), { code });
  }

  #evaluate(source: string, name: string): number {
    this.#list.dropBroken();
    this.#list.expectOne();
    return this.#js.evaluate(source, name, EVAL_AS_MODULE);
  }

  /** Adds what the source needs of the language and QuickJS lacks. */
  #prepared(source: string): string {
    const js = this.#js;
    if (readsLastMatch(source))
      js.free(this.#converter.orThrow(js.evaluate(guestSource('last-match'), OWN, EVAL_STRICT)));
    return source;
  }

  #addRuntime(): void {
    if (this.#hasRuntime) return;
    const js = this.#js;
    const converter = this.#converter;
    runtimeSource ??= guestSource('commonjs');
    js.using(converter.orThrow(js.evaluate(runtimeSource, OWN, EVAL_STRICT)), (setUp) =>
      js.using(js.newFunction('require', REQUIRE_ID), (ask) =>
        js.free(converter.orThrow(js.callFunction(setUp, [new GuestPointer(ask)], 'require'))),
      ),
    );
    this.#hasRuntime = true;
  }
}
