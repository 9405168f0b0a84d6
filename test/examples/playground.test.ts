import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { extname, join } from 'node:path';
import { openBundle } from 'plugbay';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { launchChromium, STRICT_POLICY } from '../support/browsers.js';
import { finish, lacks, ROOT, start } from '../support/command.js';
import { temporaryFolder } from '../support/host.js';
import { makeZip } from '../support/zip.js';

const TYPES = { '.html': 'text/html', '.js': 'text/javascript', '.css': 'text/css', '.svg': 'image/svg+xml' };
const MARKUP = '<img src=x onerror=alert(1)>';

const poll = (read) => expect.poll(read, { timeout: 60_000, interval: 50 });
const example = (...args) =>
  start(process.execPath, ['scripts/example.mjs', 'playground', ...args], { cwd: ROOT, env: { PORT: '0' } });

async function serveExample() {
  const running = example();
  await poll(() => running.stdout + running.stderr).toMatch(/http:\/\/127\.0\.0\.1:\d+\/\n/);
  return /http:\S+/.exec(running.stdout)[0];
}

/** Writes the build into a subfolder of a plain static host. */
async function serveBuild() {
  const root = temporaryFolder();
  expect(await finish(example(join(root, 'demos/plugbay')))).toMatchObject({ code: 0, stderr: '' });
  const server = createServer(({ url }, response) => {
    const path = join(root, url.replace(/\/$/, '/index.html'));
    if (!existsSync(path)) return response.writeHead(404).end();
    const type = TYPES[extname(path)] ?? 'application/octet-stream';
    response.writeHead(200, { 'content-type': type, 'content-security-policy': STRICT_POLICY }).end(readFileSync(path));
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  return `http://127.0.0.1:${server.address().port}/demos/plugbay/`;
}

describe.skipIf(lacks('chromium'))('the playground', { tags: 'system', timeout: 300_000 }, () => {
  let browser = null;
  beforeAll(async () => {
    browser = await launchChromium();
  }, 120_000);
  afterAll(() => browser?.close());

  async function open(url, viewport = { width: 1350, height: 760 }) {
    const page = await browser.newPage({ viewport });
    page.setDefaultTimeout(60_000);
    onTestFinished(() => page.close());
    // The console also gets what the policy blocks, and each file that is missing.
    const complaints = [];
    page.on('pageerror', (error) => complaints.push(error.message));
    page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
    page.on('request', (request) => request.url().startsWith(url) || complaints.push(request.url()));
    const questions = { asked: [], answer: true };
    page.on('dialog', (dialog) => {
      questions.asked.push(dialog.message());
      return questions.answer ? dialog.accept() : dialog.dismiss();
    });
    // What ships say is only on the canvas.
    await page.addInitScript(() => {
      const { fillText } = CanvasRenderingContext2D.prototype;
      globalThis.drawn = [];
      CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
        globalThis.drawn = [...drawn.slice(-40), text];
        fillText.call(this, text, ...rest);
      };
    });
    await page.goto(url);
    const texts = (selector) => page.locator(selector).allTextContents();
    await poll(() => texts('#scores span')).toHaveLength(5);
    return {
      page,
      complaints,
      questions,
      texts,
      status: async () => (await texts('#status'))[0],
      /** The text of the marked line, and of the note on it. */
      mark: () => texts('.faulty, .problem'),
      press: (name) => page.getByRole('button', { name }).click(),
      select: (id) => page.locator(`#mods [value="${id}"]`).click(),
      tick: async () => Number(await page.locator('#rewind').getAttribute('max')),
      async said(pattern) {
        const find = (source) => drawn.map((text) => new RegExp(source).exec(text)).findLast(Boolean);
        await page.evaluate(() => drawn.splice(0));
        return (await (await page.waitForFunction(find, pattern.source, { polling: 50 })).jsonValue())[1];
      },
      async write(text) {
        await page.locator('.cm-content').focus();
        await page.keyboard.press('ControlOrMeta+a');
        await page.keyboard.insertText(text);
      },
    };
  }

  const LUA = (line) => `local turns = 0
function on_save() return turns end
function on_load(api, state) turns = tonumber(state) or 0 end
launch(0xffffff, function(ship)
  turns = turns + 1
  ${line}
end)`;
  const JS = (line) => `let turns = 0;
export const onSave = () => turns;
export const onLoad = (api, state) => { turns = state ?? 0; };
launch(0xffffff, (ship) => {
  turns++;
  ${line}
});`;
  const marked = (line, words) => [expect.stringContaining(line), expect.stringMatching(words)];

  test.each([
    {
      id: 'collector',
      source: LUA,
      says: (word) => `return { say = "${word} " .. turns }`,
      loop: 'while true do end',
      timer: 'api.set_timeout(function()\n  error("late")\nend, 0)',
    },
    {
      id: 'hunter',
      source: JS,
      says: (word) => `return { say: '${word} ' + turns };`,
      loop: 'while (true) ship.gem();',
      timer: 'api.setTimeout(() => {\n  throw new Error("late");\n}, 0);',
    },
  ])('keeps the state of $id over edits, errors and a hang, and marks each at its line', async (language) => {
    const { id, source, says, loop, timer } = language;
    const { page, select, write, said, mark, status, tick, texts, complaints } = await open(await serveExample());
    await select(id);
    await write(source(says('first')));
    await said(/first (\d{3})/);
    /** The first count that new code shows. Code that had lost the state would begin at 1. */
    async function countAfter(word) {
      const count = said(new RegExp(`${word} (\\d+)`));
      await write(source(says(word)));
      return Number(await count);
    }
    const second = await countAfter('second');
    expect(second).toBeGreaterThan(100);
    await poll(status).toMatch(/^Reloaded in \d+ ms, with its state/);

    await write(source('turns = = 1'));
    await poll(mark).toEqual(marked('turns = = 1', /^SCRIPT_ERROR.*unexpected/));
    expect(await status()).toContain('The last good code runs on');
    await said(/(second)/);

    await write(source('ship.missing.field = 1'));
    await poll(mark).toEqual(marked('ship.missing', /^SCRIPT_ERROR.*(nil|undefined)/));
    expect(await status()).toContain('A call failed');

    await write(source(loop));
    await poll(mark).toEqual(marked(loop, /^TIMEOUT.*endless loop/));
    await poll(() => texts('#scores .stopped span')).toContain(id);
    const stoppedAt = await tick();
    await poll(tick).toBeGreaterThan(stoppedAt + 30);
    // A first attempt at mending it fails, and still loses nothing.
    await write(source('turns = = 2'));
    await poll(mark).toEqual(marked('turns = = 2', /unexpected/));
    expect(await countAfter('mended')).toBeGreaterThan(second);
    await poll(mark).toEqual([]);
    await poll(() => texts('#scores .stopped span')).toEqual(['runaway']);

    await write(timer);
    await poll(mark).toEqual(marked('"late"', /^SCRIPT_ERRORlate/));
    expect(await status()).toContain('has ended');
    expect([await page.locator('#starting').isVisible(), complaints]).toEqual([false, []]);
  });

  test('the console runs code in the open mod, and shows the result as text', async () => {
    const { page, texts, complaints } = await open(await serveBuild());
    await page.locator('#console-code').fill(`"${MARKUP}"`);
    await page.locator('#console-code').press('Enter');
    await poll(() => texts('#console .result')).toEqual([expect.stringContaining(MARKUP)]);
    expect(complaints).toEqual([]);
  });

  test('mends a mod that cannot save or that others need, and resets one', async () => {
    const { select, write, said, mark, status, press, texts, complaints } = await open(await serveExample());
    for (const [index, body] of ['error("no")', 'while true do end'].entries()) {
      await write(`function on_save() ${body} end launch(1, function() return { say = "broken ${index}" } end)`);
      await said(new RegExp(`(broken ${index})`));
      await write(LUA(`return { say = "mended ${index}" }`));
      await said(new RegExp(`(mended ${index})`));
    }
    // The first code would fail on this state, which is a number.
    await press('Reset');
    await said(/trip (\d)/);

    await select('gems');
    await write('api.set_timeout(function() while true do end end, 0)');
    await poll(status).toMatch(/^Stopped/);
    await select('jackpot');
    await write('console.log("edited")');
    await poll(mark).toEqual([expect.stringContaining('It needs gems')]);
    await select('gems');
    await write('print("back")');
    await poll(() => texts('#news li')).toContain('jackpot: edited');
    await poll(() => texts('#mods .well span')).toEqual(expect.arrayContaining(['gems', 'jackpot']));

    await press('config.toml');
    await write('# fine\npermissions = = 1');
    await poll(mark).toEqual(marked('permissions', /^BAD_MANIFEST/));
    expect(complaints).toEqual([]);
  });

  test('loads zips that are dropped or picked, refuses bad ones, and keeps their words as text', async () => {
    const { page, texts, said, mark, press, write, complaints } = await open(await serveBuild());
    async function drop(name, zip) {
      const dataTransfer = await page.evaluateHandle(
        ([fileName, bytes]) => {
          const transfer = new DataTransfer();
          transfer.items.add(new File([new Uint8Array(bytes)], fileName));
          return transfer;
        },
        [name, [...zip]],
      );
      await page.dispatchEvent('canvas', 'dragenter', { dataTransfer });
      expect(await page.locator('#drop').isVisible()).toBe(true);
      await page.dispatchEvent('#drop', 'drop', { dataTransfer });
    }
    const guest = (words) =>
      makeZip([
        ['main.js', "import { words } from './lib/words.js';\nlaunch(1, () => ({ say: words() }));"],
        ['lib/words.js', `export const words = () => '${words}';`],
      ]);
    await drop('guest-v1.0.0.js.zip', guest('dropped'));
    await said(/(dropped)/);
    await press('lib/words.js');
    await write('export function words() {\n  return nothing;\n}');
    await poll(mark).toEqual(marked('return nothing', /not defined/));

    const choosing = page.waitForEvent('filechooser');
    await press('Open zip');
    await (await choosing).setFiles({
      name: 'guest-v2.0.0.js.zip',
      mimeType: 'application/zip',
      buffer: guest('picked'),
    });
    await said(/(picked)/);

    for (const [name, zip, reason] of [
      ['cut-v1.0.0.js.zip', guest('cut').subarray(0, -30), /cut-v1\.0\.0\.js.*zip/],
      ['wrong-v1.0.0.lua.zip', makeZip([['main.lua', `\nerror("${MARKUP}")`]]), `main.lua:2: ${MARKUP}`],
      ['guest-v3.0.0.js.zip', makeZip([['main.js', 'oops(']]), 'SyntaxError'],
      ['text-v1.0.0.lua.zip', Buffer.from('Dear reader'), 'is not a zip'],
      ['photos.zip', guest('photos'), '<id>-v<version>.<format>'],
    ]) {
      await drop(name, zip);
      await poll(async () => (await texts('dialog[open] p')).join()).toMatch(reason);
      await press('Close');
    }
    await said(/(picked)/);
    expect(await mark()).toEqual([]);
    await drop(`${MARKUP}-v1.0.0.lua.zip`, makeZip([['main.lua', `launch(1, function() error("${MARKUP}") end)`]]));
    await poll(mark).toEqual([expect.stringContaining(MARKUP), `SCRIPT_ERROR${MARKUP}.`]);
    await poll(async () => (await texts('#news li')).join()).toContain(MARKUP);
    expect([(await texts('#mods span')).slice(10), (await texts('#scores span')).slice(5)]).toEqual([
      ['guest', MARKUP],
      ['guest', MARKUP],
    ]);
    expect([await page.locator('img[src=x]').count(), complaints]).toEqual([0, []]);
  });

  test("keeps a visitor's code over a refresh, and asks before it discards any", async () => {
    const playground = await open(await serveExample(), { width: 320, height: 720 });
    const { page, texts, said, press, select, write, questions, complaints } = playground;
    const box = (selector) => page.locator(selector).boundingBox();
    expect((await box('#controls')).y).toBeLessThan((await box('canvas')).y + 300);
    await write('launch(1, function() return { say = "my collector" } end)');
    await said(/(my collector)/);
    await press('New mod');
    await said(/(hello)/);
    await press('Load a zip');
    await said(/(I came in a zip)/);
    await press('orbit.lua');
    await write('error("my orbit")');
    await poll(() => texts('.faulty-file')).toEqual(['orbit.lua']);
    await page.keyboard.press('Tab');
    expect(await page.evaluate(() => document.activeElement.id)).not.toBe('editor');

    questions.answer = false;
    await press('main.lua');
    for (const name of ['Reset', 'Load a zip', 'Remove', 'Loop for ever']) await press(name);
    expect(questions.asked).toHaveLength(4);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);

    await page.reload();
    await said(/(my collector)/);
    await said(/(hello)/);
    await select('comet');
    const downloading = page.waitForEvent('download');
    await press('Download');
    const download = await downloading;
    const { files } = await openBundle({
      name: download.suggestedFilename(),
      bytes: readFileSync(await download.path()),
    });
    expect(files.readText('orbit.lua')).toBe('error("my orbit")');

    questions.answer = true;
    await press('Remove');
    await poll(() => texts('#mods span')).not.toContain('comet');
    expect(complaints).toEqual([]);
  });

  test('does each thing to try on a phone, and rewinds, saves and loads', async () => {
    const phone = { width: 360, height: 740 };
    const { page, texts, said, mark, press, status, tick, complaints } = await open(await serveExample(), phone);
    await press('Edit it live');
    await said(/(new code), trip/);
    for (const [title, line, words] of [
      ['Loop for ever', 'while true do end', /^TIMEOUT/],
      ['Make a typo', 'fox', /'fox' is not defined/],
      ['Cheat', 'reward(100)', /^PERMISSION_DENIEDShip\.reward/],
    ]) {
      await press(title);
      await poll(mark).toEqual(marked(line, words));
      await press(title);
      await poll(async () => [await mark(), await status()]).toEqual([[], expect.stringMatching(/^Reloaded/)]);
    }
    await press('Rain stars');
    await poll(() => texts('#news li')).toContain('gems was reloaded');
    expect(await texts('.changed')).toEqual(['local WANTED = 45', 'local STAR_EVERY = 1']);
    await press('Load a zip');
    await said(/(I came in a zip)/);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(phone.width);

    const news = async (words) => {
      const find = async () => new RegExp(`${words} at tick (\\d+)`).exec(await texts('#news li'))?.[1];
      await poll(find).toBeDefined();
      return Number(await find());
    };
    await press(/^Save$/);
    const savedAt = await news('Saved');
    await poll(tick).toBeGreaterThan(savedAt + 60);
    await page.getByRole('slider').press('Home');
    expect(await news('Playing on')).toBeLessThanOrEqual(savedAt + 15);
    await press(/^Load$/);
    expect(await news('Loaded')).toBe(savedAt);
    // The edits outlive the load.
    await said(/(new code), trip/);
    expect(complaints).toEqual([]);
  });

  test('the Mods screen turns mods on and off, orders them, sets them, and says why one cannot load', async () => {
    const { page, complaints, texts, said } = await open(await serveExample(), { width: 390, height: 720 });
    const control = (name) => page.locator(`#mod-rows [name="${name}"]`);
    const needs = () => texts('#mod-rows .reason:has-text("Needs")');
    async function useKey(name, key, news) {
      await control(name).press(key);
      await poll(() => texts('#manager-news')).toEqual([news]);
    }
    const toml = `name = "${MARKUP}"\nconfig.properties.a = { title = "${MARKUP}", type = "string" }`;
    const buffer = makeZip([['config.toml', toml]]);
    await page.locator('#picker').setInputFiles({ name: 'zany-v1.0.0.data.zip', mimeType: 'application/zip', buffer });
    await poll(() => texts('#mods span')).toContain('zany');
    await page.locator('#manage').press('Enter');
    await poll(() => texts('#mod-rows b')).toContain(MARKUP);

    await useKey('escort enabled', 'Space', 'Escort is turned on.');
    await useKey('gems enabled', 'Space', 'gems is turned off.');
    expect(await needs()).toEqual([
      'Needs Rover 2. You have 1.0.0, and it is turned off.',
      'Needs gems 1. You have 1.0.0, and it is turned off.',
    ]);
    await useKey('gems enabled', 'Space', 'gems is turned on.');
    await useKey('rover enabled', 'Space', 'Rover is turned on.');
    expect(await needs()).toEqual(['Needs Rover 2. You have 1.0.0.']);

    await page.locator('#mod-rows summary').first().press('Enter');
    await control('rover setting motto').fill('ahoy');
    await control('rover setting motto').press('Tab');
    expect(await said(/^(ahoy)$/)).toBe('ahoy');
    await control('rover setting wobble').fill('12');
    await control('rover setting wobble').press('Tab');
    await poll(() => texts('#mod-rows [role=alert]')).toContain('Wobble must be at most 9. The old value stays.');

    await useKey('arcade enabled', 'Space', 'Arcade is turned on.');
    await useKey('hearts enabled', 'Space', 'Hearts is turned on.');
    expect(await texts('#mod-rows p')).toContain('Some of its textures are replaced by Hearts.');
    for (const place of [1, 0]) {
      await control('hearts up').press('Enter');
      await poll(async () => (await texts('#mod-rows b'))[place]).toBe('Hearts');
    }
    expect(await texts('#mod-rows p')).toContain('Some of its textures are replaced by Arcade.');
    expect(await page.evaluate(() => document.activeElement.name)).toBe('hearts up');
    await control('jackpot up').press('Enter');
    await poll(async () => (await texts('#mod-rows b')).join()).toContain('gems,jackpot');
    await useKey('jackpot up', 'Enter', 'jackpot cannot pass gems, since one needs the other.');
    expect([complaints, await page.locator('#manager img').count()]).toEqual([[], 0]);
  });
});
