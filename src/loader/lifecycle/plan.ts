// `loader.plan`: a load that follows the resolver through a copy of the registry, and starts nothing.

import { resolveConfig } from '../../api/config/config.js';
import { Secrets } from '../../api/secrets.js';
import { dependenciesOf } from '../../bundle/dependencies.js';
import type { Bundle } from '../../contract/bundle.js';
import { attribute, type ErrorCode, type ErrorDetails, PluginError } from '../../contract/errors.js';
import type { BundleReader } from '../catalogue/bundle-reader.js';
import { Entry, type PluginState } from '../catalogue/entry.js';
import { askManager } from '../catalogue/managers.js';
import type { Registry } from '../catalogue/registry.js';
import { type Failure, registerBatch } from './batch.js';
import { conflictsOf, stopRivals } from './conflicts.js';
import type { Core } from './core.js';
import { type Catalogue, type LoadStep, Resolver } from './resolver.js';
import { hostMismatch } from './start.js';

/** What `loader.plan` gives. */
export interface LoadPlan {
  /** The plugins that `loadPlugins` would list as `loaded`, in plugin order. */
  readonly order: Bundle[];
  /** Every reason why another would not load. A disabled plugin is in neither list. */
  readonly problems: LoadProblem[];
}

/** One reason why a bundle would not load. `code`, `details` and `message` are those of the error that it would get. */
export interface LoadProblem {
  readonly path: string;
  /** Absent if the path has no bundle's name. */
  readonly bundle: Bundle | undefined;
  readonly code: ErrorCode;
  readonly details: ErrorDetails | undefined;
  readonly message: string;
}

interface Standing {
  readonly state: PluginState;
  readonly errors: readonly PluginError[];
  readonly wasStopped?: boolean;
  readonly links?: ReadonlyMap<string, Entry>;
}

/** An entry with no code, which has the state that the plan has reached for it. */
class PlannedEntry extends Entry {
  standing: Standing = { state: 'registered', errors: [] };

  override get state(): PluginState {
    return this.standing.state;
  }

  override get error(): PluginError | undefined {
    return this.standing.errors[0];
  }

  override get wasStopped(): boolean {
    return this.standing.wasStopped === true;
  }

  override linksOf(): ReadonlyMap<string, Entry> | undefined {
    return this.standing.links;
  }
}

/** Call it from `core.admit`. It lets the operations under way end, but holds up none that come later. */
export function planAhead(
  { registry, settings }: Core,
  reader: BundleReader,
  given: readonly (string | Failure)[],
): { outcome: Promise<LoadPlan> } {
  const run = (): Promise<LoadPlan> => tryLoad({ registry: copyOf(registry), reader, settings }, given);
  const underWay = registry.order.flatMap(({ queue }) => (queue.isEmpty ? [] : queue.add(() => {})));
  return { outcome: underWay.length === 0 ? run() : Promise.all(underWay).then(run) };
}

function copyOf(registry: Registry): Registry {
  const copy = registry.copy(PlannedEntry);
  const twinOf = ({ bundle }: Entry): PlannedEntry => copy.find(bundle.id, bundle.version) as PlannedEntry;
  for (const entry of registry.order) {
    const { state, error, wasStopped } = entry;
    const links = new Map(Array.from(entry.linksOf() ?? [], ([id, target]) => [id, twinOf(target)]));
    twinOf(entry).standing = { state, errors: error ? [error] : [], wasStopped, links };
  }
  return copy;
}

async function tryLoad(catalogue: Catalogue, given: readonly (string | Failure)[]): Promise<LoadPlan> {
  const { registry } = catalogue;
  const { listed, roots, readings } = await registerBatch(catalogue, given, false);
  const resolver = new Resolver(catalogue, roots);
  await resolver.readAfresh(readings);
  const { steps } = resolver.steps();
  // A plugin that runs now, and that a conflict stops later, is not started again.
  for (const step of steps.filter(({ entry }) => !resolver.isSettled(entry))) {
    if (resolver.leaves(step.entry)) continue;
    const reading = readings.get(step.entry);
    if (reading instanceof PluginError) settle(registry, step.entry, { state: 'failed', errors: [reading] });
    else await tryStart(catalogue, step);
  }

  const reached = new Set(steps.map(({ entry }) => entry));
  const loaded = new Set<Entry>();
  const problems = listed.flatMap(({ path, found }) => {
    if (found instanceof PluginError) return problemOf(path, found);
    if (!reached.has(found)) return [];
    if (found.state === 'loaded') loaded.add(found);
    return (found as PlannedEntry).standing.errors.map((error) => problemOf(path, error));
  });
  return { order: registry.order.filter((entry) => loaded.has(entry)).map(({ bundle }) => bundle), problems };
}

/** Makes the checks of a real start in their order, and goes on after one that fails. */
async function tryStart({ registry, settings }: Catalogue, { entry, cycle }: LoadStep): Promise<void> {
  const source = entry.registration;
  const { bundle, manifest, manager } = source;
  const errors = [cycle?.error, hostMismatch(settings, source)].filter((error) => error !== undefined);
  const note = (error: unknown): unknown => errors.push(attribute(error, bundle, 'SCRIPT_ERROR'));
  const links = new Map<string, Entry>();
  for (const dependency of dependenciesOf(manifest).values()) {
    if (dependency.optional || cycle?.members.has(registry.resolve(dependency) as Entry)) continue;
    const target = registry.link(entry, dependency);
    if (target) links.set(dependency.id, target);
    else errors.push(registry.explainUnmet(bundle, dependency));
  }
  await resolveConfig(settings.configLayersOf(source), new Secrets()).catch(note);
  errors.push(...conflictsOf(registry, entry));
  await (async () => askManager(manager, 'checkStart', manager.checkStart?.(source)))().catch(note);
  if (errors.length > 0) return settle(registry, entry, { state: 'failed', errors });
  settle(registry, entry, { state: 'loaded', errors, links });
  stopRivals(registry, entry, (rival, conflict) =>
    settle(registry, rival, { state: 'failed', errors: [conflict], wasStopped: true }),
  );
}

function settle(registry: Registry, entry: Entry, standing: Standing): void {
  const wasLoaded = entry.state === 'loaded';
  (entry as PlannedEntry).standing = standing;
  if (wasLoaded || standing.state === 'loaded') registry.servingChanged(entry);
}

function problemOf(path: string, { bundle, code, details, message }: PluginError): LoadProblem {
  return { path, bundle, code, details, message };
}
