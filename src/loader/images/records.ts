// What the loader keeps for a plugin, as it is in that plugin's image.
import {
  BYTES,
  COUNT,
  type Decoded,
  FINITE,
  FLAG,
  listOf,
  maybe,
  plain,
  recordOf,
  TEXT,
  UNREAD,
} from '../../contract/images/codecs.js';
import { NO_CLASSES } from '../../contract/values/kinds.js';
import { StateWalk } from '../../contract/values/state-walk.js';
import { NO_FINDER, readState } from '../../saves/read-state.js';
import { type References, writeState } from '../../saves/write-state.js';

/** Grows whenever the records of the loader, the kit or a built-in engine change. Older images are then not used. */
export const RECORDS_VERSION = 1;

const MAX_CALLBACKS = 200_000;
const MAX_EFFECTS = 100_000;
const MAX_REGISTRATIONS = 10_000;
const MAX_WAITS = 20_000;

/** The engine's name for a function. A listener or a timer has none, and `true` stands for the function's own ref. */
const KEY = plain<number | string | true>(
  'a key',
  (data) => data === true || ['number', 'string'].includes(typeof data),
);

const CALLBACK = recordOf({ key: maybe(KEY), kept: UNREAD, inTransit: COUNT, isWithHost: FLAG, timesKept: COUNT });

/** A `callback` is an index into the callbacks. Each `BYTES` is a value, whose objects and functions are references. */
const LISTENER = recordOf({ event: TEXT, callback: COUNT, filter: maybe(BYTES) });

/** `order` counts across all the plugins of a save. A sleep has no `callback`. */
const TIMER = recordOf({
  id: COUNT,
  order: COUNT,
  dueAt: FINITE,
  delay: FINITE,
  repeats: FLAG,
  callback: maybe(COUNT),
});

/** A wait without a `timer` was for the host. */
const WAIT = recordOf({ name: TEXT, timer: maybe(COUNT), note: UNREAD });

/** `object` is a reference. `undone` has the positions of the call's effects that no longer stand. */
const REPLAY = recordOf({
  order: COUNT,
  name: TEXT,
  object: maybe(COUNT),
  args: BYTES,
  undone: listOf(COUNT, MAX_EFFECTS),
});

export const RECORDS = recordOf({
  /** What the manager and its kit wrote. */
  engine: UNREAD,
  kit: UNREAD,
  /** The digest of its settings. */
  config: TEXT,
  memoryAtStart: COUNT,
  /** The time on the loader's clock. */
  savedAt: FINITE,
  lastTimer: COUNT,
  callbacks: listOf(CALLBACK, MAX_CALLBACKS),
  listeners: listOf(LISTENER, MAX_REGISTRATIONS),
  timers: listOf(TIMER, MAX_REGISTRATIONS),
  waits: listOf(WAIT, MAX_WAITS),
  replays: listOf(REPLAY, MAX_EFFECTS),
  contributions: listOf(recordOf({ point: TEXT, item: BYTES }), MAX_REGISTRATIONS),
});

export type Records = Decoded<typeof RECORDS>;

const ONLY_DATA: References = {
  ...NO_CLASSES,
  recordName: () => undefined,
  identify: (_, walk) => walk.refuse('not plain data'),
};

export function encodeData(data: unknown, subject: string, references = ONLY_DATA): Uint8Array {
  return writeState(data, { newWalk: () => new StateWalk(subject), references, format: 2 }).bytes;
}

export function decodeData(bytes: Uint8Array, subject: string, finder = NO_FINDER): unknown {
  return readState({ bytes, format: 2 }, subject, finder);
}
