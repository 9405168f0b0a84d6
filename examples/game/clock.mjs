export const TICK_MS = 1000 / 60;

/** The mods' time. It is read from the arena's tick, so a rewind or a load of the arena moves it too. */
export function gameClock(arena) {
  const timers = new Set();
  const now = () => Math.round(arena.tick * TICK_MS);
  return {
    now,
    schedule(callback, ms) {
      const timer = { callback, due: now() + ms };
      timers.add(timer);
      return () => timers.delete(timer);
    },
    runDue() {
      for (const timer of [...timers]) if (timer.due <= now() && timers.delete(timer)) timer.callback();
    },
  };
}
