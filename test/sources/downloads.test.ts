// biome-ignore-all lint/suspicious/noTemplateCurlyInString: plugins.toml spells its variables so
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { gzipSync } from 'node:zlib';
import { installFromConfig } from 'plugbay/sources';
import { afterEach, expect, test, vi } from 'vitest';
import { AMPLE_MS, skippableDeadlines } from '../support/clocks.js';
import { workspace } from '../support/command.js';
import { codeOf } from '../support/host.js';
import { project, serve, sha256, zipOf } from '../support/servers.js';

afterEach(() => vi.unstubAllEnvs());

const NAME = 'paint-v1.0.0.lua.zip';
const listing = (source, more = '') => `[plugins.paint]\nsource = "${source}"\n${more}`;
const pin = (zip) => `sha256 = "${sha256(zip)}"`;

test('downloads in parallel, with progress, and then needs no network', async () => {
  const zip = await zipOf('one');
  const held = [];
  // Neither is answered until both have asked.
  const server = await serve((_, response) => {
    if (held.push(response) === 2) for (const each of held) each.end(zip);
  });
  const { load, lock } = project(
    `${listing(`${server.url}/${NAME}`)}[plugins.other]\nsource = "${server.url}/other-v2.0.0.lua.zip?x=1"`,
  );
  const progress = [];
  expect((await load({ onProgress: (each) => progress.push(each) })).get('other')).toBe('one');
  for (const id of ['paint', 'other']) expect(progress).toContainEqual({ id, received: zip.length, total: zip.length });
  expect(lock()).toContain(`bundle = "${NAME}"\n${pin(zip)}`);
  for (const options of [{}, { offline: true }, { frozen: true }]) expect((await load(options)).get()).toBe('one');
  expect(server.requests).toHaveLength(2);
});

test('the lock holds a source to its bytes until it is updated, and a damaged entry is fetched again', async () => {
  const one = await zipOf('one');
  const two = await zipOf('two');
  let served = one;
  const server = await serve((_, response) => response.end(served));
  const { load, cacheDir, lock } = project(listing(`${server.url}/${NAME}`));
  expect((await load({ offline: true })).error.message).toContain('not in the cache');
  const { path } = (await load()).loader.getPlugin('paint').info;
  writeFileSync(path, two);
  expect((await load({ offline: true })).error.code).toBe('FETCH_FAILED');
  expect([(await load()).get(), server.requests.length]).toEqual(['one', 2]);
  served = two;
  rmSync(cacheDir, { recursive: true });
  const refused = await load();
  expect([refused.error.code, refused.error.message, refused.messages('info')]).toEqual([
    'FETCH_FAILED',
    expect.stringContaining('plugbay update paint'),
    [],
  ]);
  expect([lock(), existsSync(join(cacheDir, 'sha256')), readdirSync(join(cacheDir, 'incoming'))]).toEqual([
    expect.stringContaining(pin(one)),
    false,
    [],
  ]);
  expect([(await load({ update: ['paint'] })).get(), lock()]).toEqual(['two', expect.stringContaining(pin(two))]);
});

test('a pinned digest needs no lock to use the cache, and a wrong one runs nothing', async () => {
  const zip = await zipOf('one');
  const server = await serve((_, response) =>
    response.setHeader('content-disposition', `attachment; filename="download"; filename*=utf-8'en'${NAME}`).end(zip),
  );
  const { load, folder, write } = project(listing(`${server.url}/download`, pin(zip)));
  await load();
  rmSync(join(folder, 'plugins.lock'));
  expect((await load({ offline: true })).get()).toBe('one');
  write({ 'plugins.toml': listing(`${server.url}/download`, pin('other')) });
  const { error, messages } = await load();
  expect([error.code, error.message, messages('info')]).toEqual([
    'FETCH_FAILED',
    expect.stringContaining(sha256(zip)),
    [],
  ]);
});

test('retries a dropped connection, and no sooner than Retry-After says', async () => {
  const zip = await zipOf('one');
  const times = [];
  const server = await serve((_, response, count) => {
    times.push(performance.now());
    if (count === 1) response.writeHead(429, { 'retry-after': '1' }).end();
    else if (count === 2)
      response.writeHead(200, { 'content-length': zip.length }).write(zip.subarray(0, 50), () => response.destroy());
    else response.end(zip);
  });
  expect((await project(listing(`${server.url}/${NAME}`)).load()).get()).toBe('one');
  expect([times.length, times[1] - times[0] >= 990]).toEqual([3, true]);
});

async function expectFailure(answer, options, message, requests) {
  const server = await serve((_, response) => answer(response));
  const { load, lock } = project(listing(`${server.url}/${NAME}`));
  expect((await load(options)).error).toMatchObject({
    code: 'FETCH_FAILED',
    bundle: { id: 'paint' },
    message: expect.stringMatching(message),
  });
  expect([server.requests.length, lock().includes('paint')]).toEqual([requests, false]);
}

const forever = (response) => {
  for (let sent = 0; sent < 20; sent++) response.write(Buffer.alloc(10_000, 'PK\x03\x04'));
};

test.each([
  ['is not there', (response) => response.writeHead(404).end(), {}, /answered 404/, 1],
  ['keeps failing', (response) => response.writeHead(503).end(), {}, /answered 503, at attempt 4/, 4],
  [
    'asks for a long wait',
    (response) => response.writeHead(503, { 'retry-after': new Date(Date.now() + 4e6).toUTCString() }).end(),
    {},
    /in \d{4} seconds/,
    1,
  ],
  [
    'says that it is too large',
    (response) => response.writeHead(200, { 'content-length': 2 ** 30 }).write('x'),
    {},
    /larger than/,
    1,
  ],
  ['sends too much', forever, { maxBytes: 100_000 }, /larger than/, 1],
  [
    'redirects in a circle',
    (response) => response.writeHead(302, { location: '/x' }).end(),
    {},
    /redirects more than/,
    11,
  ],
  ['redirects to a file', (response) => response.writeHead(302, { location: 'file:///x' }).end(), {}, /not https/, 1],
  ['gives a web page', (response) => response.setHeader('content-type', 'text/html').end('<p>'), {}, /web page/, 1],
  ['gives a complaint', (response) => response.end('unauthorized'), {}, /not what the name/, 1],
])('a source that %s is FETCH_FAILED, and is not locked', (_, ...row) => expectFailure(...row));

test('a source that stalls is FETCH_FAILED, and is not locked', async () => {
  const { hurry } = skippableDeadlines();
  const stall = (response) => {
    hurry();
    response.write('PK');
  };
  await expectFailure(stall, { timeoutMs: AMPLE_MS }, `more than ${AMPLE_MS} ms`, 1);
});

test('a download can be cancelled', async () => {
  const control = new AbortController();
  const server = await serve(() => control.abort());
  expect(await codeOf(project(listing(`${server.url}/${NAME}`)).load({ signal: control.signal }))).toBe('ABORTED');
});

// On Linux 0.0.0.0 reaches the test's own server, but it is not a loopback address.
test.skipIf(process.platform !== 'linux')('takes plain http from elsewhere only when it is pinned', async () => {
  const zip = await zipOf('one');
  const server = await serve((request, response) =>
    request.url.startsWith('/home')
      ? response.writeHead(302, { location: `${server.url}/${NAME}` }).end()
      : response.end(zip),
  );
  const elsewhere = `0.0.0.0:${server.port}`;
  expect((await project(listing(`http://${elsewhere}/${NAME}`)).load()).error.message).toContain('is not https');
  expect((await project(listing(`http://me:word@${elsewhere}/${NAME}`, pin(zip))).load()).error.message).toContain(
    'is not https',
  );
  expect(server.requests).toEqual([]);
  expect((await project(listing(`http://${elsewhere}/${NAME}`, pin(zip))).load()).get()).toBe('one');
  expect((await project(listing(`http://:word@${elsewhere}/${NAME}`, pin(zip))).load()).get()).toBe('one');
  expect(server.requests.map(({ headers }) => headers.authorization)).toEqual([undefined, undefined]);
  expect((await project(listing(`http://${elsewhere}/home/${NAME}`, pin(zip))).load()).error.message).toContain(
    'redirects to this machine',
  );
});

test('credentials go to their own host alone, and into no lock or error', async () => {
  vi.stubEnv('WORD', 'hunter2/#%41');
  const zip = await zipOf('one');
  const mirror = await serve((request, response) =>
    request.url.includes('paint') ? response.end(zip) : response.writeHead(403).end(),
  );
  const server = await serve((request, response) =>
    response.writeHead(307, { location: mirror.url + request.url }).end(),
  );
  const { load, lock, write } = project(listing(`http://me:\${WORD}@${server.host}/${NAME}?token=\${WORD}`));
  expect((await load()).get()).toBe('one');
  expect([server, mirror].map(({ requests }) => requests[0].headers.authorization)).toEqual([
    `Basic ${btoa('me:hunter2/#%41')}`,
    undefined,
  ]);
  vi.stubEnv('WORD', 'rotated');
  expect([(await load({ frozen: true })).get(), lock().includes('hunter2')]).toEqual(['one', false]);
  write({ 'plugins.toml': listing(`http://me:\${WORD}@${server.host}/x?token=\${WORD}`) });
  expect(inspect((await load()).failed, { depth: 9 })).toMatch(/^(?!.*rotated).*answered 403/s);
});

test("downloads a private release's asset as GitHub serves it, with a token and no user", async () => {
  const zip = await zipOf('one');
  const server = await serve(({ headers }, response) => {
    if (headers.authorization !== `Basic ${btoa(':token')}`) response.writeHead(404).end();
    else if (!/^application\/octet-stream,.*\*\/\*/.test(headers.accept)) response.end('{"id":1}');
    else response.writeHead(200, { 'content-disposition': `attachment; filename=${NAME}` }).end(zip);
  });
  expect((await project(listing(`http://:token@${server.host}/releases/assets/1`)).load()).get()).toBe('one');
});

test('pinned bytes that cannot be opened are not locked, from the network or from the cache', async () => {
  const packed = gzipSync('print(1)');
  const server = await serve((_, response) => response.end(packed));
  const { load, lock } = project(listing(`${server.url}/paint-v1.0.0.lua`, pin(packed)));
  for (const offline of [false, true])
    expect([(await load({ offline })).error.code, lock().includes('paint')]).toEqual(['BAD_ARCHIVE', false]);
});

test('a variable that leads elsewhere is a new source', async () => {
  const zips = { 1: await zipOf('one'), 2: await zipOf('two') };
  const server = await serve((request, response) => response.end(zips[request.url[1]]));
  const { load } = project(listing(`${server.url}/\${RELEASE}/${NAME}`));
  for (const [release, text] of [
    ['1', 'one'],
    ['2', 'two'],
  ]) {
    vi.stubEnv('RELEASE', release);
    expect((await load()).get()).toBe(text);
  }
});

test.each([
  ['../../paint-v1.0.0.lua.zip', /does not tell the bundle's name/],
  ['admin-v1.0.0.lua.zip', /whose id is not "paint"/],
])('a server cannot name its bundle %s', async (name, message) => {
  const zip = await zipOf('one');
  const server = await serve((_, response) =>
    response.setHeader('content-disposition', `attachment; filename="${name}"`).end(zip),
  );
  expect((await project(listing(`${server.url}/latest`)).load()).error.message).toMatch(message);
  expect((await project(listing(`${server.url}/latest`, `bundle = "${NAME}"`)).load()).get()).toBe('one');
});

test('a process that is killed in mid-download leaves no entry, and two at once then share the cache', async () => {
  const zip = await zipOf('one', { noise: randomBytes(500_000) });
  const halves = [];
  const server = await serve((_, response, count) => {
    response.writeHead(200, { 'content-length': zip.length }).write(zip.subarray(0, 200_000));
    if (count > 1 && halves.push(response) === 2) for (const each of halves) each.end(zip.subarray(200_000));
  });
  const { begin, json, folder } = workspace(
    { 'plugins.toml': listing(`${server.url}/${NAME}`) },
    { PLUGBAY_CACHE_DIR: 'cache' },
  );
  const incoming = join(folder, 'cache/incoming');
  const victim = begin('install');
  await expect.poll(() => statSync(join(incoming, readdirSync(incoming)[0])).size, { timeout: 20_000 }).toBe(200_000);
  victim.child.kill('SIGKILL');
  await victim.ended;
  expect([readdirSync(join(folder, 'cache')), existsSync(join(folder, 'plugins.lock'))]).toEqual([['incoming'], false]);
  utimesSync(join(incoming, readdirSync(incoming)[0]), 0, 0);
  for (const report of await Promise.all([json('install'), json('install')]))
    expect(report).toMatchObject({ code: 0, installed: [{ sha256: sha256(zip), origin: 'network' }] });
  expect(readdirSync(incoming)).toEqual([]);
  expect((await json('run', '--config', '--call', 'get', '--offline', '--frozen')).results[0].value).toBe('one');
});

test("install keeps to the lock, update moves it, and the cache is in the platform's folder", async () => {
  let zip = await zipOf('one');
  const server = await serve((_, response) => response.end(zip));
  const { plugbay, json, folder } = workspace({ 'app.toml': listing(`${server.url}/${NAME}`) });
  vi.stubEnv('HOME', folder).stubEnv('XDG_CACHE_HOME', '').stubEnv('PLUGBAY_CACHE_DIR', '');
  const [first] = (await json('install', '--config', 'app.toml')).installed;
  expect(first.path).toMatch(new RegExp(`^${folder}/(\\.cache|Library/Caches)/plugbay/`));
  zip = await zipOf('two');
  expect((await json('install', '--config', 'app.toml')).installed).toEqual([{ ...first, origin: 'cache' }]);
  expect((await plugbay('update', '--config', 'app.toml')).stdout).toContain(
    `was paint-v1.0.0.lua ${first.sha256.slice(0, 12)}`,
  );
  expect((await plugbay('run', '--config', 'app.toml', '--call', 'get')).stdout).toBe('ran\ntwo\n');
  expect((await plugbay('update', 'piant', '--config', 'app.toml')).code).toBe(2);
  expect((await plugbay('install', '--config', 'app.toml', '--offline', '--cache-dir', 'empty')).code).toBe(3);
});

test('two updates at once both reach the lock', async () => {
  const zips = [await zipOf('one'), await zipOf('two')];
  let release = () => {};
  const server = await serve((request, response, count) => {
    if (count > 2 && request.url.includes('paint')) release = () => response.end(zips[1]);
    else response.end(zips[Number(count > 2)]);
  });
  const { load, lock } = project(
    `${listing(`${server.url}/${NAME}`)}[plugins.other]\nsource = "${server.url}/other-v1.0.0.lua.zip"`,
  );
  await load();
  const slow = load({ update: ['paint'] });
  await expect.poll(() => server.requests.length).toBe(3);
  await load({ update: ['other'] });
  release();
  await slow;
  expect(lock().split(pin(zips[1]))).toHaveLength(3);
});

test('updates that end at the same moment all reach the lock, past a draft that a dead process left', async () => {
  const ids = Array.from('abcdefgh');
  const held = [];
  const server = await serve((_, response, count) => {
    if (count <= ids.length) response.end('-- one');
    else if (held.push(response) === ids.length) for (const each of held) each.end('-- two');
  });
  const { file, folder, cacheDir, lock } = project(
    ids.map((id) => `[plugins.${id}]\nsource = "${server.url}/${id}-v1.0.0.lua"`).join('\n'),
  );
  await installFromConfig(file, { cacheDir });
  const abandoned = join(folder, `plugins.lock.${crypto.randomUUID()}.tmp`);
  writeFileSync(abandoned, '');
  utimesSync(abandoned, 1, 1);
  await Promise.all(ids.map((id) => installFromConfig(file, { cacheDir, update: [id] })));
  expect(lock().split(pin('-- two'))).toHaveLength(ids.length + 1);
  expect(readdirSync(folder).sort()).toEqual(['cache', 'plugins.lock', 'plugins.toml']);
});

test('a dependent is told of a download that failed, whatever its address, and the cache is not private', async () => {
  const zip = await zipOf('one', { 'config.toml': 'depends.paint = "1"' });
  const server = await serve((request, response) =>
    request.url === '/gone' ? response.writeHead(404).end() : response.end(zip),
  );
  const { load, cacheDir, folder } = project(
    `${listing(`${server.url}/gone`)}[plugins.user]\nsource = "${server.url}/user-v1.0.0.lua.zip"`,
  );
  expect((await load()).failed.map(({ id, error }) => `${id} ${error.code}`)).toEqual([
    'user DEPENDENCY_FAILED',
    'paint FETCH_FAILED',
  ]);
  mkdirSync(join(folder, 'ordinary'));
  expect(statSync(cacheDir).mode).toBe(statSync(join(folder, 'ordinary')).mode);
});
