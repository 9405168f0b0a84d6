// The kit's records, as they are in an image.

import { type Codec, damaged, listOf, noImage, recordOf, type Scope, TEXT } from '../../contract/images/codecs.js';
import type { HostClass } from '../../contract/values/kinds.js';
import type { GuestFunction } from '../references/handle-table.js';
import type { HostOperation, Origin } from './operations.js';

const MAX_FUNCTIONS = 100_000;
/** Far more than a host's functions, its classes' members and the functions of a plugin's dependencies come to. */
const MAX_OPERATIONS = 1_000_000;

export type NamedFunctions<Ref> = readonly (readonly [name: string, fn: GuestFunction<Ref>])[];

/** Each function, under the name by which the loader knows it. */
export function functionsCodec<Ref>(ref: Codec<Ref>): Codec<NamedFunctions<Ref>> {
  const all = listOf(recordOf({ key: TEXT, name: TEXT, ref }), MAX_FUNCTIONS);
  return {
    write: (functions, scope) =>
      all.write(
        functions.map(([key, fn]) => ({ key, ...fn })),
        scope,
      ),
    read: (data, scope) => all.read(data, scope).map(({ key, ...fn }) => [key, fn]),
  };
}

/** What makes a kit's operations. */
export interface OperationMakers {
  hostOperations(): readonly HostOperation[];
  classOperations(hostClass: HostClass): readonly HostOperation[];
  dependencyOperation(id: string, name: string): HostOperation;
}

const ORIGINS = listOf(listOf(TEXT, 3), MAX_OPERATIONS);

/** An operation is stored as its origin, and made again from that. So an image gets only what the host offers now. */
export function operationsCodec(makers: OperationMakers): Codec<readonly HostOperation[]> {
  const originOf = ({ origin, name }: HostOperation): Origin => origin ?? noImage(`it has been given ${name}`);
  return {
    write: (operations) => operations.map(originOf),
    read(data, scope) {
      const families = new Map<string | undefined, Map<string, HostOperation>>();
      return ORIGINS.read(data, scope).map(([kind, owner, name]) => {
        if (name === undefined) return damaged('an operation without a name');
        if (kind === 'dependency') return makers.dependencyOperation(owner, name);
        const className = kind === 'class' ? owner : undefined;
        const family = families.get(className) ?? familyOf(makers, className, scope);
        families.set(className, family);
        return family.get(name) ?? damaged('an operation that the host lacks');
      });
    },
  };
}

/** The operations of one class or, without a name, the host's functions. */
function familyOf(makers: OperationMakers, className: string | undefined, scope: Scope): Map<string, HostOperation> {
  const operations =
    className === undefined
      ? makers.hostOperations()
      : makers.classOperations(scope.classNamed(className) ?? damaged('a class that the host lacks'));
  return new Map(operations.map((operation) => [(operation.origin as Origin)[2], operation]));
}
