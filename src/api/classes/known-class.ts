import { PluginError } from '../../contract/errors.js';
import type { HostClass } from '../../contract/values/kinds.js';
import { staleData } from '../live/loan.js';
import type { ClassMember } from './members.js';

/** A registered class, with all that it has from its registered parents. */
export interface KnownClass extends HostClass {
  readonly members: readonly ClassMember[];
  isValid(object: object): boolean;
  /** The class that can find its instances again, which may be a parent, and how that names one. */
  readonly saved: { readonly name: string; id(object: object): unknown } | undefined;
}

export function staleObject({ name, live }: HostClass): PluginError {
  if (live) return staleData();
  return new PluginError(
    'STALE_OBJECT',
    `this ${name} no longer exists. Ask api.valid before using an object that it has kept.`,
  );
}
