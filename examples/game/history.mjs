const STEP_TICKS = 15;
const MAX_MOMENTS = 80;

/** The recent past: a ring of moments of the whole match, and each mod's last good frame. */
export class History {
  #loader;
  #arena;
  /** Oldest first. */
  #ring = [];
  #lastGood = new Map();
  #isRewinding = false;

  constructor(loader, arena) {
    this.#loader = loader;
    this.#arena = arena;
    for (const event of ['load', 'reload', 'unload']) loader.on(event, ({ bundle }) => this.#forget(bundle.id));
  }

  /** The ticks that `rewind` can reach. */
  get range() {
    const { tick } = this.#arena;
    return { min: this.#ring[0]?.tick ?? tick, max: this.#ring.at(-1)?.tick ?? tick, step: STEP_TICKS };
  }

  /** Call this before each tick. */
  record() {
    // A mod that has been stopped goes without an `unload`.
    for (const id of this.#lastGood.keys()) if (!this.#loader.getPlugin(id)) this.#forget(id);
    for (const { info, state } of this.#loader.plugins) {
      const checkpoint = state === 'loaded' && this.#checkpoint({ plugins: [info.bundle.id] });
      if (!checkpoint) continue;
      this.#lastGood.get(info.bundle.id)?.release();
      this.#lastGood.set(info.bundle.id, checkpoint);
    }
    const { tick } = this.#arena;
    if (tick % STEP_TICKS !== 0 || tick === this.#ring.at(-1)?.tick) return;
    if (this.#ring.length === MAX_MOMENTS) this.#ring.shift().mods.release();
    const mods = this.#checkpoint();
    if (mods) this.#ring.push({ tick, mods, world: this.#arena.snapshot() });
  }

  /** Goes back to the last moment up to `tick`, or else to the oldest, and forgets what came after. */
  rewind(tick) {
    if (!Number.isInteger(tick)) throw new Error('A rewind needs the number of a tick.');
    const moment = this.#ring.findLast((each) => each.tick <= tick) ?? this.#ring[0];
    if (!moment) throw new Error('There is nothing to rewind to yet.');
    const present = this.#arena.snapshot();
    this.#arena.restore(moment.world);
    this.#isRewinding = true;
    try {
      this.#loader.rewind(moment.mods);
    } catch (error) {
      this.#arena.restore(present);
      throw error;
    } finally {
      this.#isRewinding = false;
    }
    for (const { mods } of this.#ring.splice(this.#ring.indexOf(moment) + 1)) mods.release();
  }

  canRevive(id) {
    return this.#lastGood.has(id) && this.#loader.getPlugin(id)?.state === 'failed';
  }

  /** Puts a stopped mod back as it was before the tick that stopped it. The match stays where it is. */
  revive(id) {
    if (!this.canRevive(id)) throw new Error(`There is no stopped mod ${id} to bring back.`);
    this.#loader.rewind(this.#lastGood.get(id));
  }

  clear() {
    for (const { mods } of this.#ring.splice(0)) mods.release();
  }

  /** A checkpoint cannot bring back code that has gone, and would leave a newcomer in the future. */
  #forget(id) {
    this.#lastGood.get(id)?.release();
    this.#lastGood.delete(id);
    if (!this.#isRewinding) this.clear();
  }

  /** Gives nothing while a mod cannot be copied. IN_USE passes by itself, as when a reload is under way. */
  #checkpoint(options) {
    try {
      return this.#loader.checkpoint(options);
    } catch (error) {
      if (error.code !== 'IN_USE') this.#arena.report('bad', error.message);
    }
  }
}
