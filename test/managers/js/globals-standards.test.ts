// Node 20 is wrong on some of these, so the expected values are written out. They follow the standards and Node 24.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createHost, JS } from '../../support/host.js';

const js = `
  const attempt = (work) => { try { return work(); } catch (error) { return error.name; } };
  const bytes = (...list) => Uint8Array.from(list);
  const detached = (view) => ((view.buffer ?? view).transfer(), view);
  const stream = (decoder, ...chunks) =>
    [...chunks.map((chunk) => attempt(() => decoder.decode(bytes(...chunk), { stream: true }))), attempt(() => decoder.decode())];
  export async function run(code, given) { try { return await eval(code); } catch (error) { return error.name; } }`;

const start = async () => {
  const plugin = await createHost(JS).load({ js });
  return (code, given = null) => plugin.callFunctionAsync('run', [code, given]);
};

/** Each row is code and its result, or the name of what it throws. The rows share a plugin. */
const check = (rows) => async () => {
  const run = await start();
  for (const [code, expected] of rows) expect.soft(await run(code), code).toEqual(expected);
};

test(
  'TextDecoder and TextEncoder',
  check([
    [`new TextDecoder('latin1').decode(bytes(0xff, 0x41, 0x80, 0x81, 0x92, 0x9f))`, 'ÿA€\x81’Ÿ'],
    [`new TextDecoder('ascii', { fatal: true }).decode(bytes(0xef, 0xbb, 0xbf))`, 'ï»¿'],
    [
      `[' UTF8\\n', 'unicode20utf8', 'Unicode', 'unicodeFFFE', 'ISO_8859-1:1987'].map((label) => new TextDecoder(label).encoding)`,
      ['utf-8', 'utf-8', 'utf-16le', 'utf-16be', 'windows-1252'],
    ],
    [
      `['\\u00a0utf8', '', null, 'constructor', 'replacement'].map((label) => attempt(() => new TextDecoder(label)))`,
      Array(5).fill('RangeError'),
    ],
    [
      `[new TextDecoder('utf-8', null).decode(undefined, null), attempt(() => new TextDecoder('utf-8', 1)), attempt(() => new TextDecoder().decode(null))]`,
      ['', 'TypeError', 'TypeError'],
    ],
    [
      `[false, true].map((ignoreBOM) => new TextDecoder('utf-16be', { ignoreBOM }).decode(bytes(0xfe, 0xff, 0xfe, 0xff, 0, 65)))`,
      ['\ufeffA', '\ufeff\ufeffA'],
    ],
    [
      `stream(new TextDecoder(), [0xef], [0xbb, 0xbf], [0xef, 0xbb, 0xbf], [0xf0, 0x9f])`,
      ['', '', '\ufeff', '', '\ufffd'],
    ],
    [
      `stream(new TextDecoder(), [0xc0], [0xf5], [0xe0, 0x80], [0xed, 0xa0])`,
      ['\ufffd', '\ufffd', '\ufffd\ufffd', '\ufffd\ufffd', ''],
    ],
    [`stream(new TextDecoder('utf-8', { fatal: true }), [0xff], [65], [0xc3])`, ['TypeError', 'A', '', 'TypeError']],
    [`stream(new TextDecoder('utf-16be'), [0xd8], [0x3d, 0xde], [0, 0xd8, 0x3d, 0])`, ['', '', '😀', '\ufffd']],
    [`new TextDecoder('utf-16le', { fatal: true }).decode(bytes(65))`, 'TypeError'],
    [
      `[new SharedArrayBuffer(1), new DataView(bytes(65, 66, 67).buffer, 1, 1), detached(bytes(65)), detached(new ArrayBuffer(1))].map((input) => new TextDecoder().decode(input))`,
      ['\0', 'B', '', ''],
    ],
    [
      `[String(new TextDecoder()), Object.keys(new TextDecoder()), attempt(() => { new TextDecoder().fatal = true; })]`,
      ['[object TextDecoder]', [], 'TypeError'],
    ],
    [
      `[new TextEncoder().encodeInto(12, bytes(0)), attempt(() => new TextEncoder().encodeInto('a', new Uint16Array(1)))]`,
      [{ read: 1, written: 1 }, 'TypeError'],
    ],
  ]),
);

test(
  'structuredClone',
  check([
    [
      `((view) => [[...structuredClone(view, { transfer: [view.buffer] })], view.buffer.detached])(Uint16Array.of(1, 2))`,
      [[1, 2], true],
    ],
    [
      `((buffer) => [attempt(() => structuredClone(() => 1, { transfer: [buffer] })), buffer.byteLength])(new ArrayBuffer(3))`,
      ['DataCloneError', 3],
    ],
    [
      `((buffer) => [[buffer, buffer], [detached(new ArrayBuffer(1))], [bytes()], [1], 1].map((transfer) => attempt(() => structuredClone(0, { transfer }))))(new ArrayBuffer(1))`,
      ['DataCloneError', 'DataCloneError', 'DataCloneError', 'TypeError', 'TypeError'],
    ],
    [`structuredClone()`, 'TypeError'],
    [
      `[new URL('a:b'), new URLSearchParams(), new Intl.Collator(), (function* () {})(), [].keys(), Object(Symbol()), new FinalizationRegistry(() => {}),
    (function () { return arguments; })(), detached(bytes(1)), detached(new ArrayBuffer(1))].map((value) => attempt(() => structuredClone({ value })))`,
      Array(10).fill('DataCloneError'),
    ],
    [
      `[8, 16].flatMap((maxByteLength) => [undefined, 2].map((length) => {
      const view = new Uint32Array(new ArrayBuffer(8, { maxByteLength }), 0, length).fill(7);
      const copy = structuredClone(view);
      copy.buffer.resize(4);
      return [copy.length, ...view];
    }))`,
      [
        [1, 7, 7],
        [0, 7, 7],
        [1, 7, 7],
        [0, 7, 7],
      ],
    ],
    [`((view) => (structuredClone(view).fill(5), view[0]))(new Uint8Array(new SharedArrayBuffer(1)))`, 5],
    [
      `structuredClone(new (class extends Uint8Array { get [Symbol.toStringTag]() { return 'Mine'; } })(2)).constructor.name`,
      'Uint8Array',
    ],
    [`[...structuredClone(new (class extends Map { *[Symbol.iterator]() {} })([[1, 2]]))]`, [[1, 2]]],
    [
      `[Map, Date, RegExp, Error, ArrayBuffer].map((type) => structuredClone(Object.create(type.prototype)))`,
      Array(5).fill({}),
    ],
    [
      `((copy) => [copy instanceof RangeError, copy.cause, Object.keys(copy)])(structuredClone(new RangeError('a', { cause: [1] })))`,
      [true, [1], []],
    ],
    [
      `((copy) => [copy instanceof DOMException, String(copy), copy.code])(structuredClone(new DOMException('m', 'AbortError')))`,
      [true, 'AbortError: m', 20],
    ],
    [`Object.keys(structuredClone({ get a() { delete this.b; }, b: 2 }))`, ['a']],
    [
      `((buffer) => (new MessageChannel().port1.postMessage(buffer, [buffer]), buffer.detached))(new ArrayBuffer(1))`,
      true,
    ],
  ]),
);

test(
  'DOMException, URLSearchParams and the locale methods',
  check([
    [
      `((error) => [Reflect.ownKeys(error), error.name, error.message, Error.isError(error)])(new DOMException(null, null))`,
      [['stack'], 'null', 'null', true],
    ],
    [
      `[Object.keys(DOMException).length, Object.keys(DOMException.prototype).slice(0, 3), DOMException.length]`,
      [25, ['name', 'message', 'code'], 0],
    ],
    [
      `[() => DOMException.prototype.code, () => { new DOMException().name = 'x'; }, () => atob(), () => atob('YQ='), () => new URLSearchParams().append('a')].map(attempt)`,
      ['TypeError', 'TypeError', 'TypeError', 'InvalidCharacterError', 'TypeError'],
    ],
    [
      `[null, { '\\ud800': 1, '\\ud801': 2 }].map((init) => String(new URLSearchParams(init)))`,
      ['null=', '%EF%BF%BD=2'],
    ],
    [
      `[42, [1], new DataView(new ArrayBuffer(1)), detached(bytes(1))].map((self) => attempt(() => Uint8Array.prototype.toLocaleString.call(self)))`,
      Array(4).fill('TypeError'),
    ],
    [`Object.defineProperty(Float64Array.of(-0, 1234.5), 'length', { value: 1 }).toLocaleString('de')`, '-0,1.234,5'],
    [`new Intl.NumberFormat('en', new (class { get style() { return 'percent'; } })()).format(0.5)`, '50%'],
  ]),
);

test(
  'Array.fromAsync',
  check([
    [
      `Array.fromAsync((async function* () { yield 1; yield 2; })(), async function (item, at) { return item * this.by + at; }, { by: 10 })`,
      [10, 21],
    ],
    [
      `Promise.all([[Promise.resolve(1), 2], { length: 2, 0: Promise.resolve(1), 1: 2 }, '😀', 5].map((items) => Array.fromAsync(items)))`,
      [[1, 2], [1, 2], ['😀'], []],
    ],
    [
      `Promise.allSettled([Array.fromAsync(null), Array.fromAsync([], null), Array.fromAsync({ length: 2 ** 32 })]).then((all) => all.map(({ reason }) => reason.name))`,
      ['TypeError', 'TypeError', 'RangeError'],
    ],
    [
      `Promise.all([class List {}, () => {}].map(async (type) => (await Array.fromAsync.call(type, [1])).constructor.name))`,
      ['List', 'Array'],
    ],
    [
      `new Promise((resolve) => Array.fromAsync((function* () { try { yield 1; } finally { resolve('closed'); } })(), () => { throw 1; }).catch(() => {}))`,
      'closed',
    ],
  ]),
);

test(
  "Uint8Array's base64 and hex",
  check([
    [
      `[undefined, { alphabet: 'base64url' }, { omitPadding: true }].map((options) => bytes(0xfb, 0xff).toBase64(options))`,
      ['+/8=', '-_8=', '+/8'],
    ],
    [
      `['loose', 'strict', 'stop-before-partial'].map((lastChunkHandling) =>
      ['Zm9v Yg = = ', 'Zm9vYh==', 'Zm9vYg', 'Zm9vYg=', 'Zm9vY'].map((text) => attempt(() => Uint8Array.fromBase64(text, { lastChunkHandling }).length)))`,
      [
        [4, 4, 4, 'SyntaxError', 'SyntaxError'],
        [4, ...Array(4).fill('SyntaxError')],
        [4, 4, 3, 3, 3],
      ],
    ],
    [
      `['-_8=', '=', 'Zg===', 'Zg==Zg==', 'Zm9v\\u00a0'].map((text) => attempt(() => Uint8Array.fromBase64(text)))`,
      Array(5).fill('SyntaxError'),
    ],
    [
      `[0, 4, 5].map((size) => new Uint8Array(size).setFromBase64('Zm9vYmE='))`,
      [
        { read: 0, written: 0 },
        { read: 4, written: 3 },
        { read: 8, written: 5 },
      ],
    ],
    [
      `((array) => [attempt(() => array.setFromBase64('Zm9vY*')), array.toHex(), attempt(() => array.setFromHex('aBcg')), array.toHex()])(new Uint8Array(6))`,
      ['SyntaxError', '666f6f000000', 'SyntaxError', 'ab6f6f000000'],
    ],
    [`[bytes(0).setFromHex('0102'), attempt(() => Uint8Array.fromHex('a'))]`, [{ read: 2, written: 1 }, 'SyntaxError']],
    [
      `[() => Uint8Array.fromHex(12), () => bytes().toBase64({ alphabet: 'hex' }), () => bytes().toBase64(null), () => detached(bytes(1)).toHex(),
    () => Uint8Array.prototype.toHex.call(new Int8Array(1))].map(attempt)`,
      Array(5).fill('TypeError'),
    ],
  ]),
);

test("base64 and hex agree with Node's Buffer", async () => {
  const run = await start();
  const code = `[given.toHex(), given.toBase64(), Uint8Array.fromHex(given.toHex()), Uint8Array.fromBase64(given.toBase64())]`;
  const agrees = async (given) => {
    const buffer = Buffer.from(given);
    expect(await run(code, given)).toEqual([buffer.toString('hex'), buffer.toString('base64'), given, given]);
  };
  await fc.assert(fc.asyncProperty(fc.uint8Array({ maxLength: 40 }), agrees), { seed: 1, numRuns: 40 });
});

test(
  'what the sandbox adds looks built in',
  check([
    [
      `[[Array, 'fromAsync'], [Uint8Array, 'fromHex'], [Uint8Array.prototype, 'toBase64'], [String.prototype, 'localeCompare']].map(([owner, key]) => {
      const { value, ...flags } = Object.getOwnPropertyDescriptor(owner, key);
      return [value.name, value.length, attempt(() => Reflect.construct(Object, [], value)), ...Object.values(flags)].join();
    })`,
      ['fromAsync,1', 'fromHex,1', 'toBase64,0', 'localeCompare,1'].map(
        (start) => `${start},TypeError,true,false,true`,
      ),
    ],
    [
      `[Intl.Collator, URL, structuredClone, eval('() => 1')].map((fn) => String(fn).includes('[native code]'))`,
      [true, true, true, false],
    ],
    [
      `(globalThis.crypto = undefined, [globalThis.crypto, Object.getOwnPropertyDescriptor(globalThis, 'crypto').writable])`,
      [undefined, true],
    ],
  ]),
);

test(
  'a method that is compiled on first use ignores what the plugin has replaced by then',
  check([
    [
      `Object.defineProperty(Object.getPrototypeOf(Int8Array.prototype), 'length', { get: () => 0 });
    globalThis.Symbol = {};
    Number.prototype.toLocaleString = () => 0;
    Array.fromAsync(new Set([new Int8Array(2).toLocaleString()]))`,
      ['0,0'],
    ],
  ]),
);

test(
  "works when a host's prelude has removed the globals for shared memory and weak references",
  check([
    [
      `for (const name of ['SharedArrayBuffer', 'WeakRef', 'FinalizationRegistry']) delete globalThis[name];
      new TextDecoder().decode(structuredClone(bytes(65)))`,
      'A',
    ],
  ]),
);
