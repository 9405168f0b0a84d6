import { comparable } from '../../api/event-filter.js';
import type { ByOwner, Listener, ListenerIndex } from '../../api/listener-index.js';
import type { HostEvent } from '../../contract/event.js';
import { isLiveInUse, swapLive } from '../../contract/values/live.js';
import type { Runtime } from '../calls/runtime.js';

/** Hears of a filter's function that has thrown. */
type OnFailure = (event: string, key: string, error: unknown) => void;

/** The listeners that want one event. Each of the host's filter functions runs at most once for it. */
export class Audience {
  readonly #index: ListenerIndex<Runtime>;
  readonly #name: string;
  readonly #filters: HostEvent['filters'];
  readonly #data: unknown;
  readonly #onFailure: OnFailure;
  #values: Map<string, unknown> | undefined;
  #byRuntime!: ByOwner<Runtime>;
  /** The index's count of additions when it was last searched. */
  #searchedAt = -1;

  constructor(
    index: ListenerIndex<Runtime>,
    name: string,
    { filters }: HostEvent,
    data: unknown,
    onFailure: OnFailure,
  ) {
    this.#index = index;
    this.#name = name;
    this.#filters = filters;
    // A filter's function is the host's own code, so it gets the data behind anything that is live.
    this.#data = filters.size > 0 && isLiveInUse() ? swapLive(data, (found) => found.data) : data;
    this.#onFailure = onFailure;
  }

  get isEmpty(): boolean {
    return this.#search().size === 0;
  }

  get runtimes(): Iterable<Runtime> {
    return this.#search().keys();
  }

  /** In the order in which they were added. A listener in the list may have been removed since. */
  listenersOf(runtime: Runtime): readonly Listener<Runtime>[] | undefined {
    return this.#search().get(runtime);
  }

  /** A function that throws gives no value, so its failure keeps the event only from those that filter by its key. */
  valueFor(key: string): unknown {
    this.#values ??= new Map();
    if (this.#values.has(key)) return this.#values.get(key);
    let value: unknown;
    try {
      value = comparable(this.#filters.get(key)?.(this.#data));
    } catch (error) {
      this.#onFailure(this.#name, key, error);
    }
    this.#values.set(key, value);
    return value;
  }

  /** For an event that is held: the data may have changed by the time that new code asks for a key. */
  fixValues(): void {
    for (const key of this.#filters.keys()) this.valueFor(key);
  }

  #search(): ByOwner<Runtime> {
    if (this.#searchedAt === this.#index.additions) return this.#byRuntime;
    this.#searchedAt = this.#index.additions;
    this.#byRuntime = this.#index.find(this.#name, this);
    return this.#byRuntime;
  }
}
