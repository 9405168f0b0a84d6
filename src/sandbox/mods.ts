// What the loader offers a manager that has opted in to objects, functions, namespaces and shared code.

import type { BundleFiles } from '../contract/bundle.js';
import type { Disk } from '../contract/disk.js';
import { PluginError } from '../contract/errors.js';
import type { Call, LoadContext } from '../contract/manager.js';
import type { Classes, HostClass } from '../contract/values/kinds.js';
import type { AnyFunction, Signature } from '../contract/values/types.js';
import { Leases } from './leases.js';

/** One way to use an object: reading a field, writing one, or calling a method. */
export interface Member {
  readonly kind: 'get' | 'set' | 'call';
  readonly name: string;
  /** As in `Entity.hp`. */
  readonly label: string;
  readonly signature: Signature;
  /** Whether it reads a field that the plugin is permitted to. */
  readonly isListed: boolean;
  /** Makes every check, that of the object's class too. */
  run(object: unknown, args: unknown[]): unknown;
}

/** What is in `api.host`, or in a namespace there. A function and a value are given by their whole, dotted names. */
export type Layout = ReadonlyMap<string, { function: string } | { value: string } | { names: Layout }>;

/** How a manager takes part. */
export interface Abilities {
  /** Whether it copies values, and so gives out its plugin's functions as callbacks itself. */
  readonly copies: boolean;
  /** Whether it takes `Exact` values. */
  readonly isExact: boolean;
}

export interface Mods extends Classes {
  /** Nothing if the host has neither namespaces nor values. */
  readonly layout: Layout | undefined;
  readonly leases: Leases;
  readonly disk?: Disk;
  /** Set on a plugin's own thread, from where all functions are passed on to the host's. */
  readonly isRelay?: boolean;
  optIn(abilities: Abilities): void;
  whenClosed(work: () => void): void;
  value(name: string): unknown;
  membersOf(hostClass: HostClass): readonly Member[];
  /** Throws `STALE_OBJECT` for an object that is no longer valid. */
  admit(object: object): void;
  isCallback(fn: AnyFunction): boolean;
  /** Calls a function that the plugin was given, as that plugin. */
  callFunction(fn: AnyFunction, args: unknown[]): unknown;
  /** The files that a dependency shares, as they were when the plugin loaded. */
  sharedCode(id: string): { readonly format: string; readonly files: BundleFiles };
}

/** What a manager finds if its context is not the loader's own. */
const NO_MODS: Mods = {
  layout: undefined,
  value: () => undefined,
  leases: new Leases(() => () => {}, 0),
  optIn() {},
  whenClosed() {},
  classOf: () => undefined,
  membersOf: () => [],
  admit() {},
  isCallback: () => false,
  callFunction: (fn, args) => fn(...args),
  sharedCode(id) {
    throw new PluginError(
      'MISSING_DEPENDENCY',
      `no code of ${id} is shared here. Load the plugin with a SimpleLoader.`,
    );
  },
};

/** By the call of the top-level code, which a manager that wraps another has to pass on. */
const byLoad = new WeakMap<Call, Mods>();

export function offerMods(call: Call, mods: Mods): void {
  byLoad.set(call, mods);
}

export function modsOf({ call }: Pick<LoadContext, 'call'>): Mods {
  return byLoad.get(call) ?? NO_MODS;
}
