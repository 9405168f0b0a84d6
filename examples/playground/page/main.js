// Runs the game of ../../game on the page's own thread, and joins it to the editor.
import { DataManager } from 'plugbay';
import { createGame } from '../../game/game.mjs';
import { Match } from '../../game/match.mjs';
import { connectControls, isSliderHeld, preview, updateSlider } from '../../game/public/controls.js';
import { cssColor } from '../../game/public/draw.js';
import { fromBase64 } from '../../game/saves.mjs';
import { Bench } from './bench.js';
import { byId, element, showList } from './dom.js';
import { ModList } from './mod-list.js';
import { ModsScreen } from './mods-screen.js';
import { headline } from './problems.js';
import { TexturedScene } from './textured-scene.js';
import { offerTries } from './tries.js';
import { Workshop } from './workshop.js';
import { acceptZips, download } from './zips.js';

const PANELS_EVERY_MS = 100;
const SAVE_KEY = 'plugbay playground';

const game = createGame({
  onError: (error) => workshop.blame(error),
  // What mods print comes here. So do the errors of their timers, which have no caller to throw to.
  log({ level, bundle, message, fields }) {
    if (level !== 'error' || !fields?.code) return game.arena.report('said', `${bundle?.id}: ${message}`);
    game.arena.report('bad', message);
    workshop.blame({ code: String(fields.code), guestStack: fields.guestStack, bundle, message, isScript: true });
  },
});
game.loader.context((ctx) => ctx.registerManager(new DataManager()));
const match = new Match(game, {
  read: () => localStorage.getItem(SAVE_KEY),
  write: (text) => localStorage.setItem(SAVE_KEY, text),
});
const modList = new ModList(game.loader, match);
const workshop = new Workshop(game, match, modList);

async function fetchMods() {
  const decode = (files) => Object.fromEntries(Object.entries(files).map(([path, text]) => [path, fromBase64(text)]));
  const asBundle = ({ name, files }) => ({ name, files: decode(files) });
  const { game, extras } = await (await download('mods.json')).json();
  return { bundles: game.map(asBundle), extras: extras.map(asBundle) };
}

function showFrame({ ships, news }) {
  const scores = ships.map(({ id, color, score, isFlying }) => ({ id, color, score, isFlying }));
  showList(byId('scores'), scores, ({ id, color, score, isFlying }) => {
    const row = element(
      'li',
      { className: isFlying ? '' : 'stopped' },
      element('span', {}, id),
      element('b', {}, score),
    );
    row.style.setProperty('--color', cssColor(color));
    return row;
  });
  showList(byId('news'), news.toReversed(), ({ kind, text }) =>
    element('li', { className: kind, title: text }, headline(text)),
  );
}

async function play() {
  await workshop.start(await fetchMods());
  const bench = new Bench(workshop, game, match.commands);
  const showTries = offerTries(workshop, bench, acceptZips(workshop, bench));
  const scene = new TexturedScene(document.querySelector('canvas'), game.loader.files);
  new ModsScreen(modList);
  connectControls((name, argument) => match.commands[name](argument));
  bench.select('collector');
  byId('starting').hidden = true;

  let frame;
  function take(next) {
    frame = next;
    scene.take(frame);
    updateSlider(frame);
  }
  for (let shownAt = 0; ; ) {
    const now = await new Promise(requestAnimationFrame);
    // If the match went on, the moment that the slider shows could drop out of the history.
    if (!isSliderHeld()) await match.catchUp(now, take);
    scene.draw(preview() ?? frame);
    if (now - shownAt < PANELS_EVERY_MS) continue;
    shownAt = now;
    showFrame(frame);
    bench.show();
    showTries();
  }
}

play().catch((error) => {
  Object.assign(byId('starting'), { hidden: false, textContent: `The game cannot run: ${error.message}` });
  reportError(error);
});
