import { describe, expect, test } from 'vitest';
import { createHost, JS, WORKERS } from '../../support/host.js';

const body = (code) => `try { return await (${code}); } catch (error) { return error.name; }`;
const load = (code, options = {}) =>
  createHost(JS, options).load({ js: `export async function run() { ${body(code)} }` });
const inSandbox = async (code, options = {}) => (await load(code, options)).callFunctionAsync('run');
const inNode = (code) => new Function(`return (async () => { ${body(code)} })()`)();

describe('agrees with Node', () => {
  test.each([
    `(1234567.891).toLocaleString('de-DE')`,
    `[(-0).toLocaleString(), NaN.toLocaleString(), (10n ** 30n).toLocaleString('en-IN'), [1e4, null, 2.5].toLocaleString('de'), Float64Array.of(1.5).toLocaleString('fr')]`,
    `(1).toLocaleString('not a locale')`,
    `(1).toLocaleString('en', { style: 'currency' })`,
    `['toLocaleString', 'toLocaleDateString', 'toLocaleTimeString'].flatMap((name) => [undefined, { month: 'long' }, { hour: '2-digit' }, { timeZone: 'Asia/Tokyo' }].map((options) => new Date(1e12)[name]('en-GB', options)))`,
    `[new Date(1e12).toLocaleString(), new Date(NaN).toLocaleString(), new Date(0).toLocaleString('de', { dateStyle: 'full' })]`,
    `new Date(0).toLocaleDateString('en', { timeStyle: 'short' })`,
    `[['b', 'A', 'ä', 'a'].sort((a, b) => a.localeCompare(b)), ['10', '9'].sort(Intl.Collator('en', { numeric: true }).compare), 'i'.toLocaleUpperCase('tr')]`,
    `('x'.repeat(50000) + 'a').localeCompare('x'.repeat(50000) + 'B')`,
    `[new Intl.DateTimeFormat('ja', { dateStyle: 'long' }).formatToParts(0), Intl.DateTimeFormat().resolvedOptions(), new Intl.NumberFormat('en').formatRange(1, 5)]`,
    `[new Intl.PluralRules('pl').select(5), new Intl.ListFormat('es').format(new Set('abc')), new Intl.RelativeTimeFormat('en', { numeric: 'auto' }).format(-1, 'day'), new Intl.DisplayNames('fr', { type: 'region' }).of('DE')]`,
    `[String(new Intl.Locale('zh').maximize()), new Intl.Locale('en-US', { hourCycle: 'h23' }).hourCycle, Intl.getCanonicalLocales('EN-us'), Intl.Collator.supportedLocalesOf(['de', 'zz']), Intl.supportedValuesOf('unit')]`,
    `['grapheme', 'word', 'sentence'].map((granularity) => Array.from(new Intl.Segmenter('en', { granularity }).segment('It is 3.5 km. 👨‍👩‍👧🇩🇪🇫🇷 Go! '.repeat(60)), ({ input, ...rest }) => rest))`,
    `(() => { const url = new URL('../a b?x=1#h', 'https://u:p@bücher.example:443/c/d/'); const { searchParams } = url; searchParams.append('y', "é &'"); const first = url.href; url.search = '?z=%ff+2'; url.port = 81; return [first, url.origin, [...searchParams], JSON.stringify(url), URL.canParse('x')]; })()`,
    `new URL('nothing')`,
    `(() => { const p = new URLSearchParams('?b=1&a&b=2&c=3'); p.set('b', 4); p.delete('c', '9'); p.sort(); return [String(p), p.size, p.get('z'), String(new URLSearchParams({ a: [1, 2] }))]; })()`,
    `new URLSearchParams([['a']])`,
    `(() => { const seen = [], target = new EventTarget(), stop = new AbortController(); target.addEventListener('x', (e) => { seen.push(e.detail); e.preventDefault(); }, { once: true }); target.addEventListener('x', { handleEvent: (e) => seen.push(e.type) }, { signal: stop.signal }); const fire = () => seen.push(target.dispatchEvent(new CustomEvent('x', { detail: 7, cancelable: true }))); fire(); fire(); stop.abort(); fire(); return seen; })()`,
    `(() => { const c = new AbortController(), any = AbortSignal.any([c.signal]), seen = []; any.onabort = (e) => seen.push(e.type); c.abort(); c.abort(1); return [seen, any.reason.name, any.reason.code, any.reason instanceof DOMException, DOMException.DATA_CLONE_ERR]; })()`,
    `new Promise((resolve) => { const signal = AbortSignal.timeout(1); signal.onabort = () => resolve(signal.reason.name); })`,
    `new Promise((resolve) => { const { port1, port2 } = new MessageChannel(), seen = [], sent = { n: 1 }; port1.postMessage(sent); sent.n++; port1.postMessage(sent); port2.onmessage = ({ data, type }) => { if (seen.push([type, data]) === 3) { port1.close(); resolve(seen); } }; Promise.resolve().then(() => seen.push('first')); })`,
    `[/(b)(x)?(c)/.test('abcd'), RegExp.$1, RegExp.$2, RegExp.$9, RegExp.lastMatch, RegExp.lastParen, RegExp.leftContext, RegExp["$'"], /z/.test('a'), RegExp.input, 'a1b2'.replace(/(\\d)/g, '-'), RegExp.$1, 'q'.match(/(q)/).pop(), RegExp.$1]`,
    `crypto.getRandomValues(new Float32Array(1))`,
    `crypto.getRandomValues(new Uint8Array(65537))`,
    `/^[\\da-f]{8}-[\\da-f]{4}-4[\\da-f]{3}-[89ab][\\da-f]{3}-[\\da-f]{12}$/.test(crypto.randomUUID())`,
    `(() => { const o = {}; function inner() { Error.captureStackTrace(o, inner); } (function outer() { inner(); })(); return [/at inner/.test(o.stack), /at outer/.test(o.stack), Object.keys(o)]; })()`,
  ])('%s', async (code) => expect(await inSandbox(code)).toEqual(await inNode(code)));
});

test('has the same globals on a worker', async () => {
  const js = `export const run = () => [new URL('b', 'https://a.example').href, (1e3).toLocaleString('de'), crypto.randomUUID().length,
    AbortSignal.abort().reason.name, typeof new MessageChannel().port1, navigator.userAgent, self === globalThis, /(a)/.test('a') && RegExp.$1];`;
  const plugin = await createHost(WORKERS[2]).load({ js });
  expect(await plugin.callFunctionAsync('run')).toEqual([
    'https://a.example/b',
    '1.000',
    36,
    'AbortError',
    'object',
    'plugbay',
    true,
    'a',
  ]);
});

test('bounds what it asks of the host', async () => {
  expect(await inSandbox(`new Intl.ListFormat().format(Array(1001).fill('a'))`)).toBe('RangeError');
  expect(await inSandbox(`new Intl.Collator(Array(1000).fill('en'))`)).toBe('RangeError');
  expect(await inSandbox(`(async () => new URL('a:' + 'b'.repeat(40000)))().catch((e) => e.message)`)).toContain(
    'Shorten it',
  );
});

test('has the whole of console', async () => {
  const host = createHost(JS);
  await host.load({
    js: `console.group('a'); console.count(); console.countReset(); console.count(); console.groupEnd(); console.timeLog('t'); console.table([{ x: 1 }]);`,
  });
  expect(host.logs.map(({ message }) => message)).toEqual([
    'a',
    '  default: 1',
    '  default: 1',
    "Timer 't' does not exist",
    expect.stringContaining('│ 0       │ 1 │'),
  ]);
});

test('lets a host function take the name of a new global', async () => {
  const functions = Object.fromEntries(
    ['URL', 'Event', 'Intl', 'crypto', 'self', 'navigator'].map((name) => [name, () => name]),
  );
  const code = `[URL(), Event(), Intl(), crypto(), self(), navigator(), AbortSignal.abort().aborted, (1e3).toLocaleString('de')]`;
  expect(await inSandbox(code, { functions })).toEqual([...Object.keys(functions), true, '1.000']);
});

test('follows the seed, with a fixed locale and zone, also after a rewind', async () => {
  const options = { deterministic: { seed: 'a' } };
  const code = `[crypto.randomUUID(), Intl.DateTimeFormat('zz').resolvedOptions()]`;
  const first = await inSandbox(code, options);
  expect(first[1]).toMatchObject({ locale: 'en-US', timeZone: 'UTC' });
  const host = createHost(JS, options);
  const plugin = await host.load({ js: `export const run = () => ${code};` });
  const checkpoint = host.loader.checkpoint();
  expect(plugin.callFunction('run')).toEqual(first);
  host.loader.rewind(checkpoint);
  expect(plugin.callFunction('run')).toEqual(first);
  expect(await inSandbox('crypto.randomUUID()')).not.toBe(await inSandbox('crypto.randomUUID()'));
});
