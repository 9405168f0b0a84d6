import { writeRecord } from '../api/log.js';
import { SharedStore } from '../api/shared.js';
import type { FileTable } from '../bundle/files.js';
import type { LogLevel } from '../contract/api.js';
import type { Bundle } from '../contract/bundle.js';
import { messageOf, PluginError } from '../contract/errors.js';
import type { Manager } from '../contract/manager.js';
import { isPromise } from '../contract/values.js';
import { settlesWithin } from './clock.js';
import { Host } from './host.js';
import { Notices } from './notices.js';
import { Pacer } from './pacer.js';
import { Queue } from './queue.js';
import { Registry } from './registry.js';
import { type LoaderOptions, Settings } from './settings.js';

/** A manager's own work is not plugin code, so its limit is only there to keep the loader from hanging. */
const MANAGER_TIMEOUT_MS = 60_000;

/** The state that the parts of one loader share. */
export class Core {
  readonly settings: Settings;
  readonly registry: Registry;
  readonly host = new Host();
  /** The bundles that the host gave in memory, by the paths that stand for them. */
  readonly inMemory = new Map<string, FileTable>();
  readonly shared = new SharedStore();
  readonly notices = new Notices((message) => this.log('error', undefined, message));
  /** Spaces out the starts of many plugins. */
  readonly pacer = new Pacer();
  /** Runtimes that are on their way out. */
  readonly retiring = new Set<Promise<void>>();
  stopping = false;
  readonly #admission = new Queue();
  readonly #startedManagers = new Map<Manager, Promise<void>>();

  constructor(options: LoaderOptions | undefined) {
    this.settings = new Settings(options);
    this.registry = new Registry(this.settings);
  }

  /**
   * Lets operations take effect in the order they were asked for. `plan` may read files, but runs no plugin
   * code: it puts its steps on the plugins' own queues and gives their outcome, which the next plan does not wait for.
   */
  async admit<T>(plan: () => Promise<{ outcome: T | Promise<T> }> | { outcome: T | Promise<T> }): Promise<T> {
    return (await this.#admission.add(plan)).outcome;
  }

  checkRunning(bundle?: Bundle): void {
    if (this.stopping)
      throw new PluginError('ABORTED', 'the loader has been stopped. Make a new SimpleLoader to load plugins again.', {
        bundle,
      });
  }

  log(level: LogLevel, bundle: Bundle | undefined, message: string, fields?: Record<string, unknown>): void {
    writeRecord(this.settings.sink, { level, bundle, message, fields });
  }

  logError({ bundle, message, code, guestStack }: PluginError): void {
    this.log('error', bundle, message, { code, ...(guestStack && { guestStack }) });
  }

  async askManager<T>(manager: Manager, step: string, answer: T | Promise<T>): Promise<T> {
    if (!isPromise(answer) || (await settlesWithin(answer, MANAGER_TIMEOUT_MS))) return answer;
    throw new PluginError(
      'TIMEOUT',
      `the manager for .${manager.format} did not finish ${step} within ${MANAGER_TIMEOUT_MS} ms. Correct the manager.`,
    );
  }

  startManager(manager: Manager): Promise<void> {
    const started = this.#startedManagers.get(manager) ?? this.#start(manager);
    this.#startedManagers.set(manager, started);
    return started;
  }

  async stopManager(manager: Manager): Promise<void> {
    if (!this.#startedManagers.delete(manager)) return;
    try {
      await this.askManager(manager, 'stop', manager.stop?.());
    } catch (error) {
      this.log('error', undefined, `The manager for .${manager.format} failed to stop: ${messageOf(error)}`);
    }
  }

  async #start(manager: Manager): Promise<void> {
    try {
      await Promise.resolve().then(() => this.askManager(manager, 'start', manager.start?.()));
    } catch (error) {
      this.#startedManagers.delete(manager);
      if (error instanceof PluginError) throw error;
      throw new PluginError(
        'CRASHED',
        `the manager for .${manager.format} failed to start: ${messageOf(error)}. Correct that, and load again.`,
        { cause: error },
      );
    }
  }
}
