import ts from 'typescript';
import { expect, test } from 'vitest';
import { createHost, failure, JS } from '../support/host.js';

const run = async (source) => (await createHost(JS).load({ files: { 'main.ts': source } })).callFunction('run');

test.each([
  'namespace A { export const a: number = 8 >> 1, { b, c: [d] } = { b: 2, c: [3] }; const hidden = 1; }\nconst result = A;',
  'namespace A { export let n = 0; export function up() { return ++n; } }\nA.up(); A.n += 5; const result = [A.up(), A.n];',
  'namespace A.B.C { export const x = 1; }\nnamespace A.B { export const y = A.B.C.x; }\nconst result = A;',
  'export namespace A {\n export namespace B { export enum E { X, Y } }\n export const y = B.E.Y\n}\nconst result = A;',
  'namespace A { export const x = 1; }\nnamespace A { export const y = x + 1; }\nconst result = A;',
  'class A { static s = 1 }\nnamespace A { export class A { n = 2 } }\nconst result = [A.s, new A.A().n];',
  'function f() { return 1; }\nnamespace f { export const x = 2; }\nenum E { X }\nnamespace E { export const y = 3; }\nconst result = [f(), f.x, E];',
  'namespace T { export type X = 1; export interface Y {} }\ndeclare namespace D { namespace E { const x: 1; } }\nconst T = 1, result = T;',
  'const result = `\nnamespace A { export const x = 1; }`;',
  'namespace A { export const x = 1; }\nimport y = A.x;\nconst result = y;',
])('gives what the compiler gives: %s', async (source) => {
  const compiled = ts.transpile(source, { target: ts.ScriptTarget.ES2022, module: ts.ModuleKind.CommonJS });
  const expected = new Function('exports', `${compiled}; return JSON.stringify(result);`)({});
  expect(JSON.parse(await run(`${source}\nexport const run = () => JSON.stringify(result);`))).toEqual(
    JSON.parse(expected),
  );
});

test('keeps lines', async () => {
  const source = 'namespace A\n{\n  export function f() {\n    throw new Error("x");\n  }\n}\nexport const run = A.f;';
  expect((await failure(run(source))).guestStack).toMatch(/main\.ts:4/);
});

test("refuses the bare name of another block's variable", async () => {
  const source = 'namespace A { export let n = 1; }\nnamespace A { export const f = () => n; }';
  expect((await failure(run(source))).message).toMatch(/main\.ts:2.*Write A\.n/);
});
