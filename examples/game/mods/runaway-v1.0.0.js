// Plays well for four seconds, and then never returns.
let ticks = 0;

export const color = () => 0xe879f9;

export function steer(x, y, gemX, gemY) {
  if (++ticks > 240) for (;;);
  return angle(gemX - x, gemY - y);
}
