import { connectControls, preview, updateSlider } from './controls.js';
import { cssColor, Scene } from './draw.js';

const LIST_EVERY_MS = 200;
const PACE_OVER_MS = 3000;
const LANGUAGES = { lua: 'Lua', js: 'JS', wasm: 'Wasm' };

const scene = new Scene(document.querySelector('canvas'));
const paceLine = document.getElementById('pace');
const arrivals = [];
let frame;
/** A click is lost if its button moves from under the pointer. */
let isPressing = false;
let isConnected = false;

/** The game's news tells how it went. */
const command = (name, argument = '') => fetch(`/${name}?${encodeURIComponent(argument)}`, { method: 'POST' });

/** What a mod wrote goes in as text, never as HTML. */
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** Keeps each row that has not changed, so that the keyboard's focus and a selection survive. */
function show(id, rows) {
  const list = document.getElementById(id);
  const unused = new Set(list.children);
  const wanted = rows.map((row) => {
    const same = [...unused].find((old) => old.isEqualNode(row));
    unused.delete(same);
    return same ?? row;
  });
  for (const old of unused) old.remove();
  for (const [index, row] of wanted.entries())
    if (list.children[index] !== row) list.insertBefore(row, list.children[index] ?? null);
}

function showMod({ id, format, state, canRevive }, ship) {
  const row = element('li', element('span', id), element('small', LANGUAGES[format]));
  if (state === 'failed') row.append(element('em', 'stopped'));
  if (state === 'registered') row.append(element('em', 'waiting'));
  if (canRevive) row.append(Object.assign(element('button', 'Revive'), { value: id }));
  if (ship) {
    row.append(element('b', ship.score));
    row.style.setProperty('--color', cssColor(ship.color));
  }
  return row;
}

function showLists() {
  if (!isConnected || isPressing) return;
  const { mods, ships, news, tick } = frame;
  const shipOf = (mod) => ships.find(({ id }) => id === mod.id);
  const bots = mods.filter(shipOf).sort((a, b) => shipOf(b).score - shipOf(a).score);
  show(
    'bots',
    bots.map((mod) => showMod(mod, shipOf(mod))),
  );
  show(
    'others',
    mods.filter((mod) => !shipOf(mod)).map((mod) => showMod(mod)),
  );
  show('news', news.map(({ kind, text }) => Object.assign(element('li', text), { className: kind })).reverse());
  while (arrivals.length > 0 && arrivals[0].at < performance.now() - PACE_OVER_MS) arrivals.shift();
  const pace = arrivals.length > 1 ? (1000 * (tick - arrivals[0].tick)) / (arrivals.at(-1).at - arrivals[0].at) : 0;
  paceLine.textContent = `tick ${tick} · ${Math.round(pace)} a second`;
}

const source = new EventSource('/frames');
source.addEventListener('error', () => {
  isConnected = false;
  paceLine.textContent = 'The server is gone. The game goes on here when the server is back.';
});
source.addEventListener('message', ({ data }) => {
  isConnected = true;
  frame = JSON.parse(data);
  if (!scene.take(frame)) arrivals.length = 0;
  arrivals.push({ at: performance.now(), tick: frame.tick });
  updateSlider(frame);
});
for (const type of ['pointerdown', 'pointerup', 'pointercancel'])
  addEventListener(type, ({ target }) => {
    isPressing = type === 'pointerdown' && target.matches('li button');
  });
addEventListener('click', ({ target }) => target.matches('li button') && command('revive', target.value));
connectControls(command);
setInterval(showLists, LIST_EVERY_MS);
requestAnimationFrame(function draw() {
  if (frame) scene.draw(preview() ?? frame);
  requestAnimationFrame(draw);
});
