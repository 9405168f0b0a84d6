import { messageOf, PluginError } from '../contract/errors.js';
import type { Undo } from './disposables.js';
import type { Effect, EffectOwner, Effects } from './effects.js';

const MAX_EFFECTS = 100_000;
const MAX_BYTES = 128 * 1024 * 1024;
const MAX_KEY_LENGTH = 1024;

/** One runtime's effects. Those of new code in a reload wait until it takes over. */
export class OwnEffects {
  readonly #all: Effects;
  readonly #owner: EffectOwner;
  #effects = new Set<Effect>();
  /** The effects as a checkpoint has them, until they change. */
  #captured: ReadonlySet<Effect> | undefined;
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
    this.#captured = undefined;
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
    this.#captured = undefined;
    return this.#effects.delete(effect);
  }

  /** Puts each of the first in the place of the second, and runs `commit`. If anything throws, the old ones are back. */
  static takeOver(
    pairs: readonly (readonly [next: OwnEffects, old: OwnEffects | undefined])[],
    commit: () => void,
  ): void {
    const news = pairs.map(([next]) => next);
    const olds = pairs.flatMap(([, old]) => old ?? []);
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

  capture(): { readonly own: OwnEffects; readonly effects: ReadonlySet<Effect> } {
    this.#captured ??= new Set(this.#effects);
    return { own: this, effects: this.#captured };
  }

  /** Undoes the newer effects, and applies those that have been undone. If one throws, nothing has changed. */
  static rewind(all: readonly ReturnType<OwnEffects['capture']>[]): void {
    const changed = all.filter(({ own, effects }) => own.#captured !== effects);
    const going = changed.flatMap(({ own, effects }) => [...own.#effects].filter((effect) => !effects.has(effect)));
    const coming = changed.flatMap(({ own, effects }) => [...effects].filter((effect) => !own.#effects.has(effect)));
    try {
      if (changed.length > 0) changed[0].own.#all.change(going, coming, undefined, { has: () => true });
    } catch (cause) {
      const message = `Nothing was rewound, since an effect could not be applied again: ${messageOf(cause)}. Correct the host function.`;
      throw new PluginError('SCRIPT_ERROR', message, { cause });
    }
    for (const { own, effects } of changed) {
      [own.#effects, own.#captured, own.#state] = [new Set(effects), effects, 'live'];
      own.#bytes = [...effects].reduce((sum, { bytes }) => sum + bytes, 0);
    }
  }

  end(): void {
    this.#captured = undefined;
    const effects = [...this.#effects];
    this.#state = 'ended';
    this.#effects.clear();
    this.#all.change(effects, []);
  }
}
