// All that an engine asks of the host beside `api`. The loader implements it, and a worker forwards it.

import { DependencyHandles } from '../api/dependency-handles.js';
import type { Layout } from '../api/host-names.js';
import type { BundleFiles } from '../contract/bundle.js';
import type { Debuggee, DebugListener } from '../contract/debug.js';
import type { Disk } from '../contract/disk.js';
import { PluginError } from '../contract/errors.js';
import type { LoadContext } from '../contract/manager.js';
import type { Classes, HostClass } from '../contract/values/kinds.js';
import type { AnyFunction, Signature } from '../contract/values/types.js';
import type { ImageBindings } from './images/image-bindings.js';
import type { Guest } from './instance/guest.js';
import { CallbackRefs } from './references/callback-refs.js';

/** One way to use an object: reading a field, writing one, or calling a method. */
export interface Member {
  readonly kind: 'get' | 'set' | 'call';
  readonly name: string;
  /** As in `Entity.hp`. */
  readonly label: string;
  readonly signature: Signature;
  /** Whether it reads a field that the plugin is permitted to read, so that a list of the object's keys shows it. */
  readonly isListed: boolean;
  /** Makes every check, that of the object's class too. */
  run(object: unknown, args: unknown[]): unknown;
}

/** What a manager's engine does with values. */
export interface Abilities {
  /** Whether it copies values, and so makes the callbacks for its plugin's functions itself. */
  readonly copies: boolean;
  /** Whether it takes `Exact` values. */
  readonly isExact: boolean;
}

export interface HostBindings extends Classes {
  /** How the names in `api.host` nest. Nothing if the host has only functions. */
  readonly layout: Layout | undefined;
  readonly callbacks: CallbackRefs;
  readonly dependencies: DependencyHandles;
  readonly disk?: Disk;
  /** Set on a worker. The host's side then decides how long each of the plugin's functions is kept. */
  readonly isOnWorker?: boolean;
  /** Set if the plugin may be asked for an image, or starts from one. */
  readonly images?: ImageBindings | undefined;
  /** The kit sets this if its engine can be debugged, and then tells the debug server, if there is one. */
  debuggable?: { readonly guest: Guest; open(listener: DebugListener): Debuggee };
  onDebuggable?: (() => void) | undefined;
  optIn(abilities: Abilities): void;
  whenClosed(work: () => void): void;
  /** Gives the value that the host has registered under a name. */
  value(name: string): unknown;
  /** Gives the names that by-value classes have in a prelude. */
  guestNames(): readonly string[];
  /** Gives what carries a plugin's record of such a class to other plugins, or to the plugin's next code. */
  fromGuest(guest: string, record: object): object;
  /** Whether the type of an event's data, or of an extension point's items, has a function at `path`. */
  wantsFunction(use: 'api.emit' | 'api.contribute', name: string, path: readonly unknown[]): boolean;
  membersOf(hostClass: HostClass): readonly Member[];
  /** Throws `STALE_OBJECT` for an object that is no longer valid. */
  checkValid(object: object): void;
  isCallback(fn: AnyFunction): boolean;
  /** Calls a function that the plugin was given, as that plugin. */
  callFunction(fn: AnyFunction, args: unknown[]): unknown;
  /** The files that a dependency shares, as they were when the plugin loaded. */
  sharedCode(id: string): { readonly format: string; readonly files: BundleFiles };
}

/** What a manager finds if its context was not made by a loader. */
function withoutLoader(): HostBindings {
  return {
    layout: undefined,
    callbacks: new CallbackRefs(() => () => {}, 0),
    dependencies: new DependencyHandles(() => {}),
    optIn() {},
    whenClosed() {},
    value: () => undefined,
    classOf: () => undefined,
    guestNames: () => [],
    fromGuest: (_, record) => record,
    wantsFunction: () => false,
    membersOf: () => [],
    checkValid() {},
    isCallback: () => false,
    callFunction: (fn, args) => fn(...args),
    sharedCode(id) {
      const message = `no code of ${id} is shared here. Load the plugin with a SimpleLoader.`;
      throw new PluginError('MISSING_DEPENDENCY', message);
    },
  };
}

export type BindingsSource = Pick<LoadContext, 'call' | 'bindings'>;

/** A manager that wraps another may pass on only `context.call`, so the call has the bindings too. */
export function bindingsOf({ bindings, call }: BindingsSource): HostBindings {
  return ((bindings ?? call.bindings) as HostBindings | undefined) ?? withoutLoader();
}

/** The name and the signature under which a plugin calls a function that it was given. */
export function describeFunction(
  isCallback: boolean,
  name = '',
  signature = UNDECLARED,
): { name: string; signature: Signature } {
  return isCallback
    ? { name: 'a callback', signature: BETWEEN_PLUGINS }
    : { name: name || "a host's function", signature };
}

export const BETWEEN_PLUGINS: Signature = { crossing: 'plugins' };
const UNDECLARED: Signature = {};

/** The key of a host function's twin that takes its arguments as one list, in second place. That saves a copy of them. */
export const CALL_WITH_LIST = Symbol('call with a list');
