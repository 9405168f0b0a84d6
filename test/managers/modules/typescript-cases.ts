// Programs that set `result`. A case is one file, or several of which `main.ts` sets it.

const TRACE = `const log: unknown[] = [];
const trace = (label: string): any => { log.push('evaluate ' + label); return (value: any, context: any) => {
  log.push([label, context.kind, String(context.name), context.static, context.private, Object.keys(context.access ?? {}).sort()]);
  context.addInitializer(function (this: any) { log.push('initializer ' + label + ' ' + typeof this); });
  if (context.kind === 'field') return (initial: any) => initial + label;
  if (context.kind === 'accessor') return { get() { return value.get.call(this) + label; }, init: (initial: any) => initial + '-' + label };
  if (context.kind === 'method' || context.kind === 'getter') return function (this: any, ...args: any[]) { return value.apply(this, args) + label; };
}; };
`;

/** These give the same under every setting. */
export const PLAIN = {
  'a string enum with an alias': `enum M { Easy = 'Easy', Hard = \`Hard\`, Default = Easy, Both = Easy + M.Hard } const result = M;`,
  'a computed enum': `const f = () => 7; enum E { A = -1, B, C = 1 << 3, D = C | 1, 'e-f', G = f(), H = 'ab'.length, I = 0.5, J, } const result = E;`,
  'an enum that names another': `const s = 'x'; enum A { X = s } enum B { Y = A.X, Z = (2) } const result = [A, B];`,
  'merged enums': 'enum E { A, B } enum E { C = B + 5, D } const result = E;',
  'an enum member with the name of its enum': 'enum E { E = 2, F = E * 2, Object = 9, name } const result = E;',
  'enums in blocks':
    'enum E { A } function f() { enum E { B } { enum E { C } } return E; } const result = [E, f(), f()];',
  'a const enum before its declaration': `const result = [E.B, F.C, D.X]; const enum E { A = 2, B } const enum F { C = E.B * 2 } declare const enum D { X = 'x' }`,
  'an empty enum': 'enum E {} const result = E;',
  'variables of a namespace':
    'namespace A { export const a: number = 8 >> 1, { b, c: [d], e = 5, ...f } = { b: 2, c: [3], g: 1 } as any; export let u; const hidden = 1; } const result = A;',
  'a variable changed from both sides':
    'namespace A { export let n = 0; export function up() { return { n: ++n, m: { n } }; } } A.up(); A.n += 5; const result = [A.up(), A.n];',
  'dotted namespaces':
    'namespace A.B.C { export const x = 1; } namespace A.B { export const y = C.x; } namespace A { export const z = B.y; } const result = A;',
  'blocks that use each other':
    'namespace A { export let n = 1; export const f = () => g() + later; } namespace A { export function g() { return n++; } export const later = 10; } const result = [A.f(), A.n];',
  'names that hide an export':
    'namespace A { export let n = 1; export const f = (n: number) => n, g = () => { try { throw 3; } catch (n) { return n; } }, h = () => { { var n = 4; } return n; }, i = () => { const A = 0; n: for (;;) break n; return [n, { n: 5 }.n]; }; } const result = [A.f(2), A.g(), A.h(), A.i()];',
  'a namespace on a class, a function and an enum':
    'class A { static s = 1 } namespace A { export class A { n = 2 } } function f() { return 1; } namespace f { export const x = 2; } enum E { X } namespace E { export const y = 3; } const result = [A.s, new A.A().n, f(), f.x, E];',
  'merging inside a namespace':
    'namespace N { export class K {} export namespace K { export const k = 1; } export enum E { A } export function f(a: string): number; export function f(a: any) { return 7; } } namespace N { export enum E { B = A + 4 } } const result = [N.K.k, N.E, N.f("")];',
  'namespaces of types':
    'namespace T { export type X = 1; export interface Y {} namespace U {} } declare namespace D { namespace E { const x: 1; } } declare global { var q: 1 } declare module "m"; const T = 1, result = T;',
  'comments around a namespace':
    '/** Units. */ export namespace Größe // units\r\n{  export /* a */ namespace B { export declare const y: number; export const x = [y]; } } const result = [Größe, `\nnamespace A { }`];',
  aliases:
    'namespace B { export const y = 7; export namespace T { export type X = 1 } } namespace A { export import x = B.y; export import X = B.T.X; } import Unused = B.T.X; import C = A; import z = C.x; const result = [A, z];',
  'casts and precedence':
    'let a: any = 1; (a as any)++; (<any>a) += 1; a!++; const f = () => <any>{ a }; const result = [1 + 1 as number / 2, f(), a satisfies number, [a!][0]!];',
  'lines without semicolons':
    'const result: any[] = [];\nlet f = result.push as any\n[1].forEach((n) => result.push(n))\nlet g: number\n(() => result.push(2))()\nlet h = result\ntype T = 1\n(() => result.push(3))()\nif (!h) type U = 1\nresult.push(4)',
  'types over several lines':
    'const f = (a: number): {\n a: number\n} => ({ a }); function g() { return <\nT\n>(a: T) => a; } function h() { return <\nnumber\n>3; } const i = async <T,\nU>(a: T) => a; const result = [f(1), g()(2), h(), typeof i];',
  parameters:
    'function f(this: any, a?: number, { b }: any = { b: 2 }, ...c: number[]) { return [a, b, c]; } const g = f<number>; let d!: number; const result = [f.length, g?.<1>(1), d, new Map<1, 2>().size];',
  'members that are only types':
    'interface I {} abstract class A<T> extends Array<T> implements I, I { [key: string]: any; abstract a: 1; abstract m(): void; declare d: 1; o(): 1; o() { return 1 } public static readonly s?: number = 2\n private *g?() { yield 3 }\n x = 4\n protected ["y"]!: number\n override get z(): number { return 5 } } class B extends A<1> {} const b: any = new B(); const result = ["a" in b, "d" in b, b.o(), A.s, [...b.g()], b.x, b.z];',
  'parameter properties':
    'class A { constructor(public a: number, private readonly b = a + 1, c = 0) {} } class B extends A { constructor(readonly d: number) { const e = 5; super(e)\n this.d++; } } const result = new B(1);',
  'the order of properties':
    'class A {} class B extends A { a?: number; b = 1; constructor(public c = 2) { super(); this.a = 3; } } class C extends A { a?: number; b = () => this.c; constructor(public c = 2) { super(); this.a = 3; } } const result = [Object.keys(new B()), Object.keys(new C())].map((keys) => keys.join());',
  'the name of an exported function':
    'import x = require("./main"); export const f = () => typeof x\nconst result = f.name;',
  accessors:
    'let n = 0; const key = () => "k" + n++; class A { accessor a = 1; static accessor s = 2; accessor #p = 3; accessor [key()] = 4; private accessor "q r"?: number; p() { return ++this.#p; } } class B extends A {} const a: any = new A(); a.a++; B.s++; const result = [a.a, A.s, a.p(), a.k0, n, Object.keys(a)];',
  'decorators of each kind': `${TRACE} @trace('c1') @trace('c2') class A { @trace('f1') @trace('f2') f = 'f'; @trace('m') m() { return 'm'; } @trace('sf') static sf = 'sf'; @trace('g') get g() { return 'g'; } @trace('s') set g(v) {} @trace('a1') @trace('a2') accessor a = 'a'; @trace('sm') public static sm() { return 'sm'; } @trace('u') u?: string; @trace('k') ['k' + 1]() { return 'k'; } static { log.push('block'); } } const a: any = new A(); const result = [log, a, a.m(), A.sf, a.g, a.a, A.sm(), a.k1(), A.name, Reflect.ownKeys(A).map(String).sort()];`,
  'decorators of private members': `${TRACE} class A { @trace('f') #f = 'f'; @trace('m') #m() { return 'm'; } @trace('g') get #g() { return 'g'; } @trace('s') set #g(v) { log.push(v); } @trace('a') accessor #a = 'a'; @trace('sm') static #sm() { return 'sm'; } all() { this.#g = 'set'; return [this.#f, this.#m(), this.#g, this.#a, A.#sm()]; } } const result = [new A().all(), log, Reflect.ownKeys(A.prototype)];`,
  'a decorator that replaces its class':
    'const tools = { n: 3, wrap(Base: any, _: any): any { const { n } = this; return class extends Base { static n = n; }; } }; @tools.wrap export class A { static self = this; static make() { return new A(); } } export @tools.wrap abstract class B {} const C = @tools.wrap class {}; const result = [(A as any).n, A.make() instanceof A, A.self === A, (B as any).n, Object.getPrototypeOf(C).name];',
  'a type beside a value in an index file': {
    'main.ts':
      'import * as lib from "./lib"; import { Item, sword } from "./lib"; const item: Item = sword; const result = [Object.keys(lib).sort(), item];',
    'lib.ts':
      'export { Item, sword, Both, default as Shape } from "./items"; export { Deep as Far, deep } from "./all"; import { Kind, Name } from "./items"; export { Kind, Name }; interface Own {} export { Own }; export { Declared } from "./declared";',
    'items.ts':
      'export interface Item {} export const sword = { damage: 7 }; export type Both = 1; export const Both = 1; export enum Kind { A } export namespace Name { export type T = 1 } export default interface Shape {}',
    'all.ts': 'export * from "./deep"; export * from "./all";',
    'deep.ts': 'type Deep = 1; const deep = 2; export { Deep, deep };',
    'declared.d.ts': 'export interface Declared {}',
  },
  'an import that is only a type does not run': {
    'main.ts':
      'import { A } from "./throws"; import B, { type C } from "./throws"; import D = require("./throws"); export { C } from "./throws"; let a: A | typeof B | typeof D; const result = ((A) => A)(1);',
    'throws.ts': 'export class A {} export default 1; export type C = 1; throw new Error("ran");',
  },
  'what is declared to exist outside': {
    'main.ts':
      'import math, { max } from "./math"; import K from "./k"; import f from "./f"; declare namespace N { const a: 1 } namespace N { export const b = 2; } const result = [math.PI, max(1, 2), N, new K().n, f().next()];',
    'math.ts': 'declare namespace Math { function max(): 1; } export import max = Math.max; export default Math;',
    'k.ts': 'const d = (value: any, _: any) => value; export default abstract class<T> { @d n = 1 }',
    'f.ts': 'export default function* <T>(): any; export default function* <T>() { yield 1; }',
  },
  'a const enum of another file': {
    'main.ts': 'import E, { F } from "./other"; const result = [E.A, F.B];',
    'other.ts': 'const enum E { A = 4 } export default E; export declare const enum F { B = 5 }',
  },
  'export = and import = require': {
    'main.ts':
      'import f = require("./f"); import more = require("./more"); import * as all from "./more"; import made, { up, n } from "./more"\nup()\nconst result = [f(), f.x, Object.keys(more).sort(), { n }, all.n, new made().k, more.star, more.alias, more.E, more.renamed];',
    'f.ts': 'function f() { return 1; } namespace f { export const x = 2; } export = f;',
    'more.ts':
      'import f = require("./f"); export let n = f(); export function up(this: any) { n += this ? 100 : 1; } export default class { k = n; } export * from "./star"; export { star as renamed, T } from "./star"; export { n as alias }; export enum E { A }',
    'star.ts': 'export const star = 3; export type T = 1;',
  },
};

/** What these give depends on `useDefineForClassFields`. */
export const FIELDS = {
  'a field that reads a parameter property':
    'class Unit { maxHp = this.level * 10; constructor(private level: number) {} } const result = new Unit(2);',
  'the order of fields in a subclass':
    'class A { a = 1; } class B extends A { b = [this.a, this.level]; #c = this.b.length; "d e" = this.#c\n public ["f" + 1] = () => this.level; constructor(public level: number) { super(); this.b.push(this.f1()); } } const result = Object.entries(new B(2));',
};

export const ASSIGNED_FIELDS = {
  'fields with no value, and setters':
    'const log: number[] = []; class A { kept: any = 1; set s(n: number) { log.push(n); } } class B extends A { kept: number; s = 2; absent?: 1; static none: 1; 3 = 4 } const result = [new B(), Object.keys(new B()), log, "none" in B];',
};

export const EXPERIMENTAL_DECORATORS = {
  'decorators of each kind': `const log: unknown[] = [];
    const trace = (label: string): any => { log.push(label); return (target: any, key: any, descriptor: any) => {
      log.push([label, typeof target, key, Object.keys(descriptor ?? {})]);
      if (descriptor?.value) return { ...descriptor, value: () => descriptor.value() + label };
      if (!key) return class extends target { static label = label; }; }; };
    @trace('c1') @trace('c2') export class A { @trace('s') static s = 1; @trace('f') f = 2; @trace('u') u: number; @trace('m1') @trace('m2') m() { return 'm'; } @trace('g') get g() { return (A as any).label; } }
    const result = [log, new A().m(), new A().g, Object.keys(new A())];`,
};
