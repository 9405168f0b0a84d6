import { type HostEvent, listenerName } from '../contract/event.js';
import { didYouMean, quote } from '../contract/text.js';
import { type Classes, releaseListener } from '../contract/values/kinds.js';
import { expectFunction, expectName } from './arguments.js';
import type { Disposables, Quota, Undo } from './disposables.js';
import { NO_FILTER, readFilter } from './event-filter.js';
import type { Listener, ListenerIndex } from './listener-index.js';
import type { PluginLog } from './log.js';

const QUOTA: Quota = {
  most: 10_000,
  refusal: 'it has 10000 listeners. Remove those that it no longer needs, with the function that api.on gives.',
};
/** Names may come from data, so there is an end to the warnings, and to the memory of them. */
const MAX_WARNINGS = 100;

interface ListenerOwner {
  readonly disposables: Disposables;
  readonly log: PluginLog;
}

/** What the host has registered. */
interface Registered {
  readonly events: ReadonlyMap<string, HostEvent>;
  readonly classes: Classes;
}

/** One plugin's `api.on`. */
export class Listeners<Owner extends ListenerOwner = ListenerOwner> {
  readonly #owner: Owner;
  readonly #index: ListenerIndex<Owner>;
  readonly #host: Registered;
  readonly #warnings = new Set<string>();
  #filterBytes = 0;

  constructor(owner: Owner, index: ListenerIndex<Owner>, host: Registered) {
    this.#owner = owner;
    this.#index = index;
    this.#host = host;
  }

  add(event: string, callback: Listener<Owner>['callback'], given?: unknown): Undo {
    expectName(event, "an event's name");
    expectFunction(callback, `the listener for ${event}`);
    const { events, classes } = this.#host;
    const registered = events.get(event);
    const hasFilter = given !== undefined && given !== null;
    if (!registered) this.#warnOfUnregistered(event, hasFilter);
    const filter =
      registered && hasFilter ? readFilter(event, registered, given, classes, this.#filterBytes) : NO_FILTER;
    const listener = {
      owner: this.#owner,
      event,
      name: listenerName(event),
      callback,
      filter,
      turn: this.#index.additions,
      isActive: false,
    };
    const remove = this.#owner.disposables.add(() => {
      const unfile = this.#index.add(listener);
      this.#filterBytes += filter.bytes;
      return () => {
        this.#filterBytes -= filter.bytes;
        unfile();
      };
    }, QUOTA);
    // A rewind also undoes records, but puts the plugin's functions back by itself.
    return () => {
      remove();
      releaseListener(callback);
    };
  }

  #warnOfUnregistered(event: string, hasFilter: boolean): void {
    const hint = didYouMean(event, this.#host.events.keys());
    if (!hint && !hasFilter) return;
    const ignored = hasFilter ? ' So its filter is ignored, and the listener gets every such event.' : '';
    const remedy = hint || ' Remove the filter, or have the host call ctx.registerEvent.';
    const warning = `it listens to ${quote(event)}, which the host has not registered.${ignored}${remedy}`;
    if (this.#warnings.has(warning) || this.#warnings.size >= MAX_WARNINGS) return;
    this.#warnings.add(warning);
    this.#owner.log.write('warn', warning);
  }
}
