// To handles, engines and workers, a part of live data is an object of a class whose methods are the operations.
import { classKey } from '../../contract/images/codecs.js';
import { Checks } from '../../contract/values/checks.js';
import type { LiveKind, LiveMark } from '../../contract/values/live.js';
import type { Class, Signature } from '../../contract/values/types.js';
import type { KnownClass } from '../classes/known-class.js';
import type { ClassMember } from '../classes/members.js';
import { TO_LIVE_DATA, WRITING } from './copy-in.js';
import { Account, type LiveClasses, Loan } from './loan.js';
import { LIVE_READS, LIVE_WRITES, type LiveOperation } from './operations.js';
import { LivePart } from './part.js';

const NAME = 'live data';
/** As with a field, a record that is read from live data is a copy, and so refuses writes. */
const READING: Signature = { ...TO_LIVE_DATA, field: NAME };

function membersFor(operations: Record<string, LiveOperation>, label: string, signature: Signature): ClassMember[] {
  const checks = new Checks(label, signature);
  const owner = LivePart as Class;
  return Object.entries(operations).map(([name, run]) => {
    return { kind: 'call', name, label, owner, checks, use: (part, args) => run(part, ...args) };
  });
}

function liveClass(live: LiveKind): KnownClass {
  const members = [
    ...membersFor(LIVE_READS, 'a read of live data', READING),
    ...membersFor(LIVE_WRITES, WRITING, TO_LIVE_DATA),
  ];
  const isValid = (part: object): boolean => !(part as LivePart).isStale;
  return { name: NAME, live, members, isValid, copied: undefined, saved: undefined };
}

const CLASSES: Partial<Record<LiveKind, KnownClass>> = {};

export function liveClassOf(value: object): KnownClass | undefined {
  if (!(value instanceof LivePart)) return undefined;
  CLASSES[value.kind] ??= liveClass(value.kind);
  return CLASSES[value.kind];
}

/** For a restore: gives live data that is stale, if `key` names one of its classes. */
export function staleLiveData(key: string, classes: LiveClasses): LivePart | undefined {
  if (!key.startsWith(NAME)) return undefined;
  const loan = new Loan<LivePart>({ isWritable: false } as LiveMark, new Account(), classes);
  const parts = [[], {}, new Map()].map((data) => new LivePart(loan, data));
  loan.end();
  return parts.find((part) => classKey(liveClassOf(part) as KnownClass) === key);
}
