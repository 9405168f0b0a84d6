import { mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { steadyDeadlines } from '../support/clocks.js';
import { codeOf, createHost, failure, LUA, TARGETS, temporaryFolder, WORKERS, writeFiles } from '../support/host.js';

afterEach(() => vi.unstubAllEnvs());

/** Calls any member of `api`, named by its path. */
const PROXY = {
  lua: 'function use(path, ...) local f = api for name in path:gsub("Text", "_text"):gmatch("[^.]+") do f = f[name] end return f(...) end',
  js: 'export const use = (path, ...args) => path.split(".").reduce((owner, name) => owner[name], api)(...args);',
};

async function permitted(
  target,
  grants,
  { asked = grants.map((grant) => grant.split('=')[0]), host = createHost(target), id = 'test', limits } = {},
) {
  host.loader.configurePlugin(id, { grants, limits });
  const plugin = await host.load({ ...PROXY, toml: `permissions = ${JSON.stringify(asked)}` }, id);
  return (...args) => plugin.callFunctionAsync('use', args);
}

async function serve(handle) {
  const server = createServer(handle);
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}

describe.each([...TARGETS, ...WORKERS])('$name', (target) => {
  test('has a permission only if it asks and the host grants, and is told both places', async () => {
    const address = await serve((_, response) => response.end());
    const uses = [
      ['fs.read:saves', 'fs.list', 'saves'],
      ['fs.write:saves', 'fs.write', 'saves/a', ''],
      [`net:${address}`, 'fetch', `http://${address}/`],
      ['env:HOME', 'env', 'HOME'],
      ['system', 'system'],
      ['shared', 'shared.keys'],
      ['host:inventory', 'host.give'],
    ];
    const asked = uses.map(([permission]) => permission);
    const grants = asked.map((permission) =>
      permission.startsWith('fs') ? `${permission}=${temporaryFolder()}` : permission,
    );
    const host = createHost(target, { functions: { give: [() => 1, { permission: 'inventory' }] } });
    const both = await permitted(target, grants, { host, id: 'both' });
    for (const [id, use] of [
      ['asks', await permitted(target, [], { asked, host, id: 'asks' })],
      ['granted', await permitted(target, grants, { asked: [], host, id: 'granted' })],
    ]) {
      for (const [permission, ...call] of uses) {
        const { code, message } = await failure(use(...call));
        expect([code, message]).toEqual([
          'PERMISSION_DENIED',
          expect.stringContaining(`config.toml, as permissions = ["${permission}"]`),
        ]);
        expect(message).toContain(`"${id}": { grants: ["${permission}`);
        await both(...call);
      }
    }
  });

  test('reads, writes and lists in a granted folder', async () => {
    const saves = join(temporaryFolder(), 'not/yet');
    const use = await permitted(target, [`fs.read:saves=${saves}`, `fs.write:saves=${saves}`]);
    expect(await use('fs.list', 'saves')).toEqual([]);
    await use('fs.write', 'saves/slot/1.json', 'é');
    await use('fs.write', 'saves/raw', new Uint8Array([255]));
    expect([
      await use('fs.list', 'saves'),
      await use('fs.readText', 'saves/slot/../slot/1.json'),
      await use('fs.read', 'saves/raw'),
    ]).toEqual([['raw', 'slot'], 'é', new Uint8Array([255])]);
    const missing = await failure(use('fs.read', 'saves/none'));
    expect([missing.code, missing.message.includes(saves)]).toEqual(['NOT_FOUND', false]);
  });

  test('fetches, reads its variables and learns of the system', async () => {
    vi.stubEnv('GAME_MODE', 'hard');
    const address = await serve(async (request, response) => {
      response.writeHead(201, { 'x-seen': `${request.method} ${request.headers['x-key']}` });
      request.pipe(response);
    });
    const use = await permitted(target, ['net:127.0.0.1', 'env:GAME_MODE', 'system']);
    expect(
      await use('fetch', `http://${address}/a`, { method: 'put', headers: { 'x-key': 'k' }, body: 'é' }),
    ).toMatchObject({ status: 201, ok: true, headers: { 'x-seen': 'PUT k' }, body: 'é' });
    expect([await use('env', 'GAME_MODE'), (await use('system')).platform]).toEqual(['hard', process.platform]);
    expect(await codeOf(use('env', 'PATH'))).toBe('PERMISSION_DENIED');
  });

  test('shares copies of values with other plugins', async () => {
    const host = createHost(target);
    const a = await permitted(target, ['shared'], { host, id: 'a' });
    const b = await permitted(target, ['shared'], { host, id: 'b' });
    const value = { hp: [1] };
    await a('shared.set', '__proto__', value);
    value.hp.push(2);
    (await b('shared.get', '__proto__')).hp.push(3);
    expect([
      await b('shared.get', '__proto__'),
      await b('shared.keys'),
      await b('shared.delete', '__proto__'),
      await a('shared.get', '__proto__'),
    ]).toEqual([{ hp: [1] }, ['__proto__'], true, undefined]);
  });

  test("cannot borrow its dependency's permission, but for what that chooses to do", async () => {
    vi.stubEnv('GAME_MODE', 'hard');
    const { load } = createHost(target, { plugins: { lib: { grants: ['env:GAME_MODE'] } } });
    const source = {
      lua: 'function mode() return api.env("GAME_MODE") end function ask() return api.plugin("lib").mode() end',
      js: 'export const mode = () => api.env("GAME_MODE"); export const ask = () => api.plugin("lib").mode();',
    };
    await load({ ...source, toml: 'permissions = ["env:GAME_MODE"]' }, 'lib');
    const app = await load({ ...source, toml: 'permissions = ["env:GAME_MODE"]\ndepends.lib = "1"' });
    expect([await app.callFunction('ask'), await codeOf(() => app.callFunction('mode'))]).toEqual([
      'hard',
      'PERMISSION_DENIED',
    ]);
  });
});

test('neither .. nor a link leads out of a granted folder', async () => {
  const root = writeFiles(temporaryFolder(), { 'secret.txt': 'secret', 'saves-old/a': '', 'saves/real.txt': 'real' });
  const saves = join(root, 'saves');
  for (const [to, link] of [
    ['..', 'up'],
    ['../secret.txt', 'file'],
    ['../new.txt', 'dangling'],
    ['real.txt', 'inner'],
  ])
    symlinkSync(to, join(saves, link));
  const use = await permitted(LUA, [`fs.read:saves=${saves}`, `fs.write:saves=${saves}`]);
  for (const path of [
    'saves/../secret.txt',
    'saves\\..\\secret.txt',
    'saves/../saves-old/a',
    'saves/up/secret.txt',
    'saves/up/new/x',
    'saves/file',
    'saves/dangling',
    join(root, 'secret.txt'),
    '../x',
    'other/x',
    'saves/a\0',
  ]) {
    for (const call of [
      ['fs.read', path],
      ['fs.list', path],
      ['fs.write', path, 'x'],
    ])
      expect(await codeOf(use(...call))).toBe('PERMISSION_DENIED');
  }
  expect([
    await use('fs.read', 'saves/inner'),
    readdirSync(root).sort(),
    readFileSync(join(root, 'secret.txt'), 'utf8'),
  ]).toEqual(['real', ['saves', 'saves-old', 'secret.txt'], 'secret']);
});

test('a write replaces the file whole, and a failed one leaves nothing', async () => {
  const saves = writeFiles(temporaryFolder(), { a: 'old' });
  mkdirSync(join(saves, 'folder'));
  const use = await permitted(LUA, [`fs.write:saves=${saves}`]);
  const before = statSync(join(saves, 'a')).ino;
  await use('fs.write', 'saves/a', 'new');
  for (const path of ['saves/folder', 'saves']) expect(await codeOf(use('fs.write', path, 'x'))).toBe('BAD_VALUE');
  expect([statSync(join(saves, 'a')).ino === before, readdirSync(saves).sort()]).toEqual([false, ['a', 'folder']]);
});

test('the shared store is bounded', async () => {
  const use = await permitted(LUA, ['shared']);
  const large = 'x'.repeat(9e6);
  await use('shared.set', 'a', large);
  await use('shared.set', 'a', large);
  expect(await codeOf(use('shared.set', 'b', large))).toBe('LIMIT_EXCEEDED');
  await use('shared.delete', 'a');
  await use('shared.set', 'b', large);
});

describe('fetch', () => {
  test('checks the host again at every redirect, and sends no credentials on', async () => {
    const seen = [];
    const other = await serve((request, response) =>
      response.end(`${seen.push([request.method, request.headers.authorization, request.headers['x-key']])}`),
    );
    const first = await serve((request, response) =>
      response
        .writeHead(302, { location: { '/': '/on', '/on': `http://${other}/` }[request.url] ?? request.url })
        .end(),
    );
    const options = { method: 'POST', body: 'x', headers: { authorization: 'secret', 'x-key': 'secret' } };
    const narrow = await permitted(LUA, [`net:${first}`]);
    expect(await failure(narrow('fetch', `http://${first}/`, options))).toMatchObject({
      code: 'PERMISSION_DENIED',
      message: expect.stringContaining(`net:${other}`),
    });
    expect(seen).toEqual([]);
    const wide = await permitted(LUA, [`net:${first}`, `net:${other}`]);
    expect([(await wide('fetch', `http://${first}/`, options)).url, seen]).toEqual([
      `http://${other}/`,
      [['GET', undefined, undefined]],
    ]);
    expect((await failure(wide('fetch', `http://${first}/circle`))).message).toContain('more than 5 redirects');
  });

  test('is bounded in size and time, and the plugin goes on', async () => {
    const address = await serve((request, response) =>
      request.url === '/large' ? response.end(Buffer.alloc(17 * 2 ** 20)) : response.write('.'),
    );
    expect(await codeOf((await permitted(LUA, [`net:${address}`]))('fetch', `http://${address}/large`))).toBe(
      'LIMIT_EXCEEDED',
    );
    const deadlines = steadyDeadlines({ isHeld: true });
    const use = await permitted(LUA, [`net:${address}`], { limits: { timeoutMs: 1000 } });
    deadlines.release();
    expect(await codeOf(use('fetch', `http://${address}/slow`))).toBe('FETCH_FAILED');
    for (const call of [
      ['data:,x'],
      [`http://user:pass@${address}/`],
      [`http://${address}/`, { headers: { host: 'other' } }],
      [`http://${address}/`, { headers: { a: 'b\r\nc: d' } }],
    ]) {
      expect(await codeOf(use('fetch', ...call))).toBe('BAD_VALUE');
    }
  });
});
