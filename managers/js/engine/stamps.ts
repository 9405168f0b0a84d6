import type { Call } from '../../../src/index.js';
import { type Fields, field, whole } from '../../shared/images.js';
import { Job, Runtime, Stamp } from '../quickjs/binary.js';
import type { JsKit } from '../values/handles.js';
import type { Machine } from './machine.js';

const CURRENT = Stamp.currentWord >> 2;
const IS_USED = Stamp.isUsedWord >> 2;
const STEP = 2;
/** Promises that never settle would otherwise fill the host's memory. Past this, the oldest are forgotten. */
const MAX_SHARES = 20_000;
const LEAST_SWEPT = 64;

export const STAMP = whole(-(2 ** 31), 2 ** 31 - 1);

/** One call awaits a promise of another's. */
interface Share {
  readonly call: Call;
  readonly maker: Call;
  readonly end: () => void;
}

/**
 * Says which call each of the guest's promises and jobs belongs to. The guest has only numbers, which follow from the
 * calls that it has had, so they are the same in every process. A call that touches no promise leaves its number to the next.
 */
export class Stamps {
  /** While the guest calls the host: the call that it does so in. */
  asking: Call | undefined;
  /** While a callback runs under the stamp of the call that it is inside: that call. */
  outer: Call | undefined;
  readonly #js: Machine;
  readonly #kit: JsKit;
  #calls = new Map<number, Call>();
  /** By the promise's address, and then by the stamp of the call that awaits it. */
  readonly #shares = new Map<number, Map<number, Share>>();
  #shareCount = 0;
  #last = 0;
  #sweepAt = LEAST_SWEPT;

  constructor(js: Machine, kit: JsKit) {
    this.#js = js;
    this.#kit = kit;
  }

  /** The call that the running code belongs to. */
  get owner(): Call {
    return this.outer ?? this.#js.call;
  }

  /** Gives the running code's stamp, which is its call's from now on. */
  claim(): number {
    const { words } = this.#js;
    words[IS_USED] = 1;
    this.#calls.set(words[CURRENT], this.owner);
    return words[CURRENT];
  }

  /** The outermost call is leaving the guest. */
  endCall(): void {
    const { words } = this.#js;
    if (words[IS_USED] === 0) return;
    this.claim();
    words[IS_USED] = 0;
    words[CURRENT] = this.#next();
    if (this.#calls.size >= this.#sweepAt) this.#sweep();
  }

  /** Runs a call inside another, under a stamp of its own. */
  nested<T>(work: () => T): T {
    const { asking } = this;
    const { words } = this.#js;
    const caller = this.outer ?? asking;
    if (caller && words[IS_USED] !== 0) this.#calls.set(words[CURRENT], caller);
    try {
      return this.within(this.#next(), work);
    } finally {
      this.asking = asking;
    }
  }

  /** Runs `work` under a stamp, which stands for the running call afterwards. */
  within<T>(stamp: number, work: () => T): T {
    const js = this.#js;
    const outer = this.outer;
    const current = js.words[CURRENT];
    const isUsed = js.words[IS_USED];
    js.words[CURRENT] = stamp;
    js.words[IS_USED] = 0;
    this.outer = undefined;
    if (this.#calls.has(stamp)) this.claim();
    try {
      return work();
    } finally {
      if (js.words[IS_USED] !== 0) this.claim();
      js.words[CURRENT] = current;
      js.words[IS_USED] = isUsed;
      this.outer = outer;
    }
  }

  /** Has `run` run the first job, and those after it that have the same stamp, as the call that they belong to. */
  runNextJobs(run: () => void): void {
    const { words, runtime } = this.#js;
    const stamp = words[(words[(runtime + Runtime.firstJob) >> 2] + Job.stamp) >> 2];
    if (stamp === words[CURRENT]) {
      run();
      return;
    }
    this.claim();
    this.#kit.runAs(this.#callOf(stamp), () => this.within(stamp, run));
  }

  /** The running code awaits the promise at `address`, which has the stamp `maker`. */
  awaited(address: number, maker: number): void {
    const stamp = this.claim();
    const call = this.#callOf(maker);
    if (this.#shares.get(address)?.get(stamp)?.maker === call) return;
    if (this.#shareCount >= MAX_SHARES) this.settled(this.#shares.keys().next().value as number);
    this.#addShare(address, stamp, this.owner, call);
  }

  settled(address: number): void {
    const shares = this.#shares.get(address);
    if (!shares) return;
    this.#shares.delete(address);
    this.#shareCount -= shares.size;
    for (const { end } of shares.values()) end();
  }

  /** For a script that goes on from an image, in a new call. */
  assign(stamp: number, call: Call): void {
    this.#calls.set(stamp, call);
  }

  /** No call outlasts a restore, so an image needs only the numbering. */
  get fields(): Fields {
    return {
      lastStamp: field(
        STAMP,
        () => this.#last,
        (stamp) => (this.#last = stamp),
      ),
      stampedCalls: field(
        undefined,
        () => this.#captureCalls(),
        (putBack) => putBack(),
      ),
    };
  }

  #captureCalls(): () => void {
    this.#sweep();
    const calls = new Map(this.#calls);
    const shares = [...this.#shares].flatMap(([address, all]) => [...all].map((each) => [address, ...each] as const));
    return () => {
      for (const address of [...this.#shares.keys()]) this.settled(address);
      for (const [address, stamp, { call, maker }] of shares) this.#addShare(address, stamp, call, maker);
      this.#calls = new Map(calls);
      this.outer = this.asking = undefined;
    };
  }

  #addShare(address: number, stamp: number, call: Call, maker: Call): void {
    const shares = this.#shares.get(address) ?? new Map<number, Share>();
    const stale = shares.get(stamp);
    if (stale) stale.end();
    else this.#shareCount++;
    this.#shares.set(address, shares.set(stamp, { call, maker, end: this.#kit.shareWaits(call, maker) }));
  }

  #callOf(stamp: number): Call {
    const known = this.#calls.get(stamp);
    if (known) return known;
    const { call } = this.#js;
    const stranger = call.stranger?.() ?? call;
    this.#calls.set(stamp, stranger);
    return stranger;
  }

  #next(): number {
    this.#last = (this.#last + STEP) | 0;
    return this.#last;
  }

  #sweep(): void {
    for (const [stamp, call] of this.#calls) if (call.isOver !== false) this.#calls.delete(stamp);
    this.#sweepAt = Math.max(LEAST_SWEPT, this.#calls.size * 2);
  }
}
