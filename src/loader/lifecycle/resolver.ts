import { type Dependency, dependenciesOf } from '../../bundle/dependencies.js';
import { arrange, cyclePath, type Edges, sortSteps } from '../../bundle/graph.js';
import type { Source } from '../../bundle/source.js';
import { PluginError } from '../../contract/errors.js';
import type { Entry } from '../catalogue/entry.js';
import { isLoaded } from '../catalogue/registry.js';
import { rivalsOf } from './conflicts.js';
import type { Core } from './core.js';

/** The parts of a loader that decide what a load starts. A plan has copies of the reader and the registry. */
export type Catalogue = Pick<Core, 'reader' | 'registry' | 'settings'>;

/** Bundles as they were just read for one load, or why they could not be. */
export type Readings = Map<Entry, Source | PluginError>;

export interface LoadStep {
  readonly entry: Entry;
  /** The steps that must have ended before this one begins. */
  readonly after: readonly Entry[];
  /** Set if it is on a cycle of required dependencies. */
  readonly cycle: { readonly members: ReadonlySet<Entry>; readonly error: PluginError } | undefined;
}

const NO_EDGES: Edges<Entry> = { required: [], optional: [] };

/** Works out what a load of `roots` has to start, and in which order. A real load and `loader.plan` both follow it. */
export class Resolver {
  readonly #catalogue: Catalogue;
  readonly #roots: ReadonlySet<Entry>;
  readonly #replacement: { readonly entry: Entry; readonly source: Source } | undefined;

  /** In a reload, `replacement` has the entry's new code. */
  constructor(catalogue: Catalogue, roots: readonly Entry[], replacement?: { entry: Entry; source: Source }) {
    this.#catalogue = catalogue;
    this.#roots = new Set(roots);
    this.#replacement = replacement;
  }

  /** Whether the load leaves a plugin as it is: it runs, or it was stopped and only a dependent asks for it. */
  leaves(entry: Entry): boolean {
    if (entry === this.#replacement?.entry) return false;
    return isLoaded(entry) || (entry.wasStopped && !this.#roots.has(entry));
  }

  /** The same, if no other operation on the plugin is under way that could change that. */
  isSettled(entry: Entry): boolean {
    return entry.queue.isEmpty && this.leaves(entry);
  }

  /** Reads what is about to be loaded from disk again, since its manifest decides what else is. */
  async readAfresh(readings: Readings): Promise<void> {
    const { reader, registry } = this.#catalogue;
    const isIdle = ({ state }: Entry): boolean => state !== 'loaded' && state !== 'loading';
    const read = async (entry: Entry): Promise<void> => {
      readings.set(entry, await reader.read(entry.registration.path).catch((error) => error));
    };
    const seen = new Set(this.#roots);
    for (let level = [...seen]; level.length > 0; ) {
      const stale = level.filter(
        (entry) => entry !== this.#replacement?.entry && !readings.has(entry) && isIdle(entry),
      );
      await Promise.all(stale.map(read));
      const next: Entry[] = [];
      for (const entry of level) {
        const reading = readings.get(entry);
        const isReadable = reading && !(reading instanceof PluginError);
        if (isReadable && isIdle(entry) && registry.has(entry)) registry.update(entry, reading);
        const { required, optional } = this.#edgesOf(entry);
        for (const target of [...required, ...optional]) if (!seen.has(target) && seen.add(target)) next.push(target);
      }
      level = next;
    }
  }

  /** Gives each step after those that it waits for. With `isSerial`, a step must also wait for all before it to end. */
  steps(): { steps: LoadStep[]; isSerial: boolean } {
    const { registry, settings } = this.#catalogue;
    const waitsForRivals = !settings.loadInOrder && registry.withConflicts.size > 0;
    const arranged = arrange(this.#roots, (entry) =>
      waitsForRivals ? this.#edgesWithRivals(entry) : this.#edgesOf(entry),
    );
    const isSerial = registry.withConflicts.size > 0 && this.#mayStopAny(arranged);
    const byRank = (a: Entry, b: Entry): number => registry.rankOf(a) - registry.rankOf(b);
    const ordered = settings.loadInOrder || isSerial ? sortSteps(arranged, byRank) : arranged;
    const steps = ordered.map(({ node: entry, after, cycle: members }) => ({
      entry,
      after,
      cycle: members && { members, error: this.#cycleError(entry, members) },
    }));
    return { steps, isSerial };
  }

  #edgesOf(entry: Entry): Edges<Entry> {
    const { registry } = this.#catalogue;
    const replacement = this.#replacement;
    if (entry === replacement?.entry) return registry.edgesOf(replacement.source);
    // New code may close a cycle through plugins that are loaded already.
    return this.isSettled(entry) && !replacement ? NO_EDGES : registry.edgesOf(entry.registration, entry.linksOf());
  }

  /** A plugin waits for those that it would give way to, so that it does not start only to be stopped. */
  #edgesWithRivals(entry: Entry): Edges<Entry> {
    const { required, optional } = this.#edgesOf(entry);
    const rivals = rivalsOf(this.#catalogue.registry, entry).filter((rival) => this.#roots.has(rival));
    return { required, optional: [...optional, ...rivals] };
  }

  /** Whether a conflict can stop a plugin midway. If the steps then ran side by side, their speed would decide what loads. */
  #mayStopAny(steps: readonly { node: Entry; after: readonly Entry[] }[]): boolean {
    const { registry } = this.#catalogue;
    const starting = new Map(steps.flatMap(({ node, after }) => (this.leaves(node) ? [] : [[node, after] as const])));
    const mayComeLater = (entry: Entry, rival: Entry): boolean =>
      starting.has(rival) && (starting.has(entry) ? !starting.get(entry)?.includes(rival) : isLoaded(entry));
    return [...registry.withConflicts].some((entry) =>
      rivalsOf(registry, entry).some((rival) => mayComeLater(entry, rival)),
    );
  }

  #cycleError(entry: Entry, members: ReadonlySet<Entry>): PluginError {
    const { bundle, manifest } = entry === this.#replacement?.entry ? this.#replacement.source : entry.registration;
    const ids = cyclePath(entry, members, (node) => this.#edgesOf(node).required).map((node) => node.bundle.id);
    const next = dependenciesOf(manifest).get(ids[1]) as Dependency;
    const message = `${bundle} is part of a dependency cycle: ${ids.join(' → ')}. Make one of these dependencies optional, or remove it.`;
    return new PluginError('DEPENDENCY_CYCLE', message, { bundle, details: this.#catalogue.registry.detailsOf(next) });
  }
}
