import type { Debuggee, DebugListener } from '../../contract/debug.js';
import type { Codec } from '../../contract/images/codecs.js';
import type { Call } from '../../contract/manager.js';
import type { ValueWalk } from '../../contract/values/values.js';
import type { Guest } from '../instance/guest.js';
import type { GuestFunction, Handle } from '../references/handle-table.js';
import type { GuestClass, HostOperation, NumberedOperation } from './operations.js';

/**
 * What a language supplies to an `EngineKit`.
 * - A `Value` is what your `write` methods give: a guest value, or whatever stands for one that you have pushed on a stack.
 * - A `Ref` is your reference to a guest value that you keep from the guest's collector.
 * - A `Site` says where the arguments of one call to the host are. The kit only hands it back to you.
 */
export interface Engine<Value, Ref, Site> {
  /** The `Guest` or `Sandbox` that runs the code, if you have one. */
  readonly guest?: Guest;
  /** Whether the guest takes `Exact` values. */
  readonly isExact?: boolean;
  /** Set this if a wait suspends the guest's code. The kit then refuses a wait in a call that cannot wait. */
  readonly waitsInPlace?: boolean;

  /** Runs one of the guest's functions, and gives a copy of its result. */
  call(call: Call, fn: GuestFunction<Ref>, args: readonly unknown[]): unknown;
  /** Copies one argument of a call to the host out of the guest. */
  read(site: Site, index: number, walk: ValueWalk): unknown;
  /** Copies the result of a call to the host into the guest. */
  write(site: Site, value: unknown, walk: ValueWalk): Value;
  /** Takes the place of `write` for a result that is a promise. Without it, a guest cannot wait. */
  wait?(site: Site, promise: Promise<unknown>, operation: HostOperation): Value;

  /** Makes a guest function that calls `kit.perform` with this operation. */
  writeOperation(site: Site, operation: NumberedOperation): Value;
  /** Makes the guest's value for a new handle. `type` is what `newClass` gave for an object's class. */
  writeHandle(site: Site, handle: Handle, type: Ref | undefined): Value;
  /** Gives the guest's value for a handle again. Gives `undefined` if the guest's collector has found that to be garbage. */
  findHandle(site: Site, handle: Handle): Value | undefined;
  /** Gives the guest value that `ref` refers to. */
  writeRef(site: Site, ref: Ref): Value;
  /** Makes what all objects of one class share, such as a metatable. It is called once for each class. */
  newClass(site: Site, description: GuestClass): Ref;

  /** Gives the class or metatable that the host's prelude has defined under this name. Without it, records are plain. */
  readonly findGuestClass?: ((name: string) => Ref | undefined) | undefined;
  /** Gives such a class to a record that was copied in before the prelude had run. */
  setGuestClass?(record: Ref, type: Ref): void;

  /** Makes an empty table of names: a part of `api`, or else what `api.plugin` gives for a dependency. */
  newNamespace(isDependency: boolean): Ref;
  /** Copies `value` into the guest, as a member of a namespace. */
  setMember(namespace: Ref, name: string, value: unknown, walk: ValueWalk): void;
  removeMember(namespace: Ref, name: string): void;

  /** Turns a `Ref` into plain data for an image, and back. `read` must throw unless the data is one of your refs. */
  readonly refs?: Pick<Codec<Ref>, 'write' | 'read'> | undefined;
  /** For a plugin that goes on from an image: calls `kit.wait` again, for the wait that `describe` gave `note` for. */
  continueWait?(call: Call, promise: Promise<unknown>, note: unknown): void;
  /** Serves `plugin.evaluate`: runs an expression or statements, and gives the result as text, or a promise of that. */
  evaluate?(call: Call, code: string): unknown;
  /** Gives the plugin's frames, variables and traps. It is called at most once, when a debugger first needs them. */
  readonly debug?: ((listener: DebugListener) => Debuggee) | undefined;

  /** Lets the guest's collector free a function that you kept for `kit.callbackFor`. */
  release?(ref: Ref): void;
  /** Collects all of the guest's garbage, and reports each handle in it to `kit.drop`. */
  collect?(): void;
  /** Says whether an exception is the engine's own way to raise or yield, which must pass untouched. */
  isUnwinding?(exception: unknown): boolean;
}
