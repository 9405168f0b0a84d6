import { SAMPLE_MS, type TakeSample } from '../../contract/profile.js';
import { readStack, type StackReader } from './stack.js';

/** How much running time pays for one look at the clock, and how much of that can be saved up. */
const LOOK_MS = 0.006;
const MAX_CREDIT_MS = 100;
/** Without credit, `BURST` stretches are timed, and then up to `MAX_SKIPPED` are not. */
const BURST = 8;
const MAX_SKIPPED = 2048;
/** A longer stretch is an exception, and stands for no others. */
const TYPICAL_MS = 0.02;
/** A stack is not read again before the plugin has run this many times as long as reading it took. */
const RUN_PER_READ = 40;
const MAX_INTERVAL_MS = 8;

/**
 * Decides when a guest's stack is read, and how much time it stands for. Each crossing between host and guest ends
 * a stretch of time. The host's stretches are sampled as they end, while the host function is on top of the stack.
 * The guest's are saved up until its fuel runs out, since sampling at crossings would blame the code that makes them.
 *
 * A look at the clock costs as much as a short call. So where crossings come thick, a few stand for the rest.
 */
export class Sampler {
  readonly #reader: StackReader;
  readonly #take: TakeSample;
  /** When the present stretch began, if it `#isTimed`. */
  #since = 0;
  #isTimed = false;
  #guestMs = 0;
  #hostMs = 0;
  #intervalMs = SAMPLE_MS;
  #creditMs = SAMPLE_MS;
  /** The crossings that are still to be skipped, and then to be timed. */
  #toSkip = 0;
  #toTime = 0;
  /** How many skipped stretches each of those stands for. */
  #share = 0;

  constructor(reader: StackReader, take: TakeSample) {
    this.#reader = reader;
    this.#take = take;
  }

  /** `fromHostFunction` is false if the guest was idle until now. */
  enteredGuest(fromHostFunction: boolean): void {
    if (this.#skips()) return;
    const ms = this.#cross(fromHostFunction);
    this.#hostMs += ms;
    if (ms > 0 && this.#hostMs >= this.#intervalMs) {
      this.#sample(this.#hostMs);
      this.#hostMs = 0;
    }
  }

  leftGuest(): void {
    if (!this.#skips()) this.#guestMs += this.#cross(true);
  }

  refuelled(): void {
    const ms = this.#lap();
    this.#earn(ms);
    this.#guestMs += ms;
    if (this.#creditMs > TYPICAL_MS) this.#toSkip = 0;
    if (this.#guestMs < this.#intervalMs) return;
    this.#sample(this.#guestMs);
    this.#guestMs = 0;
  }

  #skips(): boolean {
    if (this.#toSkip === 0) return false;
    this.#toSkip--;
    this.#isTimed = false;
    return true;
  }

  /** Ends a stretch, and gives the running time that it stands for. */
  #cross(wasRunning: boolean): number {
    if (!this.#isTimed) return this.#lap();
    const lap = this.#lap();
    const ms = wasRunning ? lap : 0;
    const others = this.#toTime > 0 && ms < TYPICAL_MS ? ms * this.#share : 0;
    this.#earn(ms - LOOK_MS);
    if (this.#toTime > 0) this.#toTime--;
    if (this.#toTime === 0 && this.#creditMs === 0) {
      // At random, so as not to fall in step with the plugin's loops.
      this.#toSkip = 1 + Math.floor(Math.random() * MAX_SKIPPED);
      this.#toTime = BURST;
      this.#share = (this.#toSkip + 1) / BURST;
    }
    return ms + others;
  }

  #lap(): number {
    const now = performance.now();
    const ms = this.#isTimed ? now - this.#since : 0;
    this.#since = now;
    this.#isTimed = true;
    return ms;
  }

  #earn(ms: number): void {
    this.#creditMs = Math.min(Math.max(this.#creditMs + ms, 0), MAX_CREDIT_MS);
  }

  #sample(ms: number): void {
    try {
      this.#take(readStack(this.#reader), ms);
    } catch {
      // The host's own stack is full. That costs a sample, and must not stop the plugin.
    }
    this.#intervalMs = Math.min(Math.max(this.#lap() * RUN_PER_READ, SAMPLE_MS), MAX_INTERVAL_MS);
  }
}
