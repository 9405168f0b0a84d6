import { messageOf, PluginError } from '../contract/errors.js';
import type { OptionWarnings } from '../contract/options.js';
import { quote } from '../contract/text.js';
import { describeValue } from '../contract/values/values.js';
import type { Undo } from './disposables.js';

/** How often in a row the host's `apply` or undo may lead a plugin to claim the same key again. */
const MAX_ROUNDS = 128;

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
  /** What made it, if that is noted for exact saves. */
  readonly origin: object | undefined;
  /** What the host is taken to hold for it. */
  readonly bytes: number;
  /** Whether it is applied, or waits behind another with its key. */
  isActive: boolean;
  /** Whether its owner has let go of it, so that a failed change does not bring it back. */
  isDropped: boolean;
  /** Set while it is applied. */
  undo: Undo | undefined;
}

/** The further steps of a change. */
interface Steps {
  /** The effects whose failure fails the change. Default: those that are coming. */
  readonly vital?: Pick<Set<Effect>, 'has'>;
  /** Runs between the undos and the applies. */
  readonly beforeApply?: () => void;
  /** Runs at the same point while a failed change is taken back. */
  readonly beforeRollBack?: () => void;
  /** Runs last, and may still fail the change. */
  readonly commit?: () => void;
}

/** The effects with one key. Each owner's are oldest first, and those that are no longer active are swept out later. */
interface Contest {
  readonly entrants: Map<EffectOwner, { effects: Effect[]; active: number }>;
  winner: Effect | undefined;
}

/** The changes that host functions have made for all of a loader's plugins. */
export class Effects {
  readonly optionWarnings: OptionWarnings;
  readonly #contests = new Map<string, Contest>();
  /** The keys that several plugins use. */
  readonly #disputed = new Set<string>();
  #order: object | undefined;
  /**
   * For each key, the effect that is applied, or is being applied or undone. An `apply` or an undo may call a plugin
   * that makes another effect with the key, and that one must wait its turn.
   */
  readonly #holders = new Map<string, Effect>();
  /** The keys whose winners could not be applied yet, since their holders were busy. */
  readonly #unsettled = new Set<string>();
  #lastSerial = 0;
  #depth = 0;

  constructor(optionWarnings: OptionWarnings) {
    this.optionWarnings = optionWarnings;
  }

  get isChanging(): boolean {
    return this.#depth > 0;
  }

  nextSerial(): number {
    return ++this.#lastSerial;
  }

  /**
   * Undoes `going`, newest first, and applies `coming`, oldest first, with all that follows for their keys. If one of
   * `coming` throws, or `commit` does, all is put back.
   */
  change(going: readonly Effect[], coming: readonly Effect[], steps: Steps = {}): void {
    const { vital = new Set(coming), beforeApply, beforeRollBack, commit } = steps;
    this.#depth++;
    try {
      this.#switch(going, coming, { vital, beforeApply });
      commit?.();
    } catch (error) {
      const returning = going.filter(({ isDropped }) => !isDropped);
      this.#switch(coming, returning, { beforeApply: beforeRollBack });
      throw error;
    } finally {
      if (this.#depth === 1) this.#settle();
      this.#depth--;
    }
  }

  /** Plugin order may have changed. `order` is asked for it only if that could matter. */
  reorder(order: () => object): void {
    if (this.#disputed.size === 0 || order() === this.#order) return;
    this.#order = order();
    for (const key of this.#disputed) this.#unsettled.add(key);
    this.change([], []);
  }

  #settle(): void {
    for (let round = 0; this.#unsettled.size > 0; round++) {
      const keys = [...this.#unsettled];
      this.#unsettled.clear();
      if (round < MAX_ROUNDS) this.#switch([], [], {}, keys);
      else {
        const message = `one of its effects was not applied, since each effect with the key ${quote(keys[0])} leads to another. Do not register a thing again in the listener for its registration.`;
        this.#contests.get(keys[0])?.winner?.owner.logError(message);
      }
    }
  }

  /** Throws at the first of `vital` that does. Any other failure is logged. */
  #switch(
    going: readonly Effect[],
    coming: readonly Effect[],
    { vital, beforeApply }: Steps,
    moreKeys: string[] = [],
  ): void {
    for (const effect of going) this.#setActive(effect, false);
    for (const effect of coming) this.#setActive(effect, true);
    const toUndo = [...going];
    const toApply = coming.filter(({ key }) => key === undefined);
    for (const key of new Set([...going, ...coming].flatMap((effect) => effect.key ?? []).concat(moreKeys))) {
      const contest = this.#contests.get(key);
      const winner = contest && lastOf(contest);
      if (contest?.winner && contest.winner !== winner) toUndo.push(contest.winner);
      if (!winner) this.#contests.delete(key);
      else {
        contest.winner = winner;
        toApply.push(winner);
      }
    }
    for (const effect of toUndo.sort((a, b) => b.serial - a.serial)) this.#undo(effect);
    beforeApply?.();
    for (const effect of toApply.sort((a, b) => a.serial - b.serial)) {
      try {
        this.#apply(effect);
      } catch (error) {
        if (vital?.has(effect)) throw error;
        effect.owner.logError(
          `one of its effects could not be applied again: ${messageOf(error)}. Correct the host function.`,
        );
      }
    }
  }

  #apply(effect: Effect): void {
    const { key, owner } = effect;
    const holder = key === undefined ? undefined : this.#holders.get(key);
    if (holder) this.#undo(holder);
    if (effect.undo || !this.#isDue(effect)) return;
    if (key !== undefined && this.#holders.has(key)) {
      this.#unsettled.add(key);
      return;
    }
    this.#setBusy(effect, true);
    try {
      effect.undo = asUndo(owner.act(effect.apply));
    } finally {
      this.#setBusy(effect, false);
    }
    // Its `apply` may have had it removed, as by stopping the plugin.
    this.#undo(effect);
  }

  /** Leaves alone an effect that is due, since the code that earlier undos have run may have made it so again. */
  #undo(effect: Effect): void {
    const { undo, owner } = effect;
    if (!undo || this.#isDue(effect)) return;
    effect.undo = undefined;
    this.#setBusy(effect, true);
    try {
      owner.act(undo);
    } catch (error) {
      owner.logError(`one of its effects could not be undone: ${messageOf(error)}. Correct the host function.`);
    }
    this.#setBusy(effect, false);
  }

  #setBusy(effect: Effect, isBusy: boolean): void {
    const { key, undo } = effect;
    if (key === undefined) return;
    if (isBusy || undo) this.#holders.set(key, effect);
    else this.#holders.delete(key);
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

function asUndo(undo: unknown): Undo {
  if (undo === undefined || typeof undo === 'function') return (undo as Undo | undefined) ?? (() => {});
  const message = `an effect's apply gave ${describeValue(undo)}. Have the host's function give the function that undoes it, at once.`;
  throw new PluginError('BAD_CONFIG', message);
}
