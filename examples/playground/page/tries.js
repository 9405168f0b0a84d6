// The row of things to try. Each is an edit that one click makes, and a second click takes back.
import { byId, element, setText } from './dom.js';

const EDITS = [
  {
    title: 'Edit it live',
    hint: 'New code, same trip count',
    undo: 'Click to change it back',
    id: 'collector',
    changes: [
      ['COLOR = 0x4ade80', 'COLOR = 0xa78bfa'],
      ['"trip " .. memory.trips', '"new code, trip " .. memory.trips'],
    ],
  },
  {
    title: 'Loop for ever',
    hint: 'Only that mod is stopped',
    undo: 'Click to mend it',
    id: 'collector',
    changes: [['function(ship)\n', 'function(ship)\n  while true do end\n']],
  },
  {
    title: 'Make a typo',
    hint: 'It is marked at its line',
    undo: 'Click to mend it',
    id: 'hunter',
    changes: [['distanceTo(foe)', 'distanceTo(fox)']],
  },
  {
    title: 'Cheat',
    hint: 'Bots lack the permission',
    undo: 'Click to play fair',
    id: 'skirmisher',
    changes: [['function(ship)\n', 'function(ship)\n  ship:reward(100)\n']],
  },
  {
    title: 'Rain stars',
    hint: 'The rules are mods too',
    undo: 'Click to stop the rain',
    id: 'gems',
    changes: [
      ['WANTED = 14', 'WANTED = 45'],
      ['STAR_EVERY = 8', 'STAR_EVERY = 1'],
    ],
  },
];

function card(title, hint, onclick) {
  return element('button', { onclick }, element('strong', {}, title), element('span', {}, hint));
}

/** Gives the function that brings the row up to date. */
export function offerTries(workshop, bench, loadSample) {
  const cards = EDITS.map(({ title, hint, undo, id, changes }) => {
    const mod = () => workshop.mods.get(id);
    const path = () => `main.${mod().format}`;
    const has = (text, side) => typeof text === 'string' && changes.every((change) => text.includes(change[side]));
    const isMade = () => has(mod().files[path()], 1);
    const button = card(title, hint, () => {
      const [from, to] = isMade() ? [1, 0] : [0, 1];
      const text = mod().files[path()];
      bench.select(id, text === undefined ? undefined : path());
      if (!has(text, from)) return alert(`Your edits have removed the lines that this changes. Reset ${id} first.`);
      bench.rewrite(changes.reduce((edited, change) => edited.replace(change[from], change[to]), text));
    });
    function show() {
      button.ariaPressed = isMade();
      setText(button.lastChild, isMade() ? undo : hint);
    }
    return { button, show };
  });
  byId('tries').append(...cards.map(({ button }) => button), card('Load a zip', 'Or drop one of your own', loadSample));
  return () => {
    for (const { show } of cards) show();
  };
}
