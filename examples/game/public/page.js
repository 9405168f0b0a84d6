import { cssColor, Scene } from './draw.js';

const LIST_EVERY_MS = 200;
const PACE_OVER_MS = 3000;
const LANGUAGES = { lua: 'Lua', js: 'JS', wasm: 'Wasm' };

const scene = new Scene(document.querySelector('canvas'));
const arrivals = [];
let frame;

/** What a mod wrote goes in as text, never as HTML. */
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function showMod({ id, format, state }, ship) {
  const row = element('li', element('span', id), element('small', LANGUAGES[format]));
  if (state === 'failed') row.append(element('em', 'stopped'));
  if (ship) {
    row.append(element('b', ship.score));
    row.style.setProperty('--color', cssColor(ship.color));
  }
  return row;
}

function showLists() {
  if (!frame) return;
  const { mods, ships, news, tick } = frame;
  const shipOf = (mod) => ships.find(({ id }) => id === mod.id);
  const bots = mods.filter(shipOf).sort((a, b) => shipOf(b).score - shipOf(a).score);
  const show = (id, rows) => document.getElementById(id).replaceChildren(...rows);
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
  show('pace', [`tick ${tick} · ${Math.round(pace)} a second`]);
}

new EventSource('/frames').addEventListener('message', ({ data }) => {
  frame = JSON.parse(data);
  arrivals.push({ at: performance.now(), tick: frame.tick });
  scene.take(frame);
});
setInterval(showLists, LIST_EVERY_MS);
requestAnimationFrame(function draw() {
  if (frame) scene.draw(frame);
  requestAnimationFrame(draw);
});
