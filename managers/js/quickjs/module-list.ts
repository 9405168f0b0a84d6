import { COUNT, type Fields, field } from '../../shared/images.js';
import type { Machine } from '../engine/machine.js';
import { Context, ModuleImport, ModuleLink, ModuleStatus, Tag, VALUE_SIZE } from './binary.js';

const STEPS_BETWEEN_CHECKS = 4096;
/** No module or import takes less memory than this, with its name. */
const LEAST_ITEM_BYTES = 16;

/** QuickJS's own list of modules, read from its memory. A module is known by the address of its link. */
export class ModuleList {
  readonly #js: Machine;
  /** How long the list is, unless a module has failed to load. */
  #expected = 0;

  constructor(js: Machine) {
    this.#js = js;
  }

  /** Told before QuickJS compiles a module. */
  expectOne(): void {
    this.#expected++;
  }

  /**
   * QuickJS frees a module whose imports fail, but keeps those of its cycle, which still point at it. This frees
   * them too, so that the next import reads them anew. It must run before another module can take the freed address.
   */
  dropBroken(): void {
    const all = this.#all();
    if (all.length === this.#expected) return;
    const importers = new Map(all.map((module): [number, number[]] => [module, []]));
    const broken = new Set<number>();
    for (const module of all) {
      for (const imported of this.#importsOf(module)) {
        if (importers.has(imported)) importers.get(imported)?.push(module);
        else broken.add(module);
      }
    }
    for (const module of broken) for (const importer of importers.get(module) ?? []) broken.add(importer);
    for (const module of broken) this.#free(module);
    this.#expected = all.length - broken.size;
  }

  get newest(): number {
    return this.#js.words[(this.#js.context + Context.modules + ModuleLink.previous) >> 2];
  }

  /** What keeps a module from running to its end at once. */
  obstacle(start: number): 'cycle' | 'await' | undefined {
    const { bytes } = this.#js;
    const graph = new Set([start]);
    for (const module of graph) {
      const status = bytes[module + ModuleLink.status];
      if (status === ModuleStatus.evaluated) continue;
      if (status === ModuleStatus.evaluating) return 'cycle';
      if (bytes[module + ModuleLink.awaits]) return 'await';
      for (const imported of this.#importsOf(module)) graph.add(imported);
    }
    return undefined;
  }

  get fields(): Fields {
    return {
      modules: field(
        COUNT,
        () => this.#expected,
        (count) => (this.#expected = count),
      ),
    };
  }

  #all(): number[] {
    const { words, context } = this.#js;
    const list = context + Context.modules;
    const before = (link: number): number => words[(link + ModuleLink.previous) >> 2];
    const all = [];
    for (let link = before(list); link !== list; link = before(link)) {
      if (all.push(link) % STEPS_BETWEEN_CHECKS === 0) this.#checkLength(all.length);
    }
    return all;
  }

  /** Those that have been found so far. */
  #importsOf(module: number): number[] {
    const { words } = this.#js;
    const first = words[(module + ModuleLink.imports) >> 2] + ModuleImport.module;
    const length = words[(module + ModuleLink.importCount) >> 2];
    this.#checkLength(length);
    return Array.from({ length }, (_, index) => words[(first + index * ModuleImport.size) >> 2])
      .filter(Boolean)
      .map((address) => address + ModuleLink.offset);
  }

  /** The memory may come from an image, so a list in it may have any length, or no end. */
  #checkLength(length: number): void {
    const js = this.#js;
    if (length > js.size / LEAST_ITEM_BYTES) throw js.stop(new Error('its list of modules is damaged'));
    js.checkTime();
  }

  #free(module: number): void {
    const js = this.#js;
    const value = js.c.malloc(VALUE_SIZE);
    js.words.set([module - ModuleLink.offset, Tag.module], value >> 2);
    js.free(value);
  }
}
