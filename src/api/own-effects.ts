import { messageOf, PluginError } from '../contract/errors.js';
import type { Undo } from './disposables.js';
import type { Effect, EffectOwner, Effects } from './effects.js';

const MAX_EFFECTS = 100_000;
const MAX_BYTES = 128 * 1024 * 1024;
const MAX_KEY_LENGTH = 1024;

const OPTIONS = { key: true } as const;

/** One runtime's effects, as a checkpoint has them. */
export interface EffectsCopy {
  readonly own: OwnEffects;
  readonly effects: ReadonlySet<Effect>;
}

/** What a rewind does to the plugins themselves, at the points where their effects need it. */
export interface PluginRewind {
  /** Keeps the present, since an effect is going to be applied and may fail. */
  keepPresent(): void;
  toCheckpoint(): void;
  toPresent(): void;
}

/** One runtime's effects. Those of new code in a reload wait until it takes over. */
export class OwnEffects {
  readonly #all: Effects;
  readonly #owner: EffectOwner;
  #effects = new Set<Effect>();
  /** The effects as a checkpoint has them, until they change. */
  #captured: ReadonlySet<Effect> | undefined;
  #bytes = 0;
  /** What plugin code does during a rewind is taken back, so it neither makes nor undoes effects. */
  #isRewinding = false;
  #state: 'waiting' | 'live' | 'ended';

  constructor(all: Effects, owner: EffectOwner, waits: boolean) {
    this.#all = all;
    this.#owner = owner;
    this.#state = waits ? 'waiting' : 'live';
  }

  /** Gives the function that undoes it early. */
  add(apply: () => unknown, options?: { key?: string }, bytes = 0, origin?: object): Undo {
    this.#all.optionWarnings.check('this.effect', options, OPTIONS);
    const key = options?.key;
    if (this.#isRewinding) return () => {};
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
      origin,
      bytes,
      isActive: false,
      isDropped: false,
      undo: undefined,
    };
    this.#effects.add(effect);
    this.#bytes += bytes;
    this.#captured = undefined;
    try {
      if (this.#state === 'live') this.#all.change([], [effect]);
    } catch (error) {
      this.#remove(effect);
      throw error;
    }
    return () => void (!this.#isRewinding && this.#remove(effect) && this.#all.change([effect], []));
  }

  #remove(effect: Effect): boolean {
    if (this.#effects.has(effect)) this.#bytes -= effect.bytes;
    this.#captured = undefined;
    effect.isDropped = true;
    return this.#effects.delete(effect);
  }

  /** Puts each of the first in the place of the second, and runs `commit`. If anything throws, the old ones are back. */
  static takeOver(
    pairs: readonly (readonly [next: OwnEffects, old: OwnEffects | undefined])[],
    commit: () => void,
  ): void {
    const news = pairs.map(([next]) => next);
    const olds = pairs.flatMap(([, old]) => old ?? []);
    const coming = news.flatMap((own) => [...own.#effects]);
    const going = olds.flatMap((own) => [...own.#effects]);
    for (const next of news) next.#state = 'live';
    try {
      if (news.length > 0) news[0].#all.change(going, coming, { commit });
    } catch (error) {
      for (const next of news) next.end();
      throw error;
    }
    for (const old of olds) old.end();
  }

  capture(): EffectsCopy {
    this.#captured ??= new Set(this.#effects);
    return { own: this, effects: this.#captured };
  }

  /**
   * Undoes the newer effects, has the plugins put back, and then applies the effects that have been undone. So each
   * undo and each `apply` finds its own callbacks alive. If an `apply` throws, nothing has changed.
   */
  static rewind(effects: Effects, copies: readonly EffectsCopy[], plugins: PluginRewind): void {
    const changed = copies.filter((copy) => copy.own.#captured !== copy.effects);
    const going = changed.flatMap((copy) => [...copy.own.#effects].filter((effect) => !copy.effects.has(effect)));
    const coming = changed.flatMap((copy) => [...copy.effects].filter((effect) => !copy.own.#effects.has(effect)));
    // When an effect with a key goes, an overridden one may be applied.
    if (coming.length > 0 || going.some(({ key }) => key !== undefined)) plugins.keepPresent();
    for (const { own } of copies) own.#isRewinding = true;
    try {
      effects.change(going, coming, {
        vital: { has: () => true },
        beforeApply: () => plugins.toCheckpoint(),
        beforeRollBack: () => plugins.toPresent(),
      });
    } catch (cause) {
      const message = `Nothing was rewound, since an effect could not be applied again: ${messageOf(cause)}. Correct the host function.`;
      throw new PluginError('SCRIPT_ERROR', message, { cause });
    } finally {
      for (const { own } of copies) own.#isRewinding = false;
    }
    for (const effect of coming) effect.isDropped = false;
    for (const copy of changed) copy.own.#become(copy.effects);
  }

  #become(effects: ReadonlySet<Effect>): void {
    this.#effects = new Set(effects);
    this.#captured = effects;
    this.#state = 'live';
    this.#bytes = [...effects].reduce((sum, { bytes }) => sum + bytes, 0);
  }

  end(): void {
    if (this.#isRewinding) return;
    this.#captured = undefined;
    const effects = [...this.#effects];
    this.#state = 'ended';
    this.#effects.clear();
    for (const effect of effects) effect.isDropped = true;
    this.#all.change(effects, []);
  }
}
