import type { Guarantee, Manager } from '../../contract/manager.js';
import type { Abilities } from '../../sandbox/bindings.js';
import type { OwnThread, RuntimeOptions } from './runtime-options.js';

/** What a runtime's engine can do: the limits that it enforces, where it runs, and the values that it takes. */
export abstract class EngineTraits {
  readonly hasTables: boolean;
  readonly #hostSetTimeLimit: boolean;
  #thread: OwnThread | undefined;
  #enforces: readonly Guarantee[];
  #abilities: Abilities | undefined;

  constructor(manager: Manager, options: RuntimeOptions) {
    this.hasTables = manager.hasTables === true;
    this.#hostSetTimeLimit = options.hostSetTimeLimit;
    this.#enforces = manager.enforces ?? [];
  }

  get enforces(): readonly Guarantee[] {
    return this.#enforces;
  }

  get stopsOnTime(): boolean {
    return this.#enforces.includes('time');
  }

  /** Waits can be cut short for any manager, but trusted code is not held to a limit that nobody chose. */
  get boundsWaits(): boolean {
    return this.stopsOnTime || this.#hostSetTimeLimit;
  }

  get isOnThread(): boolean {
    return this.#thread !== undefined;
  }

  /** Whether its code gets values by reference, so that the loader has to wrap its functions. */
  get isNative(): boolean {
    return this.#abilities?.copies !== true;
  }

  get hasOptedIn(): boolean {
    return this.#abilities !== undefined;
  }

  get isExact(): boolean {
    return this.#abilities?.isExact === true;
  }

  protected get thread(): OwnThread | undefined {
    return this.#thread;
  }

  /** Notes what its engine enforces, and the thread that it is to run on. The thread ends when the runtime closes. */
  runOn(enforces = this.#enforces, thread = this.#thread): void {
    this.#enforces = enforces;
    this.#thread = thread;
  }

  optIn(abilities: Abilities): void {
    this.#abilities = abilities;
  }
}
