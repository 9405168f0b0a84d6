// Each group has the name of a file in managers/js/quickjs/patches/compiler, and fails without that patch.
import { describe, expect, test } from 'vitest';
import { inNode, sharedSandbox } from './support.js';

const inSandbox = sharedSandbox();
const agrees = async (body) => expect(await inSandbox(body)).toEqual(await inNode(body));
const capturing = (code) => `const kept = []; ${code}; return kept.map((read) => read());`;

describe('continue-in-for-let', () => {
  test.each([
    'for (let i = 0; i < 4; i++) { kept.push(() => i); if (i % 2 === 0) continue; }',
    'outer: for (let i = 0; i < 3; i++) { kept.push(() => i); for (;;) continue outer; }',
    'for (let i = 0; i++ < 3; ) { kept.push(() => i); switch (i) { default: continue; } }',
    'for (let i = 0; i < 9; i++) try { kept.push(() => i); continue; } finally { i++; }',
  ])('each turn has its own variable in %s', (code) => agrees(capturing(code)));
});

describe('fresh-block-variables', () => {
  test.each([
    'try { const own = n; kept.push(() => own); throw 0; } catch {}',
    'try { const own = n; kept.push(() => own); return; } finally { continue; }',
    'try { try { throw n; } catch (own) { kept.push(() => own); throw 0; } } catch {}',
    'try { for (const own of [n]) { kept.push(() => own); throw 0; } } catch {}',
    'try { with ({ own: n }) { kept.push(() => own); throw 0; } } catch {}',
    'try { let own = n; kept.push(eval("() => own")); await Promise.reject(); } catch {}',
  ])('each turn has its own variable in %s', (code) => agrees(capturing(`for (const n of [1, 2, 3]) ${code}`)));
});

describe('stacked-labels', () => {
  test('continue may name any label of a loop', () =>
    agrees(capturing('a: b: c: for (let i = 0; i < 3; i++) { kept.push(() => i); d: for (;;) continue a; }')));

  test.each(['a: b: { for (;;) continue a; }', 'a: { b: for (;;) continue a; }', 'for (;;) { a: b: continue a; }'])(
    '%s is still refused',
    (code) => expect(inSandbox(code)).rejects.toThrow('label not found'),
  );
});

describe('nested-new', () => {
  const maker = `const made = [];
    function F(...args) { made.push([args, Boolean(new.target)]); return F; }
    F.F = F;`;

  test.each([
    'new new F(1)(2)',
    'new new new F(1)(2)(3)(4)',
    'new new F(1).F(2)',
    'new new F(1)',
    'new new F(1)`a`(2)',
  ])('each new takes one list of arguments in %s', (code) => agrees(`${maker} ${code}; return made;`));
});

describe('async-as-name', () => {
  test("it may be an arrow function's parameter", () =>
    agrees('return [(async => async)(1), await (async async => async)(2)];'));

  test.each(['async;', 'async /* a comment */ ; b() {}', 'static async; async async() {}'])('class A { %s }', (body) =>
    agrees(`class A { ${body} } return [Object.keys(new A()), Object.keys(A)];`),
  );
});

describe('yield-in-for-of', () => {
  test.each(['yield', 'yield* [0]'])('a generator may loop over what %s gives', (expression) =>
    agrees(`const seen = [];
      function* items() { try { yield 1; yield 2; } finally { seen.push('closed'); } }
      function* walk() { for (const item of (${expression}) ?? items()) yield item; }
      for (const steps of [1, 2, 4]) {
        const walker = walk();
        for (let step = 0; step < steps; step++) seen.push(walker.next().value);
        seen.push(walker.return('end'));
      }
      return seen;`),
  );
});

describe('for-await-closing', () => {
  const CLOSERS = [
    'async () => { await 0; await 0; seen.push("closed"); return {}; }',
    'async () => { throw "from return"; }',
    'async () => 5',
    'undefined',
  ];
  test.each(['', 'break', 'break outer', 'continue outer', 'return 7', 'throw "from the body"'])(
    'waits for the iterator, and closes it only if it is unfinished, with the body {%s}',
    async (jump) => {
      for (const closer of CLOSERS) {
        await agrees(`const seen = [];
          let left = 2;
          const items = { [Symbol.asyncIterator]: () => ({ next: async () => ({ done: !left-- }), return: ${closer} }) };
          const walk = async () => { outer: for (const _ of [1]) for await (const item of items) { ${jump} } };
          seen.push(await walk().catch((error) => error.name ?? error));
          return seen.join();`);
      }
    },
  );
});

describe('radix-literal-members', () => {
  test('a number in any radix may be followed by a dot', () =>
    agrees(
      'return [0xff.toString(2), 0o17.toFixed(1), 0b11.toString(), 017.toString(), 0xfn.toString(), 0xe.e, 09.5]',
    ));

  test('such a number still has no fraction', async () => {
    await agrees('return ["0x1.8", "0b1.1", "0x1p3", "0x1."].map(Number)');
    await expect(inSandbox('return 0x1.8')).rejects.toThrow('SyntaxError');
  });
});

describe('source-places', () => {
  test('a destructuring that fails is reported at its own line', async () => {
    const lineOf = (code) =>
      inSandbox(`try { String();\n${code} } catch (error) { return +/:(\\d+):/.exec(error.stack)[1]; }`);
    expect(await lineOf('const a = 1,\n\n{ b } = null;')).toBe((await lineOf('null.b;')) + 2);
  });
});
