// The plugins of one loader, as the debugger sees them.
import type { LogRecord } from '../api/log.js';
import type { Debuggee, DebugListener, Traps } from '../contract/debug.js';
import type { Runtime } from '../loader/calls/runtime.js';
import type { Core } from '../loader/lifecycle/core.js';
import type { HostBindings } from '../sandbox/bindings.js';
import { guardDebuggee } from './guard.js';

/** What hears of the plugins while a client is attached. */
export interface TargetWatcher {
  /** The plugin is about to run its first code, or has just become debuggable. */
  changed(target: Target): void;
  logged(record: LogRecord): void;
  reached(target: Target, file: string, line: number, isRepeat: boolean): void;
  requested(target: Target): void;
  failed(target: Target, kind: 'error' | 'timeout', message: string): void;
  poll(): void;
}

/** One start of a plugin's code. */
export class Target {
  readonly runtime: Runtime;
  /** The same for each start of one plugin. */
  readonly threadId: number;
  readonly #listener: DebugListener;
  #debuggee: Debuggee | undefined;
  #traps: Traps | undefined;

  constructor(runtime: Runtime, threadId: number, watcher: () => TargetWatcher | undefined) {
    this.runtime = runtime;
    this.threadId = threadId;
    this.#listener = {
      reached: (file, line, isRepeat = false) => watcher()?.reached(this, file, line, isRepeat),
      requested: () => watcher()?.requested(this),
      failed: (kind, message) => watcher()?.failed(this, kind, message),
      poll: () => watcher()?.poll(),
    };
    (runtime.bindings as HostBindings).onDebuggable = () => watcher()?.changed(this);
    runtime.log.tap = (record) => watcher()?.logged(record);
    runtime.withoutTraps = (work) => {
      const traps = this.#traps;
      this.setTraps(undefined);
      try {
        return work();
      } finally {
        this.setTraps(watcher() && traps);
      }
    };
  }

  /** Nothing if its engine cannot be debugged, or has not started. */
  get debuggee(): Debuggee | undefined {
    const { debuggable } = this.runtime.bindings as HostBindings;
    this.#debuggee ??= debuggable && guardDebuggee(debuggable.guest, debuggable.open(this.#listener), this.#listener);
    return this.#debuggee;
  }

  get whyNotDebuggable(): string | undefined {
    const { bundle, isOnThread, instance } = this.runtime;
    if (isOnThread) return `${bundle} runs off the host's thread. Load it with isolation: 'none' to debug it.`;
    if (this.debuggee || !instance) return undefined;
    const remedies: Record<string, string> = {
      node: "is native code. Run the host with node --inspect, and use Node's debugger",
      wasm: "is WebAssembly. Run the host with node --inspect, and use Chrome's DevTools",
      lua: "runs on fengari. Use the engine 'lua54' to debug it",
    };
    return `${bundle} ${remedies[bundle.format] ?? 'has an engine without a debugger. Use its log'}.`;
  }

  setTraps(traps: Traps | undefined): void {
    if (traps || this.#traps) this.debuggee?.setTraps(traps);
    this.#traps = traps;
  }
}

export class Targets {
  readonly core: Core;
  watcher: TargetWatcher | undefined;
  readonly #known = new WeakMap<Runtime, Target>();
  readonly #threadIds = new Map<string, number>();

  constructor(core: Core) {
    this.core = core;
    core.onStart = (runtime) => this.watcher?.changed(this.#targetOf(runtime));
  }

  /** With `andStopped`, also the code that a fault has stopped, which a rewind can bring back. */
  list(andStopped = false): Target[] {
    return this.core.registry.order
      .flatMap(({ starting, runtime, leaving, stopped }) => [
        starting,
        runtime,
        leaving,
        andStopped ? stopped : undefined,
      ])
      .filter((runtime, index, all) => runtime !== undefined && all.indexOf(runtime) === index)
      .map((runtime) => this.#targetOf(runtime as Runtime));
  }

  close(): void {
    this.core.onStart = undefined;
  }

  #targetOf(runtime: Runtime): Target {
    const name = `${runtime.bundle}`;
    const threadId = this.#threadIds.get(name) ?? this.#threadIds.size + 1;
    const target = this.#known.get(runtime) ?? new Target(runtime, threadId, () => this.watcher);
    this.#threadIds.set(name, threadId);
    this.#known.set(runtime, target);
    return target;
  }
}
