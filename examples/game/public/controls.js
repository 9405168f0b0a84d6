const KEY_TICKS = 120;
const NOTE_TICKS = 240;

const slider = document.getElementById('rewind');
const label = document.querySelector('output');
const note = document.getElementById('rewind-note');
/** By tick, the frames that the slider can show while it is dragged. */
const seen = new Map();
let isHeld = false;
let clearedAt = -Infinity;

export const isSliderHeld = () => isHeld;
export const preview = () => (isHeld ? seen.get(slider.valueAsNumber) : undefined);

export function updateSlider(frame) {
  if (isHeld) return;
  const { min, max, step } = frame.past;
  // The history lets go of one step at a time, unless it starts afresh.
  if (seen.size > 1 && min > Math.max(...seen.keys())) clearedAt = frame.tick;
  const isCleared = frame.tick >= clearedAt && frame.tick < clearedAt + NOTE_TICKS;
  const words = isCleared ? 'The mods have changed, so Rewind reaches back only to that moment.' : '';
  if (note.textContent !== words) note.textContent = words;
  if (frame.tick % step === 0) seen.set(frame.tick, frame);
  for (const tick of seen.keys()) if (tick < min || tick > frame.tick) seen.delete(tick);
  Object.assign(slider, { min, max, step, value: max });
  label.value = 'now';
}

/** `command(name, argument)` passes what the player asks for to the match. */
export function connectControls(command) {
  for (const type of ['pointerdown', 'input'])
    slider.addEventListener(type, () => {
      isHeld = true;
      label.value = `−${((slider.max - slider.value) / 60).toFixed(1)} s`;
    });
  slider.addEventListener('change', () => command('rewind', slider.value));
  // The match would make up one step of the slider before the next press of the key.
  slider.addEventListener('keydown', (event) => {
    if (event.key !== 'ArrowLeft' && event.key !== 'ArrowDown') return;
    event.preventDefault();
    command('rewind', slider.max - KEY_TICKS);
  });
  // A drag that ends where it began fires no change.
  for (const type of ['change', 'pointerup', 'pointercancel'])
    slider.addEventListener(type, () =>
      setTimeout(() => {
        isHeld = false;
      }),
    );
  for (const name of ['save', 'load']) document.getElementById(name).addEventListener('click', () => command(name));
}
