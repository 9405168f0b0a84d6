import { TICK_MS } from './clock.mjs';
import { load, save } from './saves.mjs';

const MAX_CATCH_UP_MS = 250;

/** Plays a game in real time, and takes the player's commands between its ticks. */
export class Match {
  #game;
  #orders = [];
  #isObeying = false;
  #due;

  /** `store.read()` gives the text that `store.write(text)` was last given, or null. */
  constructor(game, store) {
    const { history, loader } = game;
    this.#game = game;
    /** Each says whether it succeeded. */
    this.commands = {
      save: this.#command(() => save(game, store), 'Saved'),
      load: this.#command(() => load(game, store), 'Loaded'),
      rewind: this.#command((tick) => history.rewind(Number.parseInt(tick, 10)), 'Playing on'),
      revive: this.#command((id) => history.revive(id), 'Revived'),
    };
    loader.on('reload', ({ bundle }) => this.#announce(`${bundle.id} was reloaded`));
    loader.on('load', ({ bundle }) => this.#announce(`${bundle.id} is running`));
    loader.on('unregister', ({ bundle }) => this.#announce(`${bundle.id} has left${this.#waitingFor(bundle.id)}`));
  }

  /** Does `work` before the next tick, which waits for it. */
  betweenTicks(work) {
    return new Promise((resolve, reject) =>
      this.#orders.push(() => Promise.resolve().then(work).then(resolve, reject)),
    );
  }

  /** Plays the ticks that are due at `now`, and passes each one's frame to `show`. Gives the time of the next. */
  async catchUp(now, show) {
    this.#isObeying = true;
    while (this.#orders.length > 0) await this.#orders.shift()();
    this.#isObeying = false;
    const { advance, arena, history, loader } = this.#game;
    const showMod = ({ info: { bundle }, state }) => ({
      id: bundle.id,
      format: bundle.format,
      state,
      canRevive: history.canRevive(bundle.id),
    });
    for (this.#due = Math.max(this.#due ?? now, now - MAX_CATCH_UP_MS); this.#due <= now; this.#due += TICK_MS) {
      advance();
      show({ ...arena.frame(), mods: loader.plugins.map(showMod), past: history.range });
    }
    return this.#due;
  }

  /** The start of the match is no news, and a command reports its own outcome. */
  #announce(text) {
    if (this.#due !== undefined && !this.#isObeying) this.#game.arena.report('good', text);
  }

  /** The mods that need a mod are unloaded with it. */
  #waitingFor(id) {
    const needsIt = ({ state, info }) =>
      state !== 'loaded' && info.dependencies.some((each) => each.id === id && !each.optional);
    const ids = this.#game.loader.plugins.filter(needsIt).map(({ info }) => info.bundle.id);
    return ids.length > 0 ? `. It is needed by ${ids.join(', ')}, which will start again when it is back` : '';
  }

  #command(work, done) {
    const { arena } = this.#game;
    return (argument) =>
      this.betweenTicks(async () => {
        try {
          await work(argument);
          arena.report('good', `${done} at tick ${arena.tick}`);
          return true;
        } catch (error) {
          arena.report('bad', error.message);
          return false;
        }
      });
  }
}
