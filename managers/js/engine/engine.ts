import { EngineKit, Guest, type HostOperation } from '../../../src/sandbox/index.js';
import { buildDigest } from '../../shared/images.js';
import { UNLIMITED } from '../../shared/unlimited.js';
import { guestSource, SCRIPTS, WEB_OPERATIONS } from '../globals/web-operations.js';
import { EVAL_STRICT, Runtime, Tag } from '../quickjs/binary.js';
import { GuestPointer, Machine } from './machine.js';

/** Functions that are compiled while this is on keep no text. That saves memory, and they print as native code. */
function stripSource(js: Machine, isOn: boolean): void {
  js.bytes[js.runtime + Runtime.stripsSource] = Number(isOn);
}

const FOR_GLOBALS: typeof WEB_OPERATIONS = {
  ...WEB_OPERATIONS,
  stripSource: (_, [isOn]) => stripSource(Guest.current as Machine, isOn === true),
};

const RUNNERS: Record<string, HostOperation['run']> = {
  // One operation serves all of the globals, since each adds to every plugin's memory. Its first argument says which.
  web: (kit, [name, ...args]) => (Object.hasOwn(FOR_GLOBALS, name) ? FOR_GLOBALS[name](kit, args) : undefined),
  uptime: (kit) => kit.uptime(),
  refuseRecordWrite: EngineKit.refuseRecordWrite.run,
};

/** The operations that only JavaScript has. Their ids lie above all of the kit's. */
export const OWN_OPERATIONS: readonly HostOperation[] = Object.entries(RUNNERS).map(([name, run]) => ({
  name,
  signature: { crossing: 'data' },
  run,
}));
export const FIRST_OWN_ID = 2 ** 29;
/** How the prelude reports that a call's promise has settled. */
export const SETTLED_ID = 0x7fffffff;

/** What the prelude gives the host, in the order that it gives them. */
const PARTS = [
  'api',
  'objectPrototype',
  'setUp',
  'newNamespace',
  'setMember',
  'removeMember',
  'functionsOf',
  'describeError',
  'describeObject',
  'makeError',
  'plain',
  'watch',
  'newWait',
  'endWait',
  'reject',
  'newClass',
  'addMember',
  'newConstructor',
  'addGuestClass',
  'newReadOnly',
  'readOnlyPrototype',
  'finishRecord',
  'Proxy',
  'newLiveClass',
  'collectionOf',
  'blankText',
  'blankArray',
  'evaluate',
  'withoutPrototype',
] as const;

export type Prelude = Readonly<Record<(typeof PARTS)[number], number>>;
export interface StartEngine {
  (memoryMb: number): { js: Machine; prelude: Prelude };
  /** Gives the digest of the engine's build. */
  build(): string;
}

function runPrelude(js: Machine): Prelude {
  const operations = [
    ...EngineKit.apiFunctions,
    ...OWN_OPERATIONS.map(({ name }, index) => ({ name, id: FIRST_OWN_ID + index })),
    { name: 'settled', id: SETTLED_ID },
  ];
  const functions = operations.map(({ name, id }) => js.newFunction(name.replace(/.*\./, ''), id));
  stripSource(js, true);
  const [prelude, ...helpers] = ['prelude', 'objects', 'globals'].map((name) =>
    js.evaluate(guestSource(name), 'plugbay', EVAL_STRICT),
  );
  stripSource(js, false);
  const args = [
    ...helpers.map((helper) => new GuestPointer(helper)),
    operations.map(({ name }) => name),
    ...functions.map((fn) => new GuestPointer(fn)),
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
  const assets = ['engines/quickjs.wasm', ...[...SCRIPTS, 'commonjs', 'last-match'].map((name) => `guest/${name}.js`)];
  let digest: string | undefined;
  return Object.assign((memoryMb: number) => ({ js: new Machine(memoryMb, origin), prelude }), {
    build: () => (digest ??= buildDigest(origin.snapshot, assets)),
  });
}
