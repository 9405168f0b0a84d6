// Lives off the others. It aims where a foe will be, from where it last saw one.
let last = { x: 0, y: 0 };

export const color = () => 0xfb7185;
export const onSave = () => last;
export function onLoad(_api, saved) {
  last = saved ?? last;
}

export function steer(x, y, gemX, gemY, foeX, foeY) {
  const range = Math.hypot(foeX - x, foeY - y);
  const ticks = range / 8;
  if (range < 320) fire(angle(foeX + (foeX - last.x) * ticks - x, foeY + (foeY - last.y) * ticks - y));
  last = { x: foeX, y: foeY };
  return range > 220 ? angle(foeX - x, foeY - y) : angle(gemX - x, gemY - y);
}
