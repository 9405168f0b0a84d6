import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { createHost, JS } from '../support/host.js';
import { serve } from '../support/servers.js';

async function pluginFetch() {
  const { load } = createHost(JS, { plugins: { app: { grants: ['net:127.0.0.1'] } } });
  const js = 'export const get = (url, options) => api.fetch(url, options);';
  const plugin = await load({ js, toml: 'permissions = ["net:127.0.0.1"]' }, 'app');
  return (...args) => plugin.callFunctionAsync('get', args);
}

test('an unknown option is warned of once', async () => {
  const { url } = await serve((_, response) => response.end());
  const { load, messages } = createHost(JS, { plugins: { app: { grants: ['net:127.0.0.1'] } } });
  const js = 'export const get = (url) => api.fetch(url, { mehtod: "POST" });';
  const plugin = await load({ js, toml: 'permissions = ["net:127.0.0.1"]' }, 'app');
  for (let round = 0; round < 2; round++) await plugin.callFunctionAsync('get', [url]);
  expect(messages('warn')).toEqual([expect.stringContaining('"method"')]);
});

const echo = async (request, response) =>
  response.end(JSON.stringify({ ...request.headers, method: request.method, body: await text(request) }));

test("reads an answer as the platform's fetch does", async () => {
  const { url } = await serve((request, response) => {
    if (request.url === '/') response.writeHead(302, { location: Buffer.from('/café').toString('latin1') }).end();
    else response.writeHead(200, { 'set-cookie': ['a=1', 'b=2'] }).end('\ufeff{}');
  });
  const ours = await (await pluginFetch())(url, { body: null });
  const theirs = await fetch(url, { body: null });
  expect([...(await (await pluginFetch())(url, { bytes: true })).body]).toEqual([...Buffer.from('\ufeff{}')]);
  expect([ours.url, ours.headers['set-cookie'], ours.body]).toEqual([`${url}/caf%C3%A9`, 'a=1, b=2', '{}']);
  expect([ours.headers['set-cookie'], ours.body]).toEqual([theirs.headers.get('set-cookie'), await theirs.text()]);
});

test('a redirect drops the headers of a body only with the body, and keeps the conditions of a request', async () => {
  const other = await serve(echo);
  const first = await serve((request, response) => {
    const [, status, isAway] = request.url.split('/');
    if (status === 'echo') echo(request, response);
    else response.writeHead(Number(status), { location: isAway ? other.url : '/echo' }).end();
  });
  const ofBody = { 'content-type': 'a/b', 'content-language': 'en', 'content-encoding': 'identity' };
  const conditions = { range: 'bytes=5-', 'if-range': '"a"', 'if-match': '"a"' };
  const headers = { ...ofBody, ...conditions, 'content-location': '/a' };
  const get = await pluginFetch();
  const seen = async (path) => JSON.parse((await get(first.url + path, { method: 'POST', headers, body: 'x' })).body);
  for (const path of ['/301', '/302', '/303', '/303/away']) {
    const request = await seen(path);
    expect(request).toMatchObject({ ...conditions, method: 'GET', body: '' });
    expect(Object.keys(request).filter((name) => name.startsWith('content-'))).toEqual([]);
  }
  expect(await seen('/307/away')).toMatchObject({ ...ofBody, ...conditions, method: 'POST', body: 'x' });
});
