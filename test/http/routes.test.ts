import { once } from 'node:events';
import { createServer } from 'node:http';
import { getRequestListener } from '@hono/node-server';
import { Validator } from '@seriousme/openapi-schema-validator';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { createHandler, openApi } from 'plugbay/http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { steadyDeadlines } from '../support/clocks.js';
import { codeOf, createHost, failure, JS, LUA, sleep, TARGETS, WORKERS } from '../support/host.js';
import { createWorld } from '../support/world.js';

const ITEM = {
  type: 'object',
  required: ['name'],
  properties: { name: { type: 'string' }, count: { type: 'integer', default: 1 } },
};
const ROUTES = [
  {
    path: '/items/{id}',
    handler: 'echo',
    params: { properties: { id: { type: 'integer' } } },
    query: { properties: { tag: { type: 'array' }, page: { type: 'integer', default: 1 } } },
  },
  { path: '/items/new', handler: 'plain' },
  { method: 'put', path: '/items/:name', handler: 'echo', body: ITEM, status: 201 },
  { method: 'POST', path: '/', handler: 'echo' },
  { method: 'POST', path: '/obey', handler: 'obey' },
  { method: 'POST', path: '/typed', handler: 'obey', response: ITEM },
  { path: '/fail', handler: 'fail' },
  { path: '/spin', handler: 'spin' },
];
const PLUGIN = {
  lua: `for _, route in ipairs(api.config.routes) do api.contribute("routes", route) end
    function echo(request) return { body = request } end function plain() return { body = "é" } end function obey(request) return request.body end
    function fail() error("secret detail") end function spin() while true do end end`,
  js: `export function onLoad(api) { for (const route of api.config.routes) api.contribute("routes", route); }
    export const echo = (body) => ({ body }); export const plain = () => ({ body: "é" }); export const obey = ({ body }) => body;
    export function fail() { throw new Error("secret detail"); } export function spin() { for (;;); }`,
};

async function site(target = LUA, { routes = ROUTES, limits, ...options } = {}) {
  const host = createHost(target, { limits });
  const errors = [];
  const handler = createHandler(host.loader, { onError: (error) => errors.push(error), ...options });
  const add = (id, own = routes, more = {}) => {
    host.loader.configurePlugin(id, { config: { routes: own } });
    return host.load({ ...PLUGIN, ...more }, id);
  };
  await add('shop');
  const ask = (path, init) => handler(new Request(`http://app.test${path}`, init));
  const send = (path, body, method = 'POST') =>
    ask(path, {
      method,
      headers: { 'content-type': 'application/json' },
      body: typeof body === 'string' ? body : JSON.stringify(body),
    });
  return { ...host, handler, errors, add, ask, send };
}

describe.each([...TARGETS, WORKERS[0]])('$name', (target) => {
  test('gets typed parameters, a query and a body, and answers', async () => {
    const { ask, send } = await site(target);
    expect(await (await ask('/api/shop/items/7/?tag=a&x=1&x=2', { headers: { accept: 'a/b' } })).json()).toEqual({
      method: 'GET',
      path: '/items/7',
      params: { id: 7 },
      query: { tag: ['a'], x: ['1', '2'], page: 1 },
      headers: { accept: 'a/b' },
    });
    const created = await send('/api/shop/items/%C3%A9%2Fx', { name: 'axe' }, 'PUT');
    expect([created.status, await created.json()]).toMatchObject([
      201,
      { params: { name: 'é/x' }, body: { name: 'axe', count: 1 } },
    ]);
    const text = await ask('/api/shop/items/new');
    expect([text.headers.get('content-type'), await text.text()]).toEqual(['text/plain; charset=utf-8', 'é']);
    expect((await (await ask('/api/shop', { method: 'POST', body: 'raw' })).json()).body).toBe('raw');
    expect((await ask('/api/shop/obey', { method: 'POST' })).status).toBe(204);
    expect(await (await ask('/api/shop/items/new', { method: 'HEAD' })).text()).toBe('');
  });

  test('fails with a 500 that tells the client nothing, and the host everything', async () => {
    const { ask, errors } = await site(target);
    const response = await ask('/api/shop/fail');
    expect(await response.json()).toEqual({
      title: 'Internal Server Error',
      status: 500,
      detail: 'The plugin failed to answer.',
    });
    expect(errors).toMatchObject([
      { message: expect.stringContaining('secret detail'), guestStack: expect.stringContaining('main.') },
    ]);
  });

  test('a reload with a misspelt handler or a route twice is refused, and the old routes serve', async () => {
    const { ask, loader } = await site(target);
    const cases = [
      [[{ path: '/a', handler: 'plane' }], 'the handler of GET /a is "plane"'],
      [['/{a}', '/:b'].map((path) => ({ path, handler: 'plain' })), 'GET /:b would never be reached'],
    ];
    for (const [routes, message] of cases) {
      loader.configurePlugin('shop', { config: { routes } });
      expect((await failure(loader.reloadPlugin('shop'))).message).toContain(message);
      expect((await ask('/api/shop/items/new')).status).toBe(200);
    }
  });
});

test("a client's mistakes are 4xx, and reach no plugin", async () => {
  const { ask, send, loader } = await site();
  const put = (body) => send('/api/shop/items/a', body, 'PUT');
  const endless = new ReadableStream({ pull: (control) => control.enqueue(new Uint8Array(65_536)) });
  const cases = [
    [400, /params\.id must be integer/, ask('/api/shop/items/x')],
    [400, /query\.page must be integer/, ask('/api/shop/items/1?page=x')],
    ...['Infinity', '-Infinity', '1e999', '%20', '0x10', '9007199254740993'].flatMap((text) => [
      [400, /params\.id must be/, ask(`/api/shop/items/${text}`)],
      [400, /query\.page must be/, ask(`/api/shop/items/1?page=${text}`)],
    ]),
    [400, /UTF-8/, ask('/api/shop/items/%ff')],
    [400, /body must have required property 'name'/, put({})],
    [400, /not JSON/, put('{')],
    [400, /missing/, put('')],
    [400, /surrogate/, put('{"name":"a","\\ud800":1}')],
    [400, /nested/, put(`${'['.repeat(100_000)}${']'.repeat(100_000)}`)],
    [413, /too many values/, put(`[${'{},'.repeat(300_000)}1]`)],
    [413, /larger than/, put({ name: 'x'.repeat(2 ** 20) })],
    [413, /larger than/, ask('/api/shop', { method: 'POST', body: endless, duplex: 'half' })],
    [415, /must be JSON/, ask('/api/shop/items/a', { method: 'PUT', body: '{"name":"a"}' })],
    [405, /GET, HEAD, PUT/, ask('/api/shop/items/1', { method: 'DELETE' })],
    ...[
      '/api/shop/none',
      '/api/none/fail',
      '/api/__proto__/fail',
      '/apishop/fail',
      '/api/shop//fail',
      '/api/shop%2Ffail',
    ].map((path) => [404, /no such/, ask(path)]),
  ];
  for (const [status, detail, response] of cases)
    expect(await (await response).json()).toMatchObject({ status, detail: expect.stringMatching(detail) });
  expect(loader.getPlugin('shop').stats().calls).toBe(0);
});

test('numbers in a query are read as they are written, in lists too', async () => {
  const query = { properties: { n: { type: 'array', items: { type: 'number', maximum: 1e30 } } } };
  const { ask } = await site(JS, { routes: [{ path: '/', handler: 'echo', query }] });
  expect((await (await ask('/api/shop?n=-1.5&n=.5&n=1e21&n=007')).json()).query.n).toEqual([-1.5, 0.5, 1e21, 7]);
  expect((await ask('/api/shop?n=1&n=Infinity')).status).toBe(400);
});

test("Lua's empty tables are maps where a schema says so, in defaults and in answers", async () => {
  const { send, add } = await site();
  await add('empty', [], {
    lua: `local map = { type = "object" }
      api.contribute("routes", { method = "POST", path = "/", handler = "answer",
        body = { properties = { given = { type = "object", default = {} } } },
        response = { ["$defs"] = { map = map }, additionalProperties = map,
          properties = { list = { type = "array" }, maps = { items = { ["$ref"] = "#/$defs/map" } } } } })
      function answer(request) return { body = { given = request.body.given, other = {}, list = {}, maps = { {} } } } end`,
  });
  expect(await (await send('/api/empty', {})).json()).toEqual({ given: {}, other: {}, list: [], maps: [{}] });
});

test('takes any valid schema, and describes the parameters that it includes', async () => {
  const query = {
    default: {},
    'x-note': 1,
    $defs: {
      paging: { required: ['page'], properties: { page: { $ref: '#/$defs/count' } } },
      count: { type: 'integer' },
    },
    allOf: [{ $ref: '#/$defs/paging' }, { properties: { tag: { anyOf: [{ properties: { a: { default: 1 } } }] } } }],
  };
  const { loader } = await site(JS, { routes: [{ path: '/', handler: 'echo', query }] });
  const validator = new Validator();
  expect(await validator.validate(openApi(loader))).toEqual({ valid: true });
  expect(validator.resolveRefs().paths['/api/shop/'].get).toMatchObject({
    parameters: [
      { name: 'tag', required: false },
      { name: 'page', required: true, schema: { type: 'integer' } },
    ],
    responses: { 200: { content: { '*/*': {} } } },
  });
});

test("the host's mistakes say what is wanted", async () => {
  const { loader, load } = createHost();
  expect((await failure(load({ lua: 'api.contribute("routes", {})' }))).message).toContain('createHandler');
  for (const [args, remedy] of [
    [[], 'Pass a SimpleLoader'],
    [[loader, null], 'options as an object'],
    [[loader, { maxBodyBytes: '1mb' }], 'Pass a number of bytes'],
    [[loader, { sharedHeaders: 'cookie' }], 'Pass a list of header names'],
  ])
    expect((await failure(() => createHandler(...args))).message).toContain(remedy);
  expect(await codeOf(() => openApi())).toBe('BAD_CONFIG');
  expect((await (await site(LUA, { sharedHeaders() {} })).ask('/api/shop/items/new')).status).toBe(200);
  const withFunction = load({ lua: 'api.contribute("routes", { path = "/", handler = print })' }, 'other');
  expect((await failure(withFunction)).message).toContain('For a handler, pass its name');
});

test("an extension point's check fails a load after onLoad, and the plugin is unloaded", async () => {
  const { loader, load, messages } = createHost();
  const check = (items, functions) => {
    throw new Error(`${items} and ${functions}`);
  };
  loader.context((context) => context.registerExtensionPoint('menu', { check }));
  const lua =
    'function open() end function on_load() api.contribute("menu", 7) end function on_unload() print("bye") end';
  expect(await failure(load({ lua }))).toMatchObject({
    code: 'BAD_VALUE',
    message: expect.stringContaining('7 and open'),
  });
  expect([messages('info'), loader.extensions('menu')]).toEqual([['bye'], []]);
});

test('a runaway is a 504, then a 503, and other plugins go on', async () => {
  steadyDeadlines();
  const { ask, add } = await site(LUA, { limits: { timeoutMs: 1000 } });
  await add('other');
  const statuses = [];
  for (const path of ['shop/spin', 'shop/items/1', 'other/items/1']) statuses.push((await ask(`/api/${path}`)).status);
  expect(statuses).toEqual([504, 503, 200]);
});

test("a plugin's pattern cannot hang the host", async () => {
  const query = { properties: { q: { type: 'string', pattern: '^(a+)+$' } } };
  const { ask, errors } = await site(LUA, { routes: [{ path: '/', handler: 'echo', query }] });
  expect([(await ask(`/api/shop?q=${'a'.repeat(60)}!`)).status, errors[0].message]).toEqual([
    500,
    expect.stringContaining('Simplify'),
  ]);
  expect((await ask('/api/shop?q=aa')).status).toBe(200);
});

test('an answer that would break a header, leave the prefix or break its schema is a 500', async () => {
  const { send, errors } = await site(JS);
  const answers = [
    { data: 1 },
    { status: 101 },
    { headers: { etag: 'a\r\nset-cookie: x=1' } },
    { headers: { etag: 'é' } },
    { headers: { etag: 'x'.repeat(9000) } },
    ...[
      'Set-Cookie',
      'content-length',
      'content-security-policy',
      'access-control-allow-origin',
      'x-accel-redirect',
      'a b',
    ].map((name) => ({ headers: { [name]: '1' } })),
    ...[
      '../other/x',
      '/api/shopping',
      '//elsewhere.test/api/shop/',
      '\\\\elsewhere.test',
      '%2e%2e/other',
      '..%2fother',
    ].map((location) => ({ status: 307, headers: { location } })),
  ];
  for (const answer of answers) expect((await send('/api/shop/obey', answer)).status, JSON.stringify(answer)).toBe(500);
  expect((await send('/api/shop/typed', { body: { name: 1 } })).status).toBe(500);
  expect(errors.filter(({ message }) => message.startsWith('shop-v1.0.0.js failed in POST /'))).toHaveLength(
    answers.length + 1,
  );
  expect((await send('/api/shop/typed', { status: 404, body: 'none' })).status).toBe(404);
  const page = await send('/api/shop/obey', {
    status: 303,
    headers: { Location: 'items/1?a', 'content-type': 'text/html' },
    body: '<script>',
  });
  expect(Object.fromEntries(page.headers)).toEqual({
    location: '/api/shop/items/1?a',
    'content-type': 'text/html',
    'content-security-policy': "sandbox; default-src 'none'",
    'x-content-type-options': 'nosniff',
  });
});

test("the host's cookies and credentials reach a plugin only if the host says so", async () => {
  const sharedHeaders = (plugin) => (plugin.info.bundle.id === 'login' ? ['Cookie', 'set-cookie'] : []);
  const { ask, send, add } = await site(LUA, {
    sharedHeaders,
    context: async ({ headers }) => ({ isAdmin: headers.has('authorization') }),
  });
  await add('login');
  const headers = {
    cookie: 'session=1',
    authorization: 'Bearer x',
    'x-api-key': 'k',
    referer: 'http://app.test/?token=1',
  };
  const seen = async (id) => (await ask(`/api/${id}/items/1`, { headers })).json();
  expect([(await seen('shop')).headers, (await seen('login')).headers, (await seen('shop')).context]).toEqual([
    {},
    { cookie: 'session=1' },
    { isAdmin: true },
  ]);
  expect((await send('/api/login/obey', { headers: { 'set-cookie': ['a=1', 'b=2'] } })).headers.getSetCookie()).toEqual(
    ['a=1', 'b=2'],
  );
});

test.each([
  [{ path: '/../other/x' }, 'path must be'],
  [{ path: 'x' }, 'path must be'],
  [{ path: '/{a}/{a}' }, 'path must be'],
  [{ path: '/%2e%2e' }, 'path must be'],
  [{ method: 'TRACE' }, 'method must be'],
  [{ handler: 1 }, 'name of a function'],
  [{ handler: 'onLoad' }, 'no such function'],
  [{ querry: {} }, 'no key "querry"'],
  [{ query: { type: 'thing' } }, 'query schema of / is wrong'],
  [{ query: { requird: [] } }, 'unknown keyword'],
  [{ params: { properties: { id: {} } } }, 'no parameter "id"'],
  [{ response: { $ref: 'http://app.test/x' } }, 'must start with'],
  [{ response: { $ref: '#/components/schemas/other' } }, "can't resolve"],
  [{ response: { items: { $id: 'x' } } }, '$id cannot'],
  [{ response: { default: { $ref: 'http://app.test/x' } } }, 'holds a $ref'],
])('refuses the route %j when it is contributed', async (change, message) => {
  expect((await failure(site(JS, { routes: [{ path: '/', handler: 'echo', ...change }] }))).message).toContain(message);
});

test("routes follow load, reload and unload, and the newest version's are served", async () => {
  const { ask, loader, add } = await site(LUA, { basePath: '/mods/', routes: [{ path: '/one', handler: 'plain' }] });
  const served = async () => {
    const statuses = await Promise.all(['one', 'two'].map(async (path) => (await ask(`/mods/shop/${path}`)).status));
    return [statuses, Object.keys(openApi(loader, { basePath: '/mods' }).paths)];
  };
  await add('shop', [{ path: '/two', handler: 'plain' }], { version: '2.0.0' });
  expect(await served()).toEqual([[404, 200], ['/mods/shop/two']]);
  expect(['shop', 'other'].map((id) => loader.extensions('routes', id).map(({ item }) => item.path))).toEqual([
    ['/two', '/one'],
    [],
  ]);
  await loader.unloadPlugin('shop', '2.0.0');
  expect(await served()).toEqual([[200, 404], ['/mods/shop/one']]);
  await loader.reloadPlugin('shop', { version: '1.0.0' });
  expect(await served()).toEqual([[404, 200], ['/mods/shop/two']]);
  await loader.unloadPlugin('shop', '1.0.0');
  expect(await served()).toEqual([[404, 404], []]);
  expect(await codeOf(() => createHandler(loader, { maxBody: 1 }))).toBe('BAD_CONFIG');
});

test('the merged document is valid OpenAPI 3.1, in which each reference stays with its plugin', async () => {
  const { loader, add } = await site();
  const tree = (type) => ({
    $defs: { leaf: { type } },
    properties: { description: { $ref: '#/$defs/leaf' }, kids: { items: { $ref: '#' } } },
  });
  for (const [id, type] of [
    ['my tree', 'string'],
    ['my_tree', 'integer'],
  ])
    await add(
      id,
      [{ method: 'POST', path: '/é', handler: 'echo', body: tree(type), description: '<img src=x> [a](b)' }],
      { toml: 'description = "*Trees*"' },
    );
  await add('bare', [], {
    lua: 'api.contribute("routes", { path = "/", handler = "x", query = { properties = {} }, response = {} }) function x() end',
  });
  const document = openApi(loader, { title: 'Shop' });
  const validator = new Validator();
  expect([await validator.validate(structuredClone(document)), validator.version]).toEqual([{ valid: true }, '3.1']);
  const { paths } = validator.resolveRefs();
  const leaf = (id) =>
    paths[`/api/${id}/%C3%A9`].post.requestBody.content['application/json'].schema.properties.description.type;
  expect([leaf('my%20tree'), leaf('my_tree')]).toEqual(['string', 'integer']);
  expect(document.paths['/api/shop/items/{id}']).toMatchObject({
    get: {
      parameters: [{ name: 'id', in: 'path', schema: { type: 'integer' } }, expect.anything(), expect.anything()],
    },
    put: { parameters: [{ name: 'id' }], responses: { 201: {} } },
  });
  const operations = Object.values(document.paths).flatMap(Object.values);
  expect(new Set(operations.map(({ operationId }) => operationId)).size).toBe(ROUTES.length + 3);
  expect(document.paths['/api/my_tree/%C3%A9'].post.description).toBe('&#60;img src=x&#62; &#91;a&#93;(b)');
  expect(document.tags).toContainEqual({ name: 'my_tree', description: '&#42;Trees&#42;' });
});

async function listen(listener) {
  // On a busy machine, the server's timer could close an idle connection just as a client uses it again.
  const server = createServer({ keepAliveTimeout: 0 }, listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

test.each([
  ['node:http', (handler) => listen(getRequestListener(handler, { overrideGlobalObjects: false }))],
  [
    'Hono',
    (handler) =>
      listen(
        getRequestListener(new Hono().all('/api/*', (c) => handler(c.req.raw)).fetch, { overrideGlobalObjects: false }),
      ),
  ],
  [
    'Fastify',
    (handler) => {
      const app = Fastify({ forceCloseConnections: true });
      const listener = getRequestListener(handler, { overrideGlobalObjects: false });
      app.all('/api/*', { onRequest: (request, reply) => listener(request.raw, reply.hijack().raw) }, () => {});
      onTestFinished(() => app.close());
      return app.listen({ host: '127.0.0.1', port: 0 });
    },
  ],
])('mounts in %s', async (_, mount) => {
  const url = await mount((await site(LUA, { maxBodyBytes: 100 })).handler);
  const put = (name) =>
    fetch(`${url}/api/shop/items/a`, {
      method: 'PUT',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ name }),
    });
  expect((await (await put('axe')).json()).body).toEqual({ name: 'axe', count: 1 });
  expect((await put('x'.repeat(200))).status).toBe(413);
});

test.each([LUA, JS, WORKERS[0]])('under load, reloads of $name fail no request and lose no count', async (target) => {
  const { loader, write } = createHost(target);
  const url = await listen(getRequestListener(createHandler(loader), { overrideGlobalObjects: false }));
  // Each version renames its handler, and every other one has hooks that wait.
  const version = (n) =>
    write('count', {
      lua: `local count function on_load(_, state) ${n % 2 ? 'sleep(2)' : ''} count = state or 0 api.contribute("routes", { method = "POST", path = "/", handler = "add${n}" }) end
        function on_save() return count end function add${n}() sleep(1) count = count + 1 return { body = count } end`,
      js: `let count; export ${n % 2 ? 'async' : ''} function onLoad(_, state) { ${n % 2 ? 'await sleep(2);' : ''} count = state ?? 0; api.contribute("routes", { method: "POST", path: "/", handler: "add${n}" }); }
        export const onSave = () => count; export async function add${n}() { await sleep(1); return { body: ++count }; }`,
    });
  await loader.loadPluginNow(version(0));
  const answers = [];
  let isDone = false;
  const clients = Array.from({ length: 8 }, async (_, client) => {
    for (let sent = 0; sent < 20_000 && !isDone; sent++) {
      answers.push(await (await fetch(`${url}/api/count`, { method: 'POST', body: 'x' })).json());
      // Without pauses, the clients would starve the reloads. The first takes none, so a request is always under way.
      if (client > 0) await sleep(client * 10);
    }
  });
  for (let n = 1; n <= (target.isolation ? 12 : 50); n++) {
    for (const before = answers.length; answers.length === before; ) await sleep(1);
    await loader.reloadPlugin('count', { path: version(n) });
  }
  isDone = true;
  await Promise.all(clients);
  expect(answers.sort((a, b) => a - b)).toEqual(answers.map((_, index) => index + 1));
});

test("a route neither publishes one of the host's objects, nor waits without a deadline", async () => {
  steadyDeadlines();
  const world = createWorld(LUA, undefined, { limits: { timeoutMs: 200 } });
  const errors = [];
  const handler = createHandler(world.loader, { onError: ({ code }) => errors.push(code) });
  await world.load({
    lua: `for _, name in ipairs({ "leak", "nap" }) do api.contribute("routes", { path = "/" .. name, handler = name }) end
      print(pcall(api.contribute, "routes", { path = "/", handler = "leak", response = { example = world.spawn("orc") } }))
      function leak() return { body = { world.spawn("orc") } } end function nap() api.sleep(60000) end`,
  });
  for (const path of ['leak', 'nap']) await handler(new Request(`http://app.test/api/test/${path}`));
  expect([errors, world.messages()[0]]).toEqual([
    ['BAD_VALUE', 'TIMEOUT'],
    expect.stringMatching(/^false.*instance of Entity/),
  ]);
});
