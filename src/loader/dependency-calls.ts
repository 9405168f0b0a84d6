import { expectName } from '../api/arguments.js';
import { VersionRange } from '../bundle/versions.js';
import type { PluginApi } from '../contract/api.js';
import { PluginError } from '../contract/errors.js';
import { didYouMean, quote } from '../contract/text.js';
import { describeValue, isPromise, setKey } from '../contract/values.js';
import { type Progress, progressOf } from '../worker/marks.js';
import type { ActiveCall } from './call.js';
import { type Entry, unknownFunction } from './entry.js';
import { handOver } from './explain.js';
import { invoke } from './invoke.js';
import { type Dependency, dependenciesOf, type Registry } from './registry.js';
import { checkRoom, sizeOf } from './room.js';
import type { Runtime } from './runtime.js';

type Functions = NonNullable<ReturnType<PluginApi['plugin']>>;

const exported = new WeakMap<Runtime, ReadonlySet<string>>();

function exportsOf(runtime: Runtime): ReadonlySet<string> {
  const names =
    exported.get(runtime) ??
    new Set((runtime.instance?.exports ?? [...runtime.functions.keys()]).filter((name) => runtime.functions.has(name)));
  exported.set(runtime, names);
  return names;
}

/** `api.plugin` for one plugin. What it gives always reaches the dependency's present code. */
export class DependencyCalls {
  readonly #caller: Runtime;
  readonly #registry: Registry;
  readonly #handles = new Map<string, { names: ReadonlySet<string> | undefined; functions: Functions }>();

  constructor(caller: Runtime, registry: Registry) {
    this.#caller = caller;
    this.#registry = registry;
  }

  plugin(id: string, range?: string): Functions | undefined {
    expectName(id, "a dependency's id");
    const declared = dependenciesOf(this.#caller.source.manifest);
    const dependency = declared.get(id);
    if (!dependency) {
      throw new PluginError(
        'MISSING_DEPENDENCY',
        `${quote(id)} is not a declared dependency.${didYouMean(id, declared.keys())} Add it under [depends] or [optional_depends] in config.toml.`,
      );
    }
    const entry = this.#entry(dependency);
    if (!entry || (range !== undefined && !this.#isInRange(entry, dependency, range))) return undefined;
    const runtime = this.#runtime(entry);
    const names = runtime && exportsOf(runtime);
    let handle = this.#handles.get(id);
    if (!handle || (names && handle.names !== names)) {
      // The same object is kept, so that a plugin that stored it finds what a reload has added.
      const functions: Record<string, Functions[string]> = handle?.functions ?? Object.create(null);
      for (const name of Object.keys(functions)) if (!names?.has(name)) delete functions[name];
      for (const name of names ?? [])
        if (!functions[name]) setKey(functions, name, (...args: unknown[]) => this.#call(dependency, name, args));
      handle = { names, functions };
      this.#handles.set(id, handle);
    }
    if (!runtime && !handle.names) throw handOver(entry.notLoaded());
    return handle.functions;
  }

  /** Brings a stored handle up to date after its dependency was reloaded. */
  refresh(id: string): void {
    if (this.#handles.has(id)) this.plugin(id);
  }

  #isInRange({ bundle }: Entry, { optional }: Dependency, text: string): boolean {
    const range = typeof text === 'string' ? VersionRange.parse(text) : undefined;
    if (!range)
      throw new PluginError(
        'BAD_VALUE',
        `the version of ${bundle.id} is ${describeValue(text)}. Pass a range such as "1.0.0".`,
      );
    if (optional || range.includes(bundle.version)) return range.includes(bundle.version);
    throw new PluginError(
      'MISSING_DEPENDENCY',
      `it calls ${bundle.id} ${range}, but its dependency is ${bundle}. Use the range that config.toml has.`,
    );
  }

  #entry(dependency: Dependency): Entry | undefined {
    if (!dependency.optional) return this.#caller.links.get(dependency.id);
    return dependency.range.choose(
      this.#registry.versionsOf(dependency.id).filter((entry) => entry !== this.#caller.entry && this.#runtime(entry)),
    );
  }

  /** A plugin that is being unloaded can use its dependencies to the end, even if they are going with it. */
  #runtime({ runtime, leaving }: Entry): Runtime | undefined {
    return runtime ?? (this.#caller.retired && !leaving?.closed ? leaving : undefined);
  }

  #call(dependency: Dependency, name: string, args: unknown[]): unknown {
    const caller = this.#caller;
    if (caller.closed) throw caller.closed;
    const entry = this.#entry(dependency);
    const runtime = entry && this.#runtime(entry);
    if (!entry)
      throw new PluginError(
        'NOT_LOADED',
        `its optional dependency ${dependency.id} is no longer loaded. Ask api.plugin for it before each use.`,
      );
    if (!runtime) throw handOver(entry.notLoaded());
    const callee = exportsOf(runtime).has(name) ? runtime.functions.get(name) : undefined;
    if (!callee) throw handOver(unknownFunction(runtime.bundle, name, [...exportsOf(runtime)]));
    const outer = caller.running;
    // A function that is known to be asynchronous gives its promise to any caller, as a host function does.
    const canWait = callee.alwaysWaits || (outer?.canWait ?? true);
    const { gate } = entry;
    // Code that expects a plain result is never handed a promise because of a reload.
    if (gate?.stops(canWait && callee.hasWaited)) {
      const takesWait =
        canWait &&
        (callee.hasWaited ||
          callee.alwaysWaits ||
          caller.thread !== undefined ||
          caller.source.manager.waitsInPlace === true);
      const held = holdVisibly(
        (call) => gate.hold(name, takesWait, undefined, call),
        () => this.#call(dependency, name, args),
      );
      outer?.waitForReload(held);
      return held;
    }
    checkRoom(runtime, sizeOf(args), () => `the arguments of ${name}`);
    let inner: ActiveCall | undefined;
    const result = invoke(callee, args, canWait, undefined, (call) => {
      inner = call;
    });
    if (!inner || !isPromise(result)) return result;
    if (runtime.boundsWaits) outer?.waitForDependency(inner, result);
    const progress = progressOf.get(inner);
    if (progress) progressOf.set(result, progress);
    return result;
  }
}

/** Holds a call, so that a caller on another thread stays blocked until the function itself waits. */
function holdVisibly(hold: (call: () => unknown) => Promise<unknown>, call: () => unknown): Promise<unknown> {
  let inner: Progress | undefined;
  let beganWaiting!: (when?: Promise<void>) => void;
  const waits = new Promise<void>((resolve) => {
    beganWaiting = resolve;
  });
  const held = hold(() => {
    const result = call();
    if (!isPromise(result)) return result;
    inner = progressOf.get(result);
    beganWaiting(inner?.waits);
    return result;
  });
  progressOf.set(held, {
    waits,
    get callee() {
      return inner?.callee;
    },
  });
  return held;
}
