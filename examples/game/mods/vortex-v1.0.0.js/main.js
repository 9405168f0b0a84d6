// A whirlpool that wanders over the field. A negative pull pushes.
const PULL = 0.7;

export function rule(tick) {
  setVortex(500 + 260 * Math.sin(tick / 310), 320 + 140 * Math.sin(tick / 190), PULL);
}
