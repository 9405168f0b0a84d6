import type { LoadContext } from '../../src/index.js';
import { blockFor } from '../../src/platform/time/event-loop.js';
import { type Fields, field, momentCodec, plain } from '../shared/images.js';
import type { Instance } from './instance.js';

const NAP_MS = 5;
const NANOSECONDS = plain<bigint>('a time', (data) => typeof data === 'bigint' && data >= 0n);

/** The time that a module sees: the host's `clock` if it has one, else the machine's. */
export class Clocks {
  readonly #instance: () => Instance;
  readonly #now: (() => number) | undefined;
  #startedAt: number;
  /** How much of its sleep the host's clock has not followed. Both of its clocks are ahead by this much. */
  aheadNs = 0n;

  constructor({ now }: LoadContext, instance: () => Instance) {
    this.#instance = instance;
    this.#now = now;
    this.#startedAt = now?.() ?? performance.now();
  }

  get fields(): Fields {
    const moment = momentCodec(this.#now ?? (() => performance.now()));
    return {
      aheadNs: field(
        NANOSECONDS,
        () => this.aheadNs,
        (ns) => (this.aheadNs = ns),
      ),
      startedAt: field(
        moment,
        () => this.#startedAt,
        (time) => (this.#startedAt = time),
      ),
    };
  }

  /** Since 1970. */
  realNs(): bigint {
    return BigInt(Math.floor(this.#now?.() ?? Date.now())) * 1_000_000n + this.aheadNs;
  }

  /** Never 0, which some runtimes take for a broken clock. */
  monotonicNs(): bigint {
    return BigInt(Math.floor(((this.#now?.() ?? performance.now()) - this.#startedAt) * 1e6)) + 1n + this.aheadNs;
  }

  /** Waits on the call's time, or not at all if it is deterministic. Either way, the clocks have then moved by `ns`. */
  sleep(ns: bigint): void {
    const instance = this.#instance();
    const due = this.monotonicNs() + ns;
    const end = instance.seeded ? 0 : performance.now() + Number(ns) / 1e6;
    for (; performance.now() < end; instance.checkDeadline()) blockFor(Math.min(NAP_MS, end - performance.now()));
    const missing = due - this.monotonicNs();
    // A clock that the host has set back meanwhile stays set back.
    if (missing > 0n) this.aheadNs += missing < ns ? missing : ns;
  }
}
