import { PluginError } from '../../src/index.js';
import { readAsset } from '../../src/platform/package.js';
import { API_OPERATIONS, Border, type Operation } from '../../src/sandbox/index.js';
import { UNLIMITED } from '../shared/unlimited.js';
import { EVAL_STRICT, Tag } from './binary.js';
import { Held, Machine } from './machine.js';

function guestSource(name: string): string {
  return readAsset(`guest/${name}.js`).toString();
}

let webSource: string | undefined;

const ENCODINGS = ['utf-8', 'utf-16le', 'latin1'];

/** The host's share of the web's globals. Each gives nothing for input that the guest should refuse. */
const WEB_OPERATIONS: Record<string, Operation['run']> = {
  webSource: () => (webSource ??= `'use strict';${guestSource('web')}`),
  encodeText: (_, [text]) => new TextEncoder().encode(typeof text === 'string' ? text : ''),
  decodeText(_, [bytes, encoding, fatal]) {
    if (!(bytes instanceof Uint8Array) || !ENCODINGS.includes(encoding))
      throw new PluginError('BAD_VALUE', 'TextDecoder was given no bytes. Pass a typed array.');
    return orNothing(() => new TextDecoder(encoding, { fatal: fatal === true, ignoreBOM: true }).decode(bytes));
  },
  atob: (_, [text]) => orNothing(() => atob(typeof text === 'string' ? text : '!')),
  btoa: (_, [text]) => orNothing(() => btoa(typeof text === 'string' ? text : '\u0100')),
};

function orNothing<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

const NAMED: Record<string, Operation> = {
  ...API_OPERATIONS,
  ...Border.operations,
  ...Object.fromEntries(
    Object.entries(WEB_OPERATIONS).map(([name, run]) => [
      name,
      { name, run, signature: { crossing: 'data' }, lead: 0 },
    ]),
  ),
};

/** An operation's id is its index. The host's functions and members follow these. */
export const OPERATIONS: readonly Operation[] = Object.values(NAMED);
/** How the prelude reports that a call's promise has settled. */
export const SETTLED_ID = 0x7fffffff;

/** What the prelude gives the host, in the order that it gives them. */
const PARTS = [
  'api',
  'objectPrototype',
  'setUp',
  'addName',
  'functionsOf',
  'describeError',
  'describeObject',
  'makeError',
  'plain',
  'watch',
  'newWait',
  'endWait',
  'reject',
  'callback',
  'refreshConfig',
  'newClass',
  'addMember',
  'readOnly',
  'collectionOf',
] as const;

export type Prelude = Readonly<Record<(typeof PARTS)[number], number>>;
export type StartEngine = (memoryMb: number) => { js: Machine; prelude: Prelude };

function runPrelude(js: Machine): Prelude {
  const functions = [
    ...Object.keys(NAMED).map((name, id) => js.newFunction(name, id)),
    js.newFunction('settled', SETTLED_ID),
  ];
  const [prelude, objects] = ['prelude', 'objects'].map((name) =>
    js.evaluate(guestSource(name), 'plugbay', EVAL_STRICT),
  );
  const args = [new Held(objects), [...Object.keys(NAMED), 'settled'], ...functions.map((fn) => new Held(fn))];
  const parts = js.callFunction(prelude, args, 'the prelude');
  for (const source of [prelude, objects]) js.free(source);
  if (js.tagOf(parts) !== Tag.object) throw new Error('The prelude failed');
  return Object.fromEntries(PARTS.map((name, index) => [name, js.c.getItem(js.context, parts, index)])) as Prelude;
}

/** Sets one instance up. Every plugin starts from a copy of that one's memory. */
export function loadEngine(): StartEngine {
  const first = new Machine(Infinity);
  const prelude = first.run(UNLIMITED, () => runPrelude(first));
  const origin = first.origin();
  return (memoryMb) => ({ js: new Machine(memoryMb, origin), prelude });
}
