import { cpSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { launchChromium } from '../support/browsers.js';
import { lacks, ROOT, STEADY_CLOCK, start } from '../support/command.js';
import { temporaryFolder, writeFiles } from '../support/host.js';

const SLOWLY = { timeout: 30_000, interval: 50 };

/** Runs a copy of an example, so that its plugins can be edited. */
async function serveExample(name) {
  const app = temporaryFolder();
  cpSync(join(ROOT, 'examples', name), app, { recursive: true });
  mkdirSync(join(app, 'node_modules'));
  symlinkSync(ROOT, join(app, 'node_modules/plugbay'), 'junction');
  for (const other of ['hono', '@hono', 'zod', 'swagger-ui-dist'])
    symlinkSync(join(ROOT, 'node_modules', other), join(app, 'node_modules', other), 'junction');
  // The web-server and gui examples give their plugins a second or less.
  const flags = name === 'game' ? [] : STEADY_CLOCK;
  const running = start(process.execPath, [...flags, 'host.mjs'], { cwd: app, env: { PORT: '0' } });
  await expect.poll(() => running.stdout + running.stderr, SLOWLY).toMatch(/http:\/\/127\.0\.0\.1:\d+\/\n/);
  const edit = (path, from, to) =>
    writeFileSync(join(app, path), readFileSync(join(app, path), 'utf8').replace(from, to));
  const remove = (path) => rmSync(join(app, path), { recursive: true });
  return { url: /http:\S+/.exec(running.stdout)[0], app, edit, remove, write: (files) => writeFiles(app, files) };
}

const postNote = ({ url }, title) =>
  fetch(`${url}api/notes`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ title }),
  });

test('web-server serves routes from three languages, and keeps its notes over an edit', async () => {
  const { url, edit } = await serveExample('web-server');
  const get = async (path) => (await fetch(url + path)).json();
  const created = await postNote({ url }, 'Buy oat milk!');
  expect([created.status, created.headers.get('location')]).toEqual([201, '/api/notes/buy-oat-milk']);
  expect([await get('api/slugs?title=A+B'), await get('api/visits'), await get('api/visits')]).toEqual([
    { slug: 'a-b' },
    { visits: 1 },
    { visits: 2 },
  ]);
  edit('plugins/notes-v1.0.0.js/main.ts', "path: '/', handler: 'list'", "path: '/all', handler: 'list'");
  await expect
    .poll(() => get('api/notes/all'), SLOWLY)
    .toEqual([{ slug: 'buy-oat-milk', title: 'Buy oat milk!', text: '' }]);
});

test('web-server keeps every note, whatever its title, also over an edit that loops', { timeout: 60_000 }, async () => {
  const server = await serveExample('web-server');
  const titles = ['Call Mum', 'call mum!', 'Купить молоко', 'Café über', '?!'];
  for (const title of titles) {
    const created = await postNote(server, title);
    const note = await fetch(new URL(created.headers.get('location'), server.url));
    expect((await note.json()).title).toBe(title);
  }
  const list = () => fetch(`${server.url}api/notes`);
  const notes = await (await list()).json();
  expect(notes.map(({ slug }) => slug)).toEqual(['call-mum', 'call-mum-2', 'Купить-молоко', 'café-über', 'untitled']);

  const good = 'list = () => ({ body: [...notes.values()] });';
  const looping = 'list = () => { for (;;); };';
  server.edit('plugins/notes-v1.0.0.js/main.ts', good, looping);
  await expect.poll(async () => (await list()).ok, SLOWLY).toBe(false);
  server.edit('plugins/notes-v1.0.0.js/main.ts', looping, good);
  await expect.poll(async () => (await list()).json(), SLOWLY).toEqual(notes);
});

/** Gives the first of the game's frames from now on that passes `isWanted`. */
async function frameOf({ url }, isWanted) {
  let rest = '';
  for await (const text of (await fetch(`${url}frames`)).body.pipeThrough(new TextDecoderStream())) {
    const messages = (rest + text).split('\n\n');
    rest = messages.pop();
    const frame = messages.map((message) => JSON.parse(message.slice('data: '.length))).find(isWanted);
    if (frame) return frame;
  }
}

test("game's script spawns stars, which one mod overrides until it is removed", { timeout: 60_000 }, async () => {
  const game = await serveExample('game');
  const starOf = ({ gems }) => gems.find(({ item }) => item === 'star');
  expect(starOf(await frameOf(game, starOf)).color).toBe(0xfb923c);
  game.edit('mods/gems-v1.0.0.lua/main.lua', '0xfde047', '0x123456');
  const isReloaded = ({ news }) => news.some(({ text }) => text === 'gems was reloaded');
  expect(starOf(await frameOf(game, (frame) => isReloaded(frame) && starOf(frame))).color).toBe(0xfb923c);
  game.remove('mods/jackpot-v1.0.0.js');
  const last = await frameOf(game, (frame) => frame.mods.every(({ id }) => id !== 'jackpot') && starOf(frame));
  expect(starOf(last).color).toBe(0x123456);
  game.remove('mods/sway-v1.0.0.wasm');
  await frameOf(game, ({ news }) => news.some(({ text }) => text.startsWith('sway has left. It is needed by weaver')));
  expect(last.news.filter(({ kind, text }) => kind === 'bad' && !text.startsWith('runaway'))).toEqual([]);
});

test('game lets a mod cancel a hit, and keeps the rules from bots', { timeout: 60_000 }, async () => {
  const game = await serveExample('game');
  const says = (words) => (frame) => frame.news.some(({ text }) => text.includes(words));
  game.edit('mods/mercy-v1.0.0.lua', 'POOR = 3', 'POOR = math.huge');
  await frameOf(game, says('mercy was reloaded'));
  // Witness comes after mercy in plugin order, so it hears only of hits that stand. Herald hears of all.
  const tells = (words) => `api.on("hit", function() error("${words}") end)`;
  game.write({ 'mods/witness-v1.0.0.lua': tells('a hit stood') });
  await frameOf(game, ({ mods }) => mods.some(({ id, state }) => id === 'witness' && state === 'loaded'));
  game.write({ 'mods/herald-v1.0.0.lua': tells('a shot arrived') });
  expect(says('a hit stood')(await frameOf(game, says('a shot arrived')))).toBe(false);
  game.remove('mods/mercy-v1.0.0.lua');
  await frameOf(game, says('a hit stood'));

  game.write({ 'mods/cheat-v1.0.0.lua': 'launch(0, function(ship) ship:reward(200) end)' });
  const { ships } = await frameOf(game, says('host:rules'));
  expect(ships.find(({ id }) => id === 'cheat').score).toBeLessThan(200);
});

const post = async ({ url }, path, headers = {}) => (await fetch(url + path, { method: 'POST', headers })).status;
const stateOf = ({ mods }, wanted) => mods.find(({ id }) => id === wanted)?.state;

test('game refuses bad commands and bad saves, and plays on', { timeout: 60_000 }, async () => {
  const game = await serveExample('game');
  const refusal = async (path) => [await post(game, path), (await frameOf(game, Boolean)).news.map(({ text }) => text)];
  const refused = (words) => [409, expect.arrayContaining([expect.stringContaining(words)])];
  expect(await post(game, 'save', { origin: 'http://other.example' })).toBe(403);
  expect(await refusal('load')).toEqual(refused('no save yet'));
  expect(await refusal('rewind?soon')).toEqual(refused('number of a tick'));
  expect(await refusal('revive?%zz')).toEqual(refused('no stopped mod %zz'));
  expect(await refusal('revive?hunter')).toEqual(refused('no stopped mod hunter'));

  expect(await post(game, 'save')).toBe(204);
  game.write({ 'mods/picky-v1.0.0.lua': 'function on_load(api, state, from) assert(not from, "not that save") end' });
  await frameOf(game, (frame) => stateOf(frame, 'picky') === 'loaded');
  const saved = await frameOf(game, Boolean);
  const later = await frameOf(game, ({ tick }) => tick > saved.tick + 60);
  expect(await refusal('load')).toEqual(refused('not that save'));
  const file = join(game.app, 'match.save');
  writeFileSync(file, readFileSync(file).subarray(0, -9));
  expect(await refusal('load')).toEqual(refused('unexpected end of file'));
  const last = await frameOf(game, Boolean);
  expect([last.tick > later.tick, last.past.min]).toEqual([true, later.past.min]);
});

test('game rewinds no further than the last change of its mods', { timeout: 60_000 }, async () => {
  const game = await serveExample('game');
  async function rewindAfter(change, isDone) {
    const before = await frameOf(game, ({ past }) => past.max > past.min);
    change();
    const { tick } = await frameOf(game, isDone);
    await frameOf(game, (frame) => frame.tick > tick + 30);
    expect(await post(game, 'rewind?0')).toBe(204);
    const after = await frameOf(game, Boolean);
    expect([after.past.min >= before.tick, isDone(after)]).toEqual([true, true]);
  }
  await frameOf(game, (frame) => stateOf(frame, 'runaway') === 'failed');
  await rewindAfter(
    () => game.remove('mods/runaway-v1.0.0.js'),
    (frame) => !stateOf(frame, 'runaway') && frame.ships.length === 4,
  );
  await rewindAfter(
    () => game.edit('mods/collector-v1.0.0.lua', '0x4ade80', '0xffffff'),
    ({ ships }) => ships.some(({ color }) => color === 0xffffff),
  );
  await rewindAfter(
    () => game.write({ 'mods/new-v1.0.0.lua': 'launch(1, function() end)' }),
    ({ ships }) => ships.some(({ id }) => id === 'new'),
  );
});

describe.skipIf(lacks('chromium'))('in a browser', { tags: 'system', timeout: 120_000 }, () => {
  let browser = null;
  beforeAll(async () => {
    browser = await launchChromium();
  }, 120_000);
  afterAll(() => browser?.close());

  /** With SCREENSHOTS set to a folder, `shoot` saves the page there. */
  async function open(name, viewport = { width: 1350, height: name === 'game' ? 724 : 682 }) {
    const example = await serveExample(name);
    const page = await browser.newPage({ viewport });
    onTestFinished(() => page.close());
    const complaints = [];
    page.on('pageerror', (error) => complaints.push(error.message));
    page.on(
      'request',
      (request) =>
        /^https?:/.test(request.url()) && !request.url().startsWith(example.url) && complaints.push(request.url()),
    );
    await page.goto(example.url);
    const texts = (selector) =>
      page.evaluate((all) => Array.from(document.querySelectorAll(all), (each) => each.textContent), selector);
    const shoot = () =>
      process.env.SCREENSHOTS && page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) });
    return { ...example, page, texts, complaints, shoot };
  }

  test('web-server has a Swagger UI that calls a route, with nothing from elsewhere', async () => {
    const { page, texts, complaints, shoot } = await open('web-server', { width: 1200, height: 1300 });
    await expect.poll(() => texts('.opblock-summary-method'), SLOWLY).toHaveLength(6);
    await page.getByText('Count a visit').click();
    await page.getByRole('button', { name: 'Execute' }).click();
    await expect
      .poll(() => texts('.live-responses-table pre'), SLOWLY)
      .toContainEqual(expect.stringContaining('"visits": 1'));
    await shoot();
    expect(complaints).toEqual([]);
  });

  test("gui shows plugins' panels as text, and changes them on reload", async () => {
    const { page, texts, edit, write, complaints, shoot } = await open('gui');
    await expect
      .poll(() => texts('#panels h2 span'), SLOWLY)
      .toEqual(['Temperature', 'Last half minute', 'Vents', 'Advice']);
    expect([await texts('#graph text'), (await texts('#graph path')).length]).toEqual([
      ['sensors', 'trend', 'vents', 'advice'],
      4,
    ]);
    expect(await texts('#plugins tr')).toContainEqual(
      expect.stringMatching(/^sensors-v1\.0\.0\.lualoaded\d+ ms\d+ KB$/),
    );
    edit('plugins/vents-v1.0.0.lua/main.lua', '"Vents"', '"Roof vents"');
    await expect.poll(() => texts('#panels h2 span'), SLOWLY).toContain('Roof vents');
    edit('plugins/trend-v1.0.0.js/main.js', 'export', 'oops(');
    await expect.poll(() => texts('#plugins .error'), SLOWLY).toEqual([expect.stringContaining('SyntaxError')]);
    await shoot();
    const markup = '<img src=x onerror=alert(1)>';
    write({
      [`plugins/${markup}-v1.0.0.lua`]: `api.contribute("panels", { title = "${markup}", handler = "p" }) function p() error("${markup}") end`,
    });
    await expect.poll(() => texts('#panels .error'), SLOWLY).toEqual([expect.stringContaining(markup)]);
    expect([await page.locator('img, #panels b').count(), (await texts('#panels section')).length, complaints]).toEqual(
      [0, 5, []],
    );
  });

  test('gui explains bundles that are refused or have lost a dependency, and keeps a selection', async () => {
    const { page, texts, write, remove, complaints } = await open('gui', { width: 360, height: 800 });
    await expect.poll(() => texts('#graph text'), SLOWLY).toHaveLength(4);
    remove('plugins/trend-v1.0.0.js');
    write({
      'plugins/nameless.lua': '',
      'plugins/torn-v1.0.0.lua/config.toml': '[',
      'plugins/torn-v1.0.0.lua/main.lua': '',
    });
    await expect
      .poll(async () => (await texts('#plugins .error')).sort(), SLOWLY)
      .toEqual([
        expect.stringContaining('nameless.lua'),
        expect.stringContaining('It needs trend'),
        expect.stringContaining('config.toml'),
      ]);
    await page.getByText('It needs trend').selectText();
    const [before] = await texts('#plugins tr');
    await expect.poll(async () => (await texts('#plugins tr'))[0], SLOWLY).not.toBe(before);
    expect(await page.evaluate(() => `${getSelection()}`)).toContain('It needs trend');
    expect([await page.evaluate(() => document.documentElement.scrollWidth), complaints]).toEqual([360, []]);
  });

  test('game goes on past a runaway, and changes a bot in mid-game with its score kept', async () => {
    const { page, texts, edit, complaints, shoot } = await open('game');
    const tick = async () => Number(/tick (\d+)/.exec(await texts('#pace'))?.[1]);
    const collector = () =>
      page.evaluate(() => {
        const row = [...document.querySelectorAll('#bots li')].find((each) => each.textContent.startsWith('collector'));
        return { score: Number(row?.querySelector('b').textContent), color: row?.style.getPropertyValue('--color') };
      });
    await expect.poll(() => texts('#bots li:has(em) span'), SLOWLY).toEqual(['runaway']);
    expect([new Set(await texts('#bots small')), (await texts('#others li')).sort()]).toEqual([
      new Set(['Lua', 'JS']),
      ['gemsLua', 'jackpotJS', 'mercyLua', 'swayWasm', 'vortexJS'],
    ]);
    const stoppedAt = await tick();
    await expect.poll(tick, SLOWLY).toBeGreaterThan(stoppedAt + 60);

    // With every hit cancelled, a score can only grow.
    edit('mods/mercy-v1.0.0.lua', 'POOR = 3', 'POOR = math.huge');
    await expect.poll(() => texts('#news li'), SLOWLY).toContain('mercy was reloaded');
    await expect.poll(async () => (await collector()).score, { ...SLOWLY, timeout: 60_000 }).toBeGreaterThan(7);
    edit('mods/gems-v1.0.0.lua/main.lua', 'WANTED = 14', 'WANTED = 15');
    await expect.poll(() => texts('#news li'), SLOWLY).toContain('gems was reloaded');
    await shoot();
    const before = await collector();
    edit('mods/collector-v1.0.0.lua', '0x4ade80', '0xffffff');
    await expect.poll(async () => (await collector()).color, SLOWLY).toBe('rgb(255 255 255 / 1)');
    expect((await collector()).score).toBeGreaterThanOrEqual(Math.max(before.score, 3));

    const countWhite = () => {
      const canvas = document.querySelector('canvas');
      return new Uint32Array(
        canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.buffer,
      ).filter((pixel) => pixel === 0xffffffff).length;
    };
    await expect.poll(() => page.evaluate(countWhite), SLOWLY).toBeGreaterThan(20);
    expect(complaints).toEqual([]);
  });

  /** Opens the game, and keeps in the page's `heard` each frame from then on. */
  async function openGame() {
    const game = await open('game');
    await game.page.evaluate(() => {
      globalThis.heard = [];
      new EventSource('/frames').onmessage = ({ data }) => heard.push(JSON.parse(data));
    });
    /** Waits for `count` frames from where the tick went back, and gives them with all that came before. */
    async function aroundJump(count) {
      const find = (wanted) => {
        const at = heard.findIndex(({ tick }, index) => tick <= heard[index - 1]?.tick);
        return at > 0 && heard.length >= at + wanted && [heard.slice(0, at), heard.slice(at, at + wanted)];
      };
      return (await game.page.waitForFunction(find, count, { polling: 100 })).jsonValue();
    }
    const waitForTick = (wanted) =>
      game.page.waitForFunction((tick) => heard.at(-1)?.tick >= tick, wanted, { polling: 100 });
    return { ...game, aroundJump, waitForTick };
  }

  test("game's slider rewinds the match to before a runaway, and the same match plays again", async () => {
    const { page, texts, write, aroundJump, waitForTick, complaints } = await openGame();
    write({ 'mods/late-v1.0.0.js': 'let turns = 0; launch(1, () => { if (++turns > 150) for (;;); });' });
    const findHang = () => heard.find(({ mods }) => mods.some(({ id, canRevive }) => id === 'late' && canRevive))?.tick;
    const hungAt = await (await page.waitForFunction(findHang, null, { polling: 100 })).jsonValue();
    await waitForTick(hungAt + 60);
    const slider = page.getByLabel('Rewind');
    const { x, y, width, height } = await slider.boundingBox();
    await page.mouse.move(x + width - 5, y + height / 2);
    await page.mouse.down();
    const [min, max] = await slider.evaluate((input) => [Number(input.min), Number(input.max)]);
    await page.mouse.move(x + (width * (hungAt - 60 - min)) / (max - min), y + height / 2);
    const picked = Number(await slider.inputValue());
    expect(await texts('output')).toEqual([`−${((max - picked) / 60).toFixed(1)} s`]);
    await page.mouse.up();

    const [before, after] = await aroundJump(120);
    expect([after[0].tick, after[0].past.min, stateOf(after[0], 'late'), stateOf(after.at(-1), 'late')]).toEqual([
      picked + 1,
      min,
      'loaded',
      'failed',
    ]);
    // A page that falls behind misses frames.
    const match = (frames, others) =>
      frames.filter(({ tick }) => others.some((other) => other.tick === tick)).map(({ news, past, ...rest }) => rest);
    expect(match(after, before).length).toBeGreaterThan(0);
    expect(match(after, before)).toEqual(match(before, after));
    expect([await texts('output'), complaints]).toEqual([['now'], []]);
  });

  test('game loads a save, and the same match plays on', async () => {
    const { page, texts, aroundJump, waitForTick, complaints } = await openGame();
    await waitForTick(150);
    await page.getByRole('button', { name: 'Save' }).click();
    await expect.poll(() => texts('#news li'), SLOWLY).toContainEqual(expect.stringMatching(/^Saved/));
    const savedAt = Number(/Saved at tick (\d+)/.exec(await texts('#news li'))[1]);
    await waitForTick(Math.max(savedAt + 90, 250));
    await page.getByRole('button', { name: 'Load' }).click();

    const [before, [first]] = await aroundJump(1);
    expect([first.tick, first.ships]).toEqual([savedAt + 1, before.find(({ tick }) => tick === first.tick).ships]);
    expect(first.past.min).toBeGreaterThanOrEqual(savedAt);
    await expect.poll(() => texts('#news li'), SLOWLY).toContain(`Loaded at tick ${savedAt}`);
    expect(complaints).toEqual([]);
  });

  test('game brings a stopped mod back from its last good frame, and shows its words as text', async () => {
    const { page, texts, write, complaints } = await open('game');
    // It has no hooks, so only a checkpoint can keep its count. It spoils the count as it hangs.
    write({
      'mods/fragile-v1.0.0.lua': `
        local turns, first = 0, nil
        launch(0xffffff, function()
          first, turns = first or arena.tick, turns + 1
          if arena.tick == first + 37 then turns = -1000 while true do end end
          if arena.tick > first + 37 and turns == 38 then error("<img src=x> back for turn 38") end
          assert(arena.tick <= first + 37 or turns > 38, "lost turns")
        end)`,
    });
    const stopped = () => texts('#bots li:has(em) span');
    await expect.poll(async () => (await stopped()).sort(), SLOWLY).toEqual(['fragile', 'runaway']);
    // The list is redrawn several times a second, so the press is held over a redraw.
    const centre = () =>
      page.evaluate(() => {
        const { x, y, width, height } = (
          document.querySelector('button[value=fragile]') ?? document.querySelector('h1')
        ).getBoundingClientRect();
        return [x + width / 2, y + height / 2];
      });
    // The rows move as the scores change, so a click may miss.
    while ((await stopped()).includes('fragile')) {
      await page.mouse.click(...(await centre()), { delay: 300 });
    }
    await expect
      .poll(() => texts('#news li'), SLOWLY)
      .toContainEqual(expect.stringContaining('<img src=x> back for turn 38'));
    expect(await texts('#news li')).not.toContainEqual(expect.stringContaining('lost turns'));
    expect([await page.locator('img').count(), complaints]).toEqual([0, []]);
    expect(await stopped()).not.toContain('fragile');
  });
});
