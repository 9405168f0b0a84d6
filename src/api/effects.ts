import { messageOf, PluginError } from '../contract/errors.js';
import { describeValue } from '../contract/values/values.js';
import type { Undo } from './disposables.js';

/** What effects need of the runtime that they belong to. */
export interface EffectOwner {
  /** Its plugin's place in plugin order. */
  rank(): number;
  /** Runs the host's `apply` or undo on its behalf. */
  act<T>(work: () => T): T;
  logError(message: string): void;
}

export interface Effect {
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

/** The effects whose failure fails a change. */
type Vital = Pick<Set<Effect>, 'has'>;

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
  change(
    going: readonly Effect[],
    coming: readonly Effect[],
    commit?: () => void,
    vital: Vital = new Set(coming),
  ): void {
    const failure = this.#switch(going, coming, vital);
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
    vital?: Vital,
    more: string[] = [],
  ): { error: unknown } | undefined {
    for (const effect of going) this.#setActive(effect, false);
    for (const effect of coming) this.#setActive(effect, true);
    const toUndo = [...going];
    const toApply = coming.filter(({ key }) => key === undefined);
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
