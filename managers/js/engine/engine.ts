import { API_OPERATIONS, Border, type Operation } from '../../../src/sandbox/index.js';
import { UNLIMITED } from '../../shared/unlimited.js';
import { guestSource, WEB_OPERATIONS } from '../globals/web-operations.js';
import { EVAL_STRICT, Runtime, Tag } from '../quickjs/binary.js';
import { Held, Machine } from './machine.js';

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
  // The text of its functions would be in every plugin's memory.
  js.bytes[js.runtime + Runtime.stripsSource] = 1;
  const [prelude, ...helpers] = ['prelude', 'objects', 'globals'].map((name) =>
    js.evaluate(guestSource(name), 'plugbay', EVAL_STRICT),
  );
  js.bytes[js.runtime + Runtime.stripsSource] = 0;
  const args = [
    ...helpers.map((helper) => new Held(helper)),
    [...Object.keys(NAMED), 'settled'],
    ...functions.map((fn) => new Held(fn)),
  ];
  const parts = js.callFunction(prelude, args, 'the prelude');
  for (const source of [prelude, ...helpers]) js.free(source);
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
