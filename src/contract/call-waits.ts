// Which calls a wait belongs to. The host's thread and a worker both decide that here.

/** Something that a call's code has asked of the host, and that has not settled. */
export interface PendingWait {
  readonly isUntimed: boolean;
  /** Nobody needs the answer any more. With `stopsCode`, the code that waits is not to get it either. */
  cancel(error: Error, stopsCode: boolean): void;
}

/** One plugin's count of the calls that take part in sharing, and have an untimed wait or are known to rest. */
export interface SharingTally {
  untimed: number;
}

/** A call that shares another's waits, with what holds for all that it waits for. */
interface Sharer<Call> {
  readonly call: Call;
  readonly waits: CallWaits<Call>;
  readonly hasTimed: boolean;
  readonly shouldRest: boolean;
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
  /** While it counts nothing, sharing makes no call rest, so a long queue of calls is never walked. */
  readonly #tally: SharingTally;
  #isTallied = false;
  #rests = false;
  /** Both count promises, since one call may await several of another's. */
  #makers: Map<CallWaits<Call>, number> | undefined;
  #sharers: Map<CallWaits<Call>, number> | undefined;
  #givenUp: { readonly error: Error; readonly stopsCode: boolean } | undefined;
  /** Set from when the call gives up until its waits are cancelled, which other calls can put off. */
  #isSpared = false;

  constructor(call: Call, tally: SharingTally) {
    this.call = call;
    this.#tally = tally;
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
    if (!this.#makers?.size || this.#tally.untimed === 0) return this.#untimed > 0;
    return this.#reaches(CallWaits.#makersOf, (waits) => waits.#untimed > 0);
  }

  get hasTimed(): boolean {
    if (!this.#makers?.size) return this.#ownsTimed;
    return this.#reaches(CallWaits.#makersOf, (waits) => waits.#ownsTimed);
  }

  get #ownsTimed(): boolean {
    return this.#own.size > this.#untimed;
  }

  add(wait: PendingWait): void {
    this.#own.add(wait);
    if (wait.isUntimed) this.#untimed++;
    this.#updateTally();
  }

  /** Says whether the wait was still pending. */
  delete(wait: PendingWait): boolean {
    if (!this.#own.delete(wait)) return false;
    if (wait.isUntimed) this.#untimed--;
    this.#updateTally();
    return true;
  }

  /** Says whether all that the call waits for is untimed. The caller must then let it rest, or else wake it. */
  review(): boolean {
    return this.#noteRest(this.hasUntimed && !this.hasTimed);
  }

  /** As `review`, for those of `sharers` whose answer can have changed. */
  reviewSharers(): Sharer<Call>[] {
    const sharers = this.#tally.untimed > 0 ? this.sharers() : [];
    for (const { waits, shouldRest } of sharers) waits.#noteRest(shouldRest);
    return sharers;
  }

  /** The other calls that these waits belong to, directly or through further calls. It takes one pass for them all. */
  sharers(): Sharer<Call>[] {
    if (!this.isShared) return [];
    const sharers = reach<CallWaits<Call>>([this], CallWaits.#sharersOf);
    const all = [...reach(sharers, CallWaits.#makersOf)];
    const having = (test: (waits: CallWaits<Call>) => boolean): Set<CallWaits<Call>> =>
      reach(all.filter(test), CallWaits.#sharersOf);
    const timed = having((waits) => waits.#ownsTimed);
    const untimed = having((waits) => waits.#untimed > 0);
    sharers.delete(this);
    return Array.from(sharers, (waits) => {
      const hasTimed = timed.has(waits);
      return { call: waits.call, hasTimed, waits, shouldRest: untimed.has(waits) && !hasTimed };
    });
  }

  /** The call awaits a promise of `maker`'s. Gives the function to call when that has settled. */
  share(maker: CallWaits<Call>, defer: (work: () => void) => void): () => void {
    this.#makers ??= new Map();
    maker.#sharers ??= new Map();
    const makers = this.#makers;
    const sharers = maker.#sharers;
    const link = (change: number): void => {
      count(makers, maker, change);
      count(sharers, this, change);
      this.#updateTally();
      maker.#updateTally();
    };
    link(1);
    return () => {
      link(-1);
      // Deferred, since the code that goes on may await another promise of the same call's.
      for (const waits of maker.#withMakers())
        if (waits.#isSpared) defer(() => waits.#isSpared && waits.#cancelUnless(waits.#isWanted));
    };
  }

  /** The call no longer needs its waits. Each is cancelled as soon as no other call does. */
  giveUp(error: Error, stopsCode: boolean): void {
    this.#givenUp = { error, stopsCode };
    // A call that still wants this one's waits wants those of all its makers too.
    const areAllWanted = this.#isWanted;
    for (const waits of this.#withMakers()) if (waits.#givenUp) waits.#cancelUnless(areAllWanted || waits.#isWanted);
  }

  get #isWanted(): boolean {
    return this.#reaches(CallWaits.#sharersOf, (waits) => !waits.#givenUp);
  }

  #cancelUnless(isWanted: boolean): void {
    const givenUp = this.#givenUp;
    this.#isSpared = isWanted;
    if (givenUp && !isWanted) for (const wait of [...this.#own]) wait.cancel(givenUp.error, givenUp.stopsCode);
  }

  #noteRest(rests: boolean): boolean {
    this.#rests = rests;
    this.#updateTally();
    return rests;
  }

  #updateTally(): void {
    const isTallied = (this.#untimed > 0 || this.#rests) && (this.isShared || Boolean(this.#makers?.size));
    if (isTallied !== this.#isTallied) this.#tally.untimed += isTallied ? 1 : -1;
    this.#isTallied = isTallied;
  }

  #withMakers(): Iterable<CallWaits<Call>> {
    return this.#makers?.size ? reach<CallWaits<Call>>([this], CallWaits.#makersOf) : [this];
  }

  /** Whether `test` holds for itself, or for any that `links` lead to. */
  #reaches(links: Links<CallWaits<Call>>, test: (waits: CallWaits<Call>) => boolean): boolean {
    if (test(this)) return true;
    const reached = new Set<CallWaits<Call>>([this]);
    for (const waits of reached) {
      // Tested first, since adding thousands of one promise's sharers to the set costs far more.
      for (const next of links(waits)?.keys() ?? []) if (test(next)) return true;
      for (const next of links(waits)?.keys() ?? []) reached.add(next);
    }
    return false;
  }

  static #makersOf<Call>(waits: CallWaits<Call>): Map<CallWaits<Call>, number> | undefined {
    return waits.#makers;
  }

  static #sharersOf<Call>(waits: CallWaits<Call>): Map<CallWaits<Call>, number> | undefined {
    return waits.#sharers;
  }
}

type Links<Node> = (node: Node) => ReadonlyMap<Node, number> | undefined;

/** The starts, and then all that `links` lead to. */
function reach<Node>(starts: Iterable<Node>, links: Links<Node>): Set<Node> {
  const reached = new Set(starts);
  for (const node of reached) for (const next of links(node)?.keys() ?? []) reached.add(next);
  return reached;
}

function count<Key>(counts: Map<Key, number>, key: Key, change: number): void {
  const total = (counts.get(key) ?? 0) + change;
  if (total > 0) counts.set(key, total);
  else counts.delete(key);
}
