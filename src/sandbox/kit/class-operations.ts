// Turns the members of one of the host's classes into operations that a guest calls by number.
import { classKey } from '../../contract/images/codecs.js';
import type { HostClass } from '../../contract/values/kinds.js';
import type { Member } from '../bindings.js';
import { writeRefusal } from '../references/write-refusals.js';
import type { HostOperation } from './operations.js';

/** An operation for each member, and then the one that refuses a write. */
export function classOperations(hostClass: HostClass, all: readonly Member[]): HostOperation[] {
  const members = all.map(
    (member): HostOperation => ({
      name: member.label,
      signature: member.signature,
      member,
      origin: ['class', classKey(hostClass), `${member.kind} ${member.name}`],
      run: (_, args) => member.run(args[0], withoutFirst(args)),
    }),
  );
  const refuseWrite: HostOperation = {
    name: hostClass.name,
    signature: { crossing: 'data' },
    origin: ['class', classKey(hostClass), ''],
    run(_, [key]) {
      throw writeRefusal(hostClass, all, key);
    },
  };
  return [...members, refuseWrite];
}

const NO_ARGUMENTS: unknown[] = [];

/** A field takes no argument or one, and V8 makes such lists much faster than it shifts or slices. */
function withoutFirst(args: unknown[]): unknown[] {
  return args.length <= 1 ? NO_ARGUMENTS : args.length === 2 ? [args[1]] : args.slice(1);
}
