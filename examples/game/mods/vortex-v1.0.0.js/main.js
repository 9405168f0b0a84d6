// A whirlpool that wanders over the field. A negative pull pushes.
const PULL = 0.7;

api.setTimeout(async () => {
  for (;;) {
    arena.setVortex(500 + 260 * Math.sin(arena.tick / 310), 320 + 140 * Math.sin(arena.tick / 190), PULL);
    await api.sleep(16);
  }
}, 0);
