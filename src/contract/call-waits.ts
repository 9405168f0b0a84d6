// Which calls a wait belongs to. The host's thread and a worker both decide that here.

/** Something that a call's code has asked of the host, and that has not settled. */
export interface PendingWait {
  readonly isUntimed: boolean;
  /** Nobody needs the answer any more. With `stopsCode`, the code that waits is not to get it either. */
  cancel(error: Error, stopsCode: boolean): void;
}

/**
 * The waits that one call's code has begun, even after the call has ended. A call that awaits a promise which another
 * call's code made shares that call's waits until the promise settles. It shares all of them, since a promise can be
 * settled from any closure, and no engine can tell which of the waits lead to it.
 */
export class CallWaits<Call> {
  readonly call: Call;
  readonly #own = new Set<PendingWait>();
  #untimed = 0;
  /** Both count promises, since one call may await several of another's. */
  #makers: Map<CallWaits<Call>, number> | undefined;
  #sharers: Map<CallWaits<Call>, number> | undefined;
  #givenUp: { readonly error: Error; readonly stopsCode: boolean } | undefined;
  /** Set from when the call gives up until its waits are cancelled, which other calls can put off. */
  #isSpared = false;

  constructor(call: Call) {
    this.call = call;
  }

  /** Whether it has no waits, and no other call has to do with it. */
  get isEmpty(): boolean {
    return this.#own.size === 0 && !this.#makers?.size && !this.isShared;
  }

  get isShared(): boolean {
    return this.#sharers !== undefined && this.#sharers.size > 0;
  }

  /** Whether any of the waits that the call has or shares is untimed. */
  get hasUntimed(): boolean {
    if (!this.#makers?.size) return this.#untimed > 0;
    return this.#withMakers().some((waits) => waits.#untimed > 0);
  }

  get hasTimed(): boolean {
    if (!this.#makers?.size) return this.#own.size > this.#untimed;
    return this.#withMakers().some((waits) => waits.#own.size > waits.#untimed);
  }

  add(wait: PendingWait): void {
    this.#own.add(wait);
    if (wait.isUntimed) this.#untimed++;
  }

  /** Says whether the wait was still pending. */
  delete(wait: PendingWait): boolean {
    if (!this.#own.delete(wait)) return false;
    if (wait.isUntimed) this.#untimed--;
    return true;
  }

  /** The other calls that these waits belong to, directly or through further calls. */
  sharers(): Call[] {
    return Array.from(
      this.#reach((waits) => waits.#sharers),
      (waits) => waits.call,
    ).slice(1);
  }

  /** The call awaits a promise of `maker`'s. Gives the function to call when that has settled. */
  share(maker: CallWaits<Call>, defer: (work: () => void) => void): () => void {
    this.#makers ??= new Map();
    maker.#sharers ??= new Map();
    const makers = this.#makers;
    const sharers = maker.#sharers;
    count(makers, maker, 1);
    count(sharers, this, 1);
    return () => {
      count(makers, maker, -1);
      count(sharers, this, -1);
      // Deferred, since the code that goes on may await another promise of the same call's.
      for (const waits of maker.#withMakers()) if (waits.#isSpared) defer(() => waits.#cancelIfUnwanted());
    };
  }

  /** The call no longer needs its waits. Each is cancelled as soon as no other call does. */
  giveUp(error: Error, stopsCode: boolean): void {
    this.#givenUp = { error, stopsCode };
    for (const waits of this.#withMakers()) waits.#cancelIfUnwanted(true);
  }

  #cancelIfUnwanted(evenIfCancelled = false): void {
    const givenUp = this.#givenUp;
    if (!givenUp || !(this.#isSpared || evenIfCancelled)) return;
    this.#isSpared = true;
    for (const waits of this.#reach((each) => each.#sharers)) if (!waits.#givenUp) return;
    this.#isSpared = false;
    for (const wait of [...this.#own]) wait.cancel(givenUp.error, givenUp.stopsCode);
  }

  #withMakers(): CallWaits<Call>[] {
    return this.#makers?.size ? [...this.#reach((waits) => waits.#makers)] : [this];
  }

  /** Itself, and then all that `links` lead to. */
  *#reach(links: (waits: CallWaits<Call>) => Map<CallWaits<Call>, number> | undefined): Generator<CallWaits<Call>> {
    const reached = new Set<CallWaits<Call>>([this]);
    yield this;
    for (const waits of reached) {
      for (const next of links(waits)?.keys() ?? []) {
        if (reached.has(next)) continue;
        reached.add(next);
        yield next;
      }
    }
  }
}

function count<Key>(counts: Map<Key, number>, key: Key, change: number): void {
  const total = (counts.get(key) ?? 0) + change;
  if (total > 0) counts.set(key, total);
  else counts.delete(key);
}
