import { expectName } from '../../api/arguments.js';
import { type DependencyFunctions, DependencyHandles } from '../../api/dependency-handles.js';
import { type Dependency, dependenciesOf } from '../../bundle/dependencies.js';
import { sharedFiles } from '../../bundle/shares.js';
import type { Source } from '../../bundle/source.js';
import { VersionRange } from '../../bundle/versions.js';
import type { BundleFiles } from '../../contract/bundle.js';
import { PluginError } from '../../contract/errors.js';
import { didYouMean, quote } from '../../contract/text.js';
import { describeValue } from '../../contract/values/values.js';
import { runningCall } from '../calls/call.js';
import { handOver } from '../calls/explain.js';
import { callPlugin, holdWithProgress, mayWaitFor } from '../calls/plugin-to-plugin.js';
import type { ReloadGate } from '../calls/reload-gate.js';
import type { Runtime } from '../calls/runtime.js';
import { type Entry, unknownFunction } from '../catalogue/entry.js';
import type { Registry } from '../catalogue/registry.js';

/** `api.plugin` for one plugin. What it gives always reaches the dependency's present code. */
export class DependencyCalls {
  readonly handles = new DependencyHandles((id, name, args) =>
    this.#call(this.#declared(id), name, args, this.#caller.tracker.context),
  );
  readonly #registry: Registry;
  readonly #entry: Entry;
  readonly #caller: Runtime;
  /** The dependencies that share code, as they were when this runtime started. */
  readonly #sharing = new Map<string, Source>();
  readonly #warnedOf = new Set<string>();

  /** Links a new runtime to the dependencies that are loaded, or throws for one that is missing. */
  constructor(registry: Registry, entry: Entry, runtime: Runtime) {
    this.#registry = registry;
    this.#entry = entry;
    this.#caller = runtime;
    for (const dependency of dependenciesOf(runtime.source.manifest).values()) {
      const { id, optional: isOptional } = dependency;
      const running = (other: Entry | undefined): Runtime | undefined =>
        other && (runtime.restoreGroup?.runtimes.get(other) ?? other.runtime);
      const target = registry.link(entry, dependency, (other) => running(other) !== undefined);
      if (!target && !isOptional) throw registry.explainUnmet(runtime.bundle, dependency);
      if (target) this.#warnOfPrerelease(dependency, target);
      const source = running(target)?.source;
      if (source?.manifest.plugbay?.shares?.length) this.#sharing.set(id, source);
      target?.addDependent({ entry, runtime, isOptional });
      runtime.disposables.add(() => registry.watch(id, () => this.#refresh(dependency)));
    }
  }

  plugin(id: string, range?: string): DependencyFunctions | undefined {
    expectName(id, "a dependency's id");
    const dependency = this.#declared(id);
    const entry = this.#find(dependency);
    if (!entry || (range !== undefined && !isInRange(entry, dependency, range))) return undefined;
    const names = this.#runtime(entry)?.exports ?? entry.heldExports;
    const functions = names ? this.handles.update(id, names) : this.handles.get(id);
    if (!functions) throw handOver(entry.notLoaded());
    return functions;
  }

  /** A plugin can name itself too, so that its shared code runs unchanged at home. */
  sharedCode(id: string): { format: string; files: BundleFiles } {
    const { source } = this.#caller;
    const found = this.#sharing.get(id) ?? (id === source.bundle.id ? source : undefined);
    if (found) return { format: found.bundle.format, files: sharedFiles(found) };
    if (this.plugin(id) === undefined)
      throw new PluginError(
        'NOT_FOUND',
        `its optional dependency ${id} is not loaded. Import its code only if api.plugin gives it.`,
      );
    const message = `its dependency ${id} shared no code when this plugin loaded. Have its author list a folder in shares, under [plugbay] in its config.toml.`;
    throw new PluginError('PERMISSION_DENIED', message);
  }

  #declared(id: string): Dependency {
    const declared = dependenciesOf(this.#caller.source.manifest);
    const dependency = declared.get(id);
    if (dependency) return dependency;
    const message = `${quote(id)} is not a declared dependency.${didYouMean(id, declared.keys())} Add it under [depends] or [optional_depends] in config.toml.`;
    throw new PluginError('MISSING_DEPENDENCY', message);
  }

  /** Some version of the dependency has started or stopped serving. */
  #refresh(dependency: Dependency): void {
    const entry = this.#find(dependency);
    const names = entry && this.#runtime(entry)?.exports;
    if (!names) return;
    this.#warnOfPrerelease(dependency, entry);
    if (this.handles.get(dependency.id)) this.handles.update(dependency.id, names);
  }

  #warnOfPrerelease({ id, range }: Dependency, { bundle }: Entry): void {
    if (!range.barelyIncludes(bundle.version) || this.#warnedOf.has(String(bundle))) return;
    this.#warnedOf.add(String(bundle));
    const message = `it needs ${id} ${range}, and for want of a better match gets ${bundle}, a prerelease of that range's own bound. Add a stable version, or name the prerelease in the range.`;
    this.#caller.log.write('warn', message);
  }

  #find({ id, range, optional }: Dependency): Entry | undefined {
    if (!optional) return this.#entry.linksOf(this.#caller)?.get(id);
    return range.choose(this.#registry.versionsOf(id).filter((entry) => entry !== this.#entry && this.#runtime(entry)));
  }

  /** A plugin that is being unloaded can use its dependencies to the end, even if they are going with it. */
  #runtime(entry: Entry): Runtime | undefined {
    const { runtime, leaving } = entry;
    if (this.#caller.restoreGroup) return this.#caller.restoreGroup.runtimes.get(entry);
    return runtime ?? (this.#caller.retired && !leaving?.closed ? leaving : undefined);
  }

  #call(dependency: Dependency, name: string, args: unknown[], context: unknown): unknown {
    const caller = this.#caller;
    if (caller.closed) throw caller.closed;
    const entry = this.#find(dependency);
    if (!entry) {
      const message = `its optional dependency ${dependency.id} is no longer loaded. Ask api.plugin for it before each use.`;
      throw new PluginError('NOT_LOADED', message);
    }
    const holdAt = (gate: ReloadGate, canWait: boolean): unknown => {
      const held = holdWithProgress(
        (call) => gate.hold(name, canWait, undefined, call),
        () => this.#call(dependency, name, args, context),
      );
      runningCall(caller)?.budget.awaitReload(held);
      return held;
    };
    // Code that expects a plain result is never handed a promise because of a reload or a restart.
    const takesAnyWait = caller.isOnThread || caller.source.manager.waitsInPlace === true;
    const runtime = this.#runtime(entry);
    if (
      !runtime &&
      entry.restartGate &&
      (runningCall(caller)?.canWait ?? true) &&
      (takesAnyWait || entry.hasWaited(name))
    )
      return holdAt(entry.restartGate, true);
    if (!runtime) throw handOver(entry.notLoaded());
    const callee = runtime.exports.has(name) ? runtime.functions.get(name) : undefined;
    if (!callee) throw handOver(unknownFunction(runtime.bundle, name, [...runtime.exports]));
    const canWait = mayWaitFor(callee, caller);
    // A save waits for the calls under way, so it must not hold what they wait for.
    const isFree = caller.restoreGroup || (entry.gate?.purpose === 'saved' && entry.gate.phase === 'draining');
    const gate = isFree ? undefined : entry.gate;
    if (gate?.stops(canWait && callee.hasWaited))
      return holdAt(gate, canWait && (takesAnyWait || callee.hasWaited || callee.alwaysWaits));
    return callPlugin(caller, runtime, callee, args, context);
  }
}

function isInRange({ bundle }: Entry, { optional }: Dependency, text: string): boolean {
  const range = typeof text === 'string' ? VersionRange.parse(text) : undefined;
  if (!range) {
    const message = `the version of ${bundle.id} is ${describeValue(text)}. Pass a range such as "1.0.0".`;
    throw new PluginError('BAD_VALUE', message);
  }
  if (optional || range.includes(bundle.version)) return range.includes(bundle.version);
  const message = `it calls ${bundle.id} ${range}, but its dependency is ${bundle}. Use the range that config.toml has.`;
  const details = { id: bundle.id, range: `${range}`, found: [bundle.version] };
  throw new PluginError('MISSING_DEPENDENCY', message, { details });
}
