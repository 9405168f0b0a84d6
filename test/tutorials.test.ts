// Follows each tutorial as a reader would: writes its files, runs its commands, and compares the output that it shows.
import { appendFileSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { COMMAND, finish, ROOT, start } from './support/command.js';
import { temporaryFolder, writeFiles } from './support/host.js';

const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

/** The package is linked and not installed, which test/package.test.ts does. */
const SHELL = `set -e; exec 2>&1
  node() { "${process.execPath}" "$@"; }
  npx() { test "$1" = plugbay; shift; npm_command=exec "${process.execPath}" "${COMMAND}" "$@"; }
  npm() { test "$*" = "init -y" || test "$*" = "install ./plugbay-${version}.tgz"; }`;

/** A game's deadline is too short for a busy machine. */
const withLongerDeadline = (page) => page.replace(/(?<=timeoutMs: )1000\b|\b1000(?= ms)/g, '3000');

const linesOf = (text) => text.split('\n').slice(0, -1);
const asPattern = (line) =>
  expect.stringMatching(new RegExp(`^${line.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&').replaceAll('…', '.*')}$`));

/** Mods load in parallel, so a run of `Loaded` lines has no order. */
const settled = (text) => text.replace(/(^Loaded .*\n)+/gm, (run) => `${linesOf(run).sort().join('\n')}\n`);

function expectOutput(actual, shown) {
  expect(linesOf(settled(actual)), actual).toEqual(linesOf(settled(shown)).map(asPattern));
}

class Reader {
  folder = temporaryFolder();
  /** The program that a `console` block has started, until it is told to quit. */
  game;

  constructor() {
    mkdirSync(join(this.folder, 'node_modules'));
    symlinkSync(ROOT, join(this.folder, 'node_modules/plugbay'), 'junction');
  }

  write(code) {
    const [, file, atEnd] = /^(?:--|\/\/|#) (\S+\.\w+)(, at the end)?\n/.exec(code);
    if (atEnd) appendFileSync(join(this.folder, file), code);
    else writeFiles(this.folder, { [file]: code });
  }

  async run(commands, shown) {
    const { code, stdout } = await finish(start('sh', ['-c', `${SHELL}\n${commands}`], { cwd: this.folder }));
    expectOutput(stdout, shown);
    expect(code, commands).toBe(0);
  }

  async play(transcript) {
    for (const step of transcript.split(/^(?=[$>] )/m)) {
      const [, mark, typed, shown] = /^(?:([$>]) (.*)\n)?([\s\S]*)/.exec(step);
      if (mark === '$') {
        expect(this.game, 'the last game is still running').toBeUndefined();
        const command = typed.replace(/^node/, () => `exec "${process.execPath}"`);
        this.game = start('sh', ['-c', `${command} 2>&1`], { cwd: this.folder });
      }
      const { game } = this;
      if (mark === '>') game.child.stdin.write(`${typed}\n`);
      if (typed === 'quit') {
        expect(await game.ended).toBe(0);
        this.game = undefined;
      }
      await expect.poll(() => game.stdout).toSatisfy((output) => linesOf(output).length >= linesOf(shown).length, step);
      expectOutput(game.stdout, shown);
      game.stdout = '';
    }
  }

  async follow(name) {
    const page = withLongerDeadline(readFileSync(join(ROOT, 'docs/tutorials', name), 'utf8'));
    const blocks = Array.from(page.matchAll(/^```(\w*)\n([\s\S]*?)^```/gm), ([, kind, text]) => ({ kind, text }));
    while (blocks.length > 0) {
      const { kind, text } = blocks.shift();
      if (kind === 'sh') await this.run(text, blocks[0]?.kind === 'text' ? blocks.shift().text : '');
      else if (kind === 'console') await this.play(text);
      else this.write(text);
    }
  }
}

test('both tutorials print what they show, and the mod of one works in the game of the other', {
  timeout: 300_000,
}, async () => {
  const maker = new Reader();
  const modder = new Reader();
  await Promise.all([maker.follow('moddable-game.md'), modder.follow('first-mod.md')]);
  const zip = 'bandage-v0.1.0.lua.zip';
  writeFiles(maker.folder, { [`mods/${zip}`]: readFileSync(join(modder.folder, zip)) });
  const loaded = ['bandage', 'combo', 'free-gold', 'potions'].map((id) => `Loaded ${id}.\n`).join('');
  await maker.play(`$ node game.mjs\n${loaded}…\n> use bandage\n> look\nThe hero has 14 hp, …\n> quit\n`);
});
