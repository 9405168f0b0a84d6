import { Effects } from '../../api/effects.js';
import { SharedStore } from '../../api/shared.js';
import { PluginError } from '../../contract/errors.js';
import { Queue } from '../../platform/queue.js';
import { Pacer } from '../../platform/time/pacer.js';
import type { Runtime } from '../calls/runtime.js';
import { BundleReader } from '../catalogue/bundle-reader.js';
import type { Entry } from '../catalogue/entry.js';
import { KeptStates } from '../catalogue/kept-states.js';
import { Managers } from '../catalogue/managers.js';
import { Plugin } from '../catalogue/plugin.js';
import { Registry } from '../catalogue/registry.js';
import { type LoaderOptions, Settings } from '../catalogue/settings.js';
import { Events } from '../services/events.js';
import { HostContext } from '../services/host-context.js';
import { Notices } from '../services/notices.js';

/** The parts of one loader, and the order in which its operations take effect. */
export class Core {
  readonly managers = new Managers();
  readonly host: HostContext;
  readonly shared: SharedStore;
  readonly effects: Effects;
  /** Spaces out the starts of many plugins. */
  readonly pacer = new Pacer();
  readonly settings: Settings;
  readonly reader: BundleReader;
  readonly registry: Registry;
  readonly notices: Notices;
  readonly events: Events;
  /** They end what a stop must not wait for. */
  readonly stopListeners = new Set<() => void>();
  keptStates = new KeptStates();
  /** Set by a debug server. It is told of each runtime before any of that runtime's code runs. */
  onStart: ((runtime: Runtime) => void) | undefined;
  readonly #admission = new Queue();
  readonly #departures = new Set<Promise<void>>();
  readonly #plugins = new WeakMap<Entry, Plugin>();
  #isStopping = false;

  constructor(options: LoaderOptions | undefined) {
    this.settings = new Settings(options);
    this.host = new HostContext(this.managers.byFormat, this.settings);
    this.shared = new SharedStore(this.host.classes);
    this.effects = new Effects(this.settings.optionWarnings);
    this.reader = new BundleReader(this.settings, this.managers);
    this.registry = new Registry(this.settings);
    this.notices = new Notices(this.settings.log);
    this.events = new Events(this.registry, this.notices, this.host, this.settings.log);
  }

  get isStopping(): boolean {
    return this.#isStopping;
  }

  pluginOf(entry: Entry): Plugin {
    const plugin =
      this.#plugins.get(entry) ??
      new Plugin(entry, this.registry, (name) => this.host.request(name), this.settings.optionWarnings);
    this.#plugins.set(entry, plugin);
    return plugin;
  }

  /**
   * Lets operations take effect in the order they were asked for. `plan` may read files, but runs no plugin
   * code: it puts its steps on the plugins' own queues and gives their outcome, which the next plan does not wait for.
   */
  async admit<T>(plan: () => Promise<{ outcome: T | Promise<T> }> | { outcome: T | Promise<T> }): Promise<T> {
    return (await this.#admission.add(plan)).outcome;
  }

  /** Runs `work` after the operations that were asked for before it, and before all later ones. If there are none, that is at once. */
  alone<T>(work: () => Promise<T>): Promise<T> {
    const queues = (): Queue[] => this.registry.order.map(({ queue }) => queue);
    const isIdle = this.#admission.isEmpty && queues().every(({ isEmpty }) => isEmpty);
    const hold = async (): Promise<T> => {
      await Promise.all(queues().map((queue) => queue.add(() => {})));
      return begin();
    };
    // A restart is not admitted, so each plugin's own queue is held too.
    const begin = (): Promise<T> => {
      if (!queues().every(({ isEmpty }) => isEmpty)) return hold();
      for (const queue of queues()) void queue.add(() => outcome.catch(() => {}));
      const outcome = work();
      return outcome;
    };
    let begun: Promise<T> | undefined;
    const admitted = this.#admission.add(() => begun ?? begin());
    if (isIdle) begun = begin();
    return admitted;
  }

  beginStop(): void {
    this.#isStopping = true;
    for (const listener of this.stopListeners) listener();
  }

  checkRunning(): void {
    if (this.#isStopping)
      throw new PluginError('ABORTED', 'the loader has been stopped. Make a new SimpleLoader to load plugins again.');
  }

  /** Notes that a runtime is on its way out. */
  departing(departure: Promise<void>): Promise<void> {
    this.#departures.add(departure);
    void departure.then(() => this.#departures.delete(departure));
    return departure;
  }

  allDeparted(): Promise<unknown> {
    return Promise.all(this.#departures);
  }
}
