import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text as readText } from 'node:stream/consumers';
import { build } from 'esbuild';
import fc from 'fast-check';
import { conformanceSuite } from 'plugbay/testing';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import RUNAWAYS from '../sandbox/runaways.json' with { type: 'json' };
import { ISOLATING_HEADERS, OPENERS, STRICT_POLICY, serveSite, WORKER_POLICY } from '../support/browsers.js';
import { lacks, ROOT } from '../support/command.js';
import { WASM, wasm } from '../support/conformance-wasm.js';
import { PORTABLE_GLOBALS } from '../support/portable-globals.js';

import { makeZip } from '../support/zip.js';
import { BAD_ENTRIES, ENTRIES, ODD_ZIPS } from '../support/zip-cases.js';
import * as onNode from './in-browser/scenarios.js';

const SCENARIOS = { ...onNode };
const FIXTURES = join(ROOT, 'test/fixtures');
const fixture = (path) => ({ name: path.split('/').at(-1), bytes: readFileSync(join(FIXTURES, path)) });
const lua = (code, files = {}, id = 'a') => ({ name: `${id}-v1.0.0.lua`, files: { 'main.lua': code, ...files } });
const js = (code, files = {}, id = 'b') => ({ name: `${id}-v1.0.0.js`, files: { 'main.js': code, ...files } });

/** The conformance suite is bundled from its source, to run against the browser's build. */
async function pageScript() {
  const folder = join(ROOT, 'test/anywhere/in-browser');
  const swap = (it) => {
    it.onResolve({ filter: /^node:/ }, () => ({ path: join(folder, 'node-stand-ins.js') }));
    it.onResolve({ filter: /^\.\.\/index\.js$/ }, () => ({ path: join(ROOT, 'dist/browser/index.js') }));
    it.onResolve({ filter: /\/contract\/options\.js$/ }, () => ({ path: 'options', namespace: 'stub' }));
    it.onLoad({ filter: /./, namespace: 'stub' }, () => ({
      contents: 'export function checkOptions() {} export const POSITIVE = [];',
    }));
  };
  const options = { bundle: true, write: false, format: 'esm', plugins: [{ name: 'swap', setup: swap }] };
  return (await build({ entryPoints: [join(folder, 'page.js')], ...options })).outputFiles[0].text;
}

describe.each([
  ['Chromium', 'chromium', ''],
  ['a web worker in Chromium', 'chromium', '?worker'],
  ['Firefox', 'firefox-esr', ''],
])('in %s', (place, program, query) => {
  describe.skipIf(lacks(program))('plugbay', { tags: 'system', timeout: 300_000 }, () => {
    let [site, end, waiting, answered] = [];
    const nextResult = () => new Promise((resolve) => (answered = resolve));
    const inBrowser = (name, input) => {
      waiting.end(onNode.toText([name, input]));
      return nextResult();
    };
    /** Gives what Node gives, once the browser has given the same. */
    async function inBoth(name, input) {
      const there = await inBrowser(name, input);
      const here = onNode.fromText(onNode.toText(await SCENARIOS[name](input)));
      expect(there).toEqual(here);
      return here;
    }

    beforeAll(async () => {
      const script = await pageScript();
      const html = { 'content-type': 'text/html', 'set-cookie': 'user=1' };
      const policy = { 'content-security-policy': STRICT_POLICY };
      const isolated = { ...ISOLATING_HEADERS, 'content-security-policy': WORKER_POLICY };
      const page = '<!doctype html><script type="module" src="page.js"></script>';
      const ROUTES = {
        '/': (_, response) => response.writeHead(200, { ...html, ...policy }).end(page),
        '/isolated': (_, response) => response.writeHead(200, { ...html, ...isolated }).end(page),
        '/no-blobs': (_, response) => response.writeHead(200, { ...html, ...isolated, ...policy }).end(page),
        '/page.js': (_, response) =>
          response.writeHead(200, { 'content-type': 'text/javascript', ...policy }).end(script),
        '/txt.js': (_, response) =>
          response
            .writeHead(200, { 'content-type': 'text/javascript' })
            .end(
              'export default { loadPlugin: ({ files }) => ({ functions: { get: () => files.readText("main.txt") } }) };',
            ),
        '/front-v1.0.0.lua': (_, response) => response.writeHead(200, html).end('<!DOCTYPE html>'),
        '/broken-v1.0.0.lua': (_, response) => response.writeHead(500).end(),
        '/cookie': (request, response) => response.end(`cookie: ${request.headers.cookie}`),
        '/moved': (_, response) => response.writeHead(302, { location: '/cookie' }).end(),
        '/next': async (request, response) => {
          const result = onNode.fromText(await readText(request));
          waiting = response;
          answered(result);
        },
      };
      const handle = (request, response) => {
        const route = ROUTES[request.url.split('?')[0]];
        route?.(request, response);
        return route;
      };
      site = await serveSite(FIXTURES, { handle });
      const isReady = nextResult();
      end = await OPENERS[program](site.url + query);
      await isReady;
    }, 200_000);
    afterAll(async () => {
      await end?.();
      await site?.close();
    });

    // First, since a parser that an earlier plugin has needed stays downloaded.
    test('fetches the parser for a CommonJS module whose name has no ending', async () => {
      const bundles = [js('import three from "three"; export const get = () => three;')];
      expect(await inBoth('calls', [{ bundles, options: { modules: { three: 'module.exports = 3;' } } }])).toEqual([
        { value: 3 },
      ]);
    });

    test.each([
      ['lua54', { optsIn: 'border', richValues: 'plain' }],
      [
        'fengari',
        { optsIn: 'border', richValues: 'plain', values: ['nothing', 'numbers', 'strings', 'bytes', 'lists', 'maps'] },
      ],
      ['js', { optsIn: 'border' }],
      ['wasm', { values: ['bytes'] }],
    ])('passes the conformance suite with %s, but for the cases that need a folder', async (engine, options) => {
      const constants = {};
      const sources = { ...WASM, constant: (text) => (constants[text] = WASM.constant(text)) };
      // The page has no assembler. A run on Node shows which modules it will ask for.
      if (engine === 'wasm')
        for (const { run } of conformanceSuite({ ...options, sources, manager: () => onNode.managerFor(engine) }))
          await run();
      const outcomes = Object.entries(await inBrowser('conformance', { engine, sources, constants, ...options }));
      expect(outcomes.length).toBeGreaterThan(10);
      expect(outcomes.filter(([, outcome]) => outcome !== 'passed').map(([, outcome]) => outcome)).toEqual(
        Array(2).fill('Error: needs a folder'),
      );
    });

    test.each(['lua54', 'fengari', 'js'])('stops every runaway in %s', async (engine) => {
      const toml = { 'config.toml': 'optional_depends.none = "1"' };
      const cases = RUNAWAYS.filter(
        (each) => each[engine === 'js' ? 'js' : 'lua'] && !(engine === 'fengari' && each.beyondHooks),
      ).map((each) => ({
        name: each.name,
        bundle:
          engine === 'js'
            ? js(`export function run() { ${each.js} }`, { ...toml, ...each.files }, 'test')
            : lua(`function run() ${each.lua} end`, { ...toml, ...each.files }, 'test'),
      }));
      expect(await inBrowser('runaways', { engine: engine === 'js' ? undefined : engine, cases })).toEqual(
        cases.map(({ name }) => [name, 'TIMEOUT', 'failed', 1]),
      );
    });

    test('reads and refuses the same zips as Node, in the same words', async () => {
      const made = [
        ...ODD_ZIPS.map(([, zip]) => zip),
        ...BAD_ENTRIES.map(([, entries]) => makeZip([...ENTRIES, ...entries])),
      ];
      const bundles = [
        ...readdirSync(join(FIXTURES, 'zips')).flatMap((name) => (name === 'README.md' ? [] : fixture(`zips/${name}`))),
        ...[...made, makeZip(ENTRIES, { count: 100_001 })].map((bytes) => ({ name: 'a-v1.0.0.lua.zip', bytes })),
      ];
      const outcomes = await inBoth(
        'calls',
        bundles.map((bundle) => ({ bundles: [bundle], name: 'answer' })),
      );
      expect(new Set(outcomes.map(({ value, code }) => value ?? code))).toEqual(
        new Set(['héllo Zoë', 'BAD_ARCHIVE', 'LIMIT_EXCEEDED']),
      );
    });

    test('agrees with Node on damaged zips', async () => {
      const originals = ['flat', 'zip64', 'streamed'].map((name) => fixture(`zips/${name}-v1.0.0.lua.zip`).bytes);
      const damage = fc.tuple(
        fc.constantFrom(...originals),
        fc.array(fc.tuple(fc.nat(), fc.constantFrom(0, 1, 0x7f, 0x80, 0xff)), { minLength: 1, maxLength: 3 }),
      );
      const zips = fc
        .sample(damage, { seed: 3, numRuns: 600 })
        .map(([original, changes]) =>
          changes.reduce((zip, [at, byte]) => zip.with(at % zip.length, byte), new Uint8Array(original)),
        );
      expect(await inBoth('fileLists', zips)).toContain('BAD_ARCHIVE');
    });

    test('checks signatures and pins as Node does', async () => {
      const signed = fixture('formats/hello-v0.1.0.lua.zip');
      const key = (name) => fixture(`formats/${name}.pub`).bytes.toString();
      const cases = [
        [signed, { trustedKeys: [key('author')] }],
        [signed, { trustedKeys: [key('several')] }],
        [{ ...signed, name: 'other-v0.1.0.lua.zip' }, { trustedKeys: [key('author')] }],
        [signed, { trustedKeys: [key('author').replace('MCow', '')] }],
        [signed, { plugins: { hello: { sha256: '0'.repeat(64) } } }],
      ];
      const outcomes = await inBoth(
        'calls',
        cases.map(([bundle, options]) => ({ bundles: [bundle], name: 'main', options })),
      );
      expect(outcomes.map(({ code }) => code)).toEqual([
        undefined,
        'BAD_SIGNATURE',
        'BAD_SIGNATURE',
        'BAD_CONFIG',
        'FETCH_FAILED',
      ]);
    });

    test('opens, plans and saves mods as Node does', async () => {
      const schema = { 'config.toml': 'config.properties.size.default = 3' };
      const bundles = [
        lua('', schema),
        js('', { 'config.toml': 'main = "a.ts"', 'a.ts': '\nthrow new Error("no" as string);' }),
        lua('', { 'config.toml': 'config.required = ["size"]' }, 'c'),
        { name: 'd-v1.0.0.data.zip', bytes: makeZip([['art/a.txt', 'art']]) },
      ];
      expect(await inBoth('manageMods', bundles)).toMatchObject({
        order: ['a', 'b', 'd'],
        details: [{ issues: [{ path: ['size'], message: 'is required' }] }],
        locations: [2],
        art: 'art',
        saved: [{ id: 'a', config: { size: 3 }, digest: expect.stringMatching(/^[\da-f]{64}$/) }, { id: 'd' }],
      });
    });

    test('applies settings as Node does, and bounds a schema', async () => {
      const withSchema = (lines, config = {}) => ({
        bundles: [
          lua(
            'function get() return { tostring(api.config.n), api.config.s } end function tell() error(api.config.s) end',
            { 'config.toml': `[config]\n${lines}` },
          ),
        ],
        options: { plugins: { a: { config } } },
      });
      const outcomes = await inBoth('calls', [
        withSchema(
          'properties.n = { type = "number", maximum = inf, default = 1.5 }\nproperties.s = { type = "string" }',
          {
            s: '\0é',
          },
        ),
        withSchema(
          '"$schema" = "http://json-schema.org/draft-07/schema#"\nproperties.n = { maximum = 9223372036854775807, default = 2 }',
        ),
        withSchema('properties.n = { enum = [1, 2] }\nproperties.s = {}\nadditionalProperties = false', { n: 3, z: 1 }),
        { ...withSchema('properties.s = { writeOnly = true }', { s: 'open sesame' }), name: 'tell' },
        withSchema('type = "thing"'),
        withSchema('"$ref" = "#"'),
        withSchema('properties.s = { type = "string", pattern = "^(a+)+$" }', { s: `${'a'.repeat(50)}!` }),
        withSchema('properties.n = { default = 1 }'),
      ]);
      expect(outcomes.map(({ code }) => code)).toEqual([
        undefined,
        undefined,
        'BAD_CONFIG',
        'SCRIPT_ERROR',
        'BAD_MANIFEST',
        'BAD_MANIFEST',
        'BAD_MANIFEST',
        undefined,
      ]);
      expect(outcomes[3].message).not.toContain('sesame');
    });

    test('reads TypeScript, packages, source maps and dependencies as Node does', async () => {
      const ts = (code) => ({ name: 'b-v1.0.0.js', files: { 'main.ts': code } });
      const map = btoa(JSON.stringify({ version: 3, sources: ['first.ts'], mappings: 'AAUA' }));
      const chain = Object.fromEntries(
        Array.from({ length: 30 }, (_, n) => [
          `node_modules/p${n}/index.js`,
          `module.exports = 1 + ${n < 29 ? `require('p${n + 1}')` : 0};`,
        ]),
      );
      const outcomes = await inBoth(
        'calls',
        [
          [ts('namespace A { export const b = 2; } enum C { D = 1 } export const get = (): number => A.b + C.D;')],
          [js('import count from "p0"; export const get = () => count;', chain)],
          [
            lua('function three() return 3 end'),
            js('let api; export function onLoad(a) { api = a; } export const get = () => api.plugin("a").three();', {
              'config.toml': 'depends.a = "1"',
            }),
          ],
          [
            js(
              'export const get = () => [new URL("a?b=é", "http://x/").href, (1234.5).toLocaleString("de-DE"), crypto.randomUUID().length, new TextDecoder().decode(Uint8Array.of(65)), "\\ud800é".repeat(40)];',
            ),
          ],
          [ts('export const get = (: number;')],
          [
            js(
              `export function get() { throw new Error("no"); }\n//# sourceMappingURL=data:application/json;base64,${map}`,
            ),
          ],
          [js('import "fs";')],
        ].map((bundles) => ({ bundles })),
      );
      expect(outcomes.slice(0, 3)).toEqual([{ value: 3 }, { value: 30 }, { value: 3 }]);
      expect(outcomes[5].guestStack).toContain('first.ts:11');
    });

    test('bounds a parser, and recursion without an end', async () => {
      const slow = {
        name: 'b-v1.0.0.js',
        files: { 'main.ts': 'var a: number = 1;'.repeat(60_000) },
      };
      const outcomes = await inBrowser('calls', [
        { bundles: [slow], options: { limits: { timeoutMs: 500 } } },
        { bundles: [{ ...slow, files: { 'main.ts': 'export const get = (): number => 1;' } }] },
        {
          bundles: [
            js('const f = () => f() + 1; export function get() { try { f(); } catch (error) { return "caught"; } }'),
          ],
        },
        { bundles: [lua('function get() local function f() return ("a"):gsub(".", f) end return (pcall(f)) end')] },
        { bundles: [js('const f = (n) => n && f(n - 1) + 1; export const get = () => f(500);')] },
      ]);
      expect(outcomes).toMatchObject([
        { code: 'TIMEOUT' },
        { value: 1 },
        { value: 'caught' },
        { value: false },
        { value: 500 },
      ]);
    });

    test('does not begin a source map that it could not read in the time that a timeout leaves', async () => {
      const spin = (padding) => {
        const map = JSON.stringify({ sources: ['first.ts'], mappings: 'AAUA', padding: ' '.repeat(padding) });
        const bundles = [js('export function get() { for (;;); }', { 'main.js.map': map })];
        return { bundles, options: { limits: { timeoutMs: 2000 } } };
      };
      expect(await inBrowser('calls', [spin(0), spin(2_000_000)])).toMatchObject([
        { code: 'TIMEOUT', guestStack: expect.stringContaining('first.ts:11') },
        { code: 'TIMEOUT', guestStack: expect.stringContaining('main.js:1') },
      ]);
    });

    test('says that a File has to be read', async () => {
      expect((await inBoth('droppedFile'))[0].message).toMatch(/File has not been read.*file\.arrayBuffer/);
    });

    test('loads a large WebAssembly module, or says where it can, and goes on loading others', async () => {
      const refusal = { code: 'LIMIT_EXCEEDED', message: expect.stringContaining("isolation: 'worker'") };
      const [large, next] = await inBrowser('afterLargeModule', lua(''));
      expect(next).toEqual({ value: 'loaded' });
      expect(large).toMatchObject(place === 'Chromium' ? refusal : next);
    });

    test('plays a deterministic game to the same digest and save as Node, and goes on from that save', async () => {
      const bundles = [
        lua(`local s function on_load(_, state) s = state or { cow = cow(), list = {} } end function on_save() return s end
          function tick() s.list[#s.list + 1] = math.sin(math.random()) return s.cow.name .. #s.list .. os.date() .. s.list[#s.list] end`),
        js(`let s; export function onLoad(_, state) { s = state ?? new Map(); } export const onSave = () => s;
          export const tick = () => s.set(s.size, Math.exp(Math.random()) + "é\\ud800" + new Date()).get(s.size - 1);`),
      ];
      const { ahead, again, save } = await inBoth('play', { bundles });
      expect(again).toEqual(ahead);
      expect((await inBoth('play', { bundles, save })).first[0][0]).toMatch(/^cow4/);
    });

    test('gives a deterministic plugin the same URL and TextDecoder as Node does', async () => {
      const cases = [{ bundles: [js(PORTABLE_GLOBALS.js)], options: { deterministic: { seed: 1 } } }];
      expect(await inBoth('calls', cases)).toEqual([{ value: PORTABLE_GLOBALS.expected }]);
    });

    test('loads a bundle from its URL, and says what is wrong with one', async () => {
      const urls = [
        'zips/flat-v1.0.0.lua.zip?v=2',
        `${site.url}zips/no_ending-v1.0.0.lua`,
        'gone-v1.0.0.lua.zip',
        'front-v1.0.0.lua',
        'broken-v1.0.0.lua',
        'zips/README.md',
      ];
      const outcomes = await inBrowser(
        'calls',
        urls.map((url) => ({ bundles: [url], name: 'answer' })),
      );
      expect(outcomes.map(({ value, code }) => value ?? code)).toEqual([
        'héllo Zoë',
        'héllo Zoë',
        'NOT_FOUND',
        'NOT_FOUND',
        'FETCH_FAILED',
        'BAD_BUNDLE_NAME',
      ]);
    });

    test("fetches for a plugin without the user's cookies, and follows no redirect that it cannot check", async () => {
      const bundles = [
        lua('function get(url) return api.fetch(url).body end', { 'config.toml': 'permissions = ["net:127.0.0.1"]' }),
      ];
      const options = { plugins: { a: { grants: ['net:127.0.0.1'] } } };
      const outcomes = await inBrowser(
        'calls',
        ['cookie', 'moved'].map((path) => ({ bundles, options, args: [site.url + path] })),
      );
      expect(outcomes).toMatchObject([
        { value: 'cookie: undefined' },
        { code: 'FETCH_FAILED', message: expect.stringContaining('redirects') },
      ]);
    });

    test('refuses what needs Node, and says what to use', async () => {
      const outcomes = await inBrowser('whatNeedsNode');
      expect(Object.keys(outcomes)).toHaveLength(9);
      for (const [name, outcome] of Object.entries(outcomes))
        expect(outcome, name).toMatchObject({
          code: 'BAD_CONFIG',
          message: expect.stringMatching(/needs Node\.js, and this host runs in a browser\. \w/),
        });
    });

    test.runIf(place === 'Chromium')(
      'refuses the plugin that the page has no room for, and keeps and restores the others',
      async () => {
        expect(await inBrowser('fill')).toMatchObject({
          code: 'LIMIT_EXCEEDED',
          message: expect.stringContaining('Unload some plugins'),
          first: [1],
          restored: [2],
        });
      },
    );

    // Last, since these leave the first page.
    describe.skipIf(query)("with isolation: 'worker'", () => {
      const options = { isolation: 'worker' };
      const small = [{ bundles: [lua('function get() return 1 end')], options }];

      test('names the headers or the policy that a page lacks', async () => {
        expect(await inBrowser('calls', small)).toMatchObject([
          {
            code: 'BAD_CONFIG',
            message: expect.stringMatching(/Opener-Policy: same-origin.*Embedder-Policy: require/),
          },
        ]);
        await inBrowser('goTo', '/no-blobs');
        expect(await inBrowser('calls', small)).toMatchObject([
          { code: 'BAD_CONFIG', message: expect.stringContaining("worker-src 'self' blob:") },
        ]);
      });

      test('passes the conformance suite', async () => {
        await inBrowser('goTo', '/isolated');
        const engine = place === 'Firefox' ? { engine: 'lua54', richValues: 'plain' } : { engine: 'js' };
        const outcomes = Object.values(await inBrowser('conformance', { ...engine, ...options, optsIn: 'kit' }));
        expect(outcomes.length).toBeGreaterThan(30);
        expect(outcomes.filter((outcome) => outcome !== 'passed')).toEqual(Array(2).fill('Error: needs a folder'));
      });

      test('runs every engine, with large messages, TypeScript, and WebAssembly that waits', async () => {
        await inBrowser('goTo', '/isolated');
        const large = 'function get() return #each({ ("a"):rep(15e5) }, function(text) return text .. text end)[1] end';
        const typed = {
          'main.ts': 'import n from "./n.cjs"; export const get = (): number => n;',
          'n.cjs': 'module.exports = 4;',
        };
        const bytes = wasm(`(import "env" "slowDouble" (func $double (param i32) (result i32)))
          (func (export "get") (result i32) (call $double (i32.const 21)))`);
        const stuck = lua('function get() string.find(("a"):rep(1e4), ".-.-.-.-b") end');
        const outcomes = await inBrowser('calls', [
          { bundles: [lua(large)], options },
          { bundles: [{ name: 'b-v1.0.0.js', files: typed }], options },
          { bundles: [{ name: 'c-v1.0.0.wasm', bytes }], options },
          { bundles: [{ name: 'd-v1.0.0.txt', files: { 'main.txt': 'custom' } }], options },
          { bundles: [stuck], options: { ...options, engine: 'fengari' }, timeoutMs: 100 },
        ]);
        expect(outcomes).toMatchObject([
          { value: 3e6 },
          { value: 4 },
          { value: 42 },
          { value: 'custom' },
          { code: 'TIMEOUT' },
        ]);
      });
    });
  });
});
