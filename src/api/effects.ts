import { messageOf, PluginError } from '../contract/errors.js';
import { describeValue } from '../contract/values.js';
import type { Undo } from './ledger.js';

const MAX_EFFECTS = 100_000;
const MAX_BYTES = 128 * 1024 * 1024;
const MAX_KEY_LENGTH = 1024;

/** What effects need of the runtime that they belong to. */
export interface EffectOwner {
  /** Its plugin's place in plugin order. */
  rank(): number;
  /** Runs the host's `apply` or undo on its behalf. */
  act<T>(work: () => T): T;
  logError(message: string): void;
}

interface Effect {
  readonly serial: number;
  readonly owner: EffectOwner;
  readonly key: string | undefined;
  readonly apply: () => unknown;
  /** What the host is taken to hold for it. */
  readonly bytes: number;
  /** Whether it is in the running: applied, or waiting behind another with its key. */
  isActive: boolean;
  /** Set while it is applied. */
  undo: Undo | undefined;
}

/** The effects with one key. Each owner's are oldest first, and those that are no longer active are swept out later. */
interface Contest {
  readonly entrants: Map<EffectOwner, { effects: Effect[]; active: number }>;
  winner: Effect | undefined;
}

/** The changes that host functions have made for all of a loader's plugins. */
export class Effects {
  readonly #contests = new Map<string, Contest>();
  /** The keys that several plugins use. */
  readonly #disputed = new Set<string>();
  #order: object | undefined;
  #lastSerial = 0;

  nextSerial(): number {
    return ++this.#lastSerial;
  }

  /**
   * Undoes `going`, newest first, and applies `coming`, oldest first, with all that follows for their keys. If one of
   * `coming` throws, or `commit` does, all is put back.
   */
  change(going: readonly Effect[], coming: readonly Effect[], commit?: () => void): void {
    const failure = this.#switch(going, coming, new Set(coming));
    try {
      if (failure) throw failure.error;
      commit?.();
    } catch (error) {
      this.#switch(coming, going);
      throw error;
    }
  }

  /** Plugin order may have changed. `order` is asked for it only if that could matter. */
  reorder(order: () => object): void {
    if (this.#disputed.size === 0 || order() === this.#order) return;
    this.#order = order();
    this.#switch([], [], undefined, [...this.#disputed]);
  }

  /** Stops at the first of `vital` that throws. Any other failure is logged. */
  #switch(
    going: readonly Effect[],
    coming: readonly Effect[],
    vital?: Set<Effect>,
    more: string[] = [],
  ): { error: unknown } | undefined {
    for (const effect of going) this.#setActive(effect, false);
    for (const effect of coming) this.#setActive(effect, true);
    const [toUndo, toApply] = [[...going], coming.filter(({ key }) => key === undefined)];
    for (const key of new Set([...going, ...coming].flatMap((effect) => effect.key ?? []).concat(more))) {
      const contest = this.#contests.get(key);
      const winner = contest && lastOf(contest);
      if (contest?.winner && contest.winner !== winner) toUndo.push(contest.winner);
      if (!winner) this.#contests.delete(key);
      else {
        contest.winner = winner;
        toApply.push(winner);
      }
    }
    for (const effect of toUndo.sort((a, b) => b.serial - a.serial)) undoEffect(effect);
    for (const effect of toApply.sort((a, b) => a.serial - b.serial)) {
      try {
        if (!effect.undo && this.#isDue(effect)) effect.undo = applyEffect(effect);
        // Its `apply` may have had it removed, by stopping the plugin.
        if (!this.#isDue(effect)) undoEffect(effect);
      } catch (error) {
        if (vital?.has(effect)) return { error };
        effect.owner.logError(
          `one of its effects could not be applied again: ${messageOf(error)}. Correct the host function.`,
        );
      }
    }
    return undefined;
  }

  #isDue(effect: Effect): boolean {
    return effect.isActive && (effect.key === undefined || this.#contests.get(effect.key)?.winner === effect);
  }

  #setActive(effect: Effect, isActive: boolean): void {
    const { key, owner } = effect;
    if (effect.isActive === isActive) return;
    effect.isActive = isActive;
    if (key === undefined) return;
    const contest: Contest = this.#contests.get(key) ?? { entrants: new Map(), winner: undefined };
    const own = contest.entrants.get(owner) ?? { effects: [], active: 0 };
    this.#contests.set(key, contest);
    contest.entrants.set(owner, own);
    own.active += isActive ? 1 : -1;
    if (isActive) own.effects.splice(own.effects.findLastIndex(({ serial }) => serial < effect.serial) + 1, 0, effect);
    if (own.active === 0) contest.entrants.delete(owner);
    else if (own.effects.length > own.active * 2)
      own.effects = [...new Set(own.effects)].filter((each) => each.isActive);
    if (contest.entrants.size > 1) this.#disputed.add(key);
    else this.#disputed.delete(key);
  }
}

/** The newest effect of the last plugin in plugin order. */
function lastOf({ entrants }: Contest): Effect | undefined {
  let last: Effect | undefined;
  for (const [owner, { effects }] of entrants) {
    while (effects.at(-1)?.isActive === false) effects.pop();
    if (!last || owner.rank() >= last.owner.rank()) last = effects.at(-1);
  }
  return last;
}

function applyEffect({ owner, apply }: Effect): Undo {
  const undo = owner.act(apply);
  if (undo === undefined || typeof undo === 'function') return (undo as Undo | undefined) ?? (() => {});
  const message = `an effect's apply gave ${describeValue(undo)}. Have the host's function give the function that undoes it, at once.`;
  throw new PluginError('BAD_CONFIG', message);
}

function undoEffect(effect: Effect): void {
  const { undo, owner } = effect;
  effect.undo = undefined;
  try {
    if (undo) owner.act(undo);
  } catch (error) {
    owner.logError(`one of its effects could not be undone: ${messageOf(error)}. Correct the host function.`);
  }
}

/** One runtime's effects. Those of new code in a reload wait until it takes over. */
export class OwnEffects {
  readonly #all: Effects;
  readonly #owner: EffectOwner;
  readonly #effects = new Set<Effect>();
  #bytes = 0;
  #state: 'waiting' | 'live' | 'ended';

  constructor(all: Effects, owner: EffectOwner, waits: boolean) {
    this.#all = all;
    this.#owner = owner;
    this.#state = waits ? 'waiting' : 'live';
  }

  /** Gives the function that undoes it early. */
  add(apply: () => unknown, { key }: { key?: string } = {}, bytes = 0): Undo {
    if (this.#state === 'ended')
      throw new PluginError(
        'NOT_LOADED',
        'this code of it has been unloaded or replaced, so it can have no more effects. Make them while it serves.',
      );
    if (typeof apply !== 'function' || (key !== undefined && typeof key !== 'string'))
      throw new PluginError(
        'BAD_CONFIG',
        "this.effect takes a function, and a key that is a string. Correct the host's function.",
      );
    if (this.#effects.size >= MAX_EFFECTS || (key?.length ?? 0) > MAX_KEY_LENGTH) {
      const message = `it may have ${MAX_EFFECTS} effects, with keys of up to ${MAX_KEY_LENGTH} characters. Register each thing once, under a short name.`;
      throw new PluginError('LIMIT_EXCEEDED', message);
    }
    if (this.#bytes + bytes > MAX_BYTES) {
      const message = `its effects hold more than ${MAX_BYTES >> 20} MiB of its values, overridden ones included. Register each thing once.`;
      throw new PluginError('LIMIT_EXCEEDED', message);
    }
    const effect: Effect = {
      serial: this.#all.nextSerial(),
      owner: this.#owner,
      key,
      apply,
      bytes,
      isActive: false,
      undo: undefined,
    };
    this.#effects.add(effect);
    this.#bytes += bytes;
    try {
      if (this.#state === 'live') this.#all.change([], [effect]);
    } catch (error) {
      this.#remove(effect);
      throw error;
    }
    return () => void (this.#remove(effect) && this.#all.change([effect], []));
  }

  #remove(effect: Effect): boolean {
    if (this.#effects.has(effect)) this.#bytes -= effect.bytes;
    return this.#effects.delete(effect);
  }

  /** Puts each of the first in the place of the second, and runs `commit`. If anything throws, the old ones are back. */
  static takeOver(
    pairs: readonly (readonly [next: OwnEffects, old: OwnEffects | undefined])[],
    commit: () => void,
  ): void {
    const [news, olds] = [pairs.map(([next]) => next), pairs.flatMap(([, old]) => old ?? [])];
    const [coming, going] = [news, olds].map((owners) => owners.flatMap((own) => [...own.#effects]));
    for (const next of news) next.#state = 'live';
    try {
      if (news.length > 0) news[0].#all.change(going, coming, commit);
    } catch (error) {
      for (const next of news) next.end();
      throw error;
    }
    for (const old of olds) old.end();
  }

  end(): void {
    const effects = [...this.#effects];
    this.#state = 'ended';
    this.#effects.clear();
    this.#all.change(effects, []);
  }
}
