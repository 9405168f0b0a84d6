import type { Constructed } from '../../api/host-names.js';
import { API_MEMBERS, callMember, PLAIN_DATA } from '../../api/members.js';
import type { PluginApi, Unchecked } from '../../contract/api.js';
import { PluginError } from '../../contract/errors.js';
import type { LiveKind } from '../../contract/values/live.js';
import type { Signature } from '../../contract/values/types.js';
import { isPromise } from '../../contract/values/values.js';
import { factsOf } from '../../contract/waits.js';
import type { Member } from '../bindings.js';
import type { Guest } from '../instance/guest.js';

/** What the host keeps for one plugin's calls to it that are still waiting. */
const MAX_WAITS = 10_000;
const MAX_WAITING_BYTES = 128 * 1024 * 1024;

/** What an operation may use of the kit that runs it. */
export interface OperationContext {
  /** The plugin's `api`, on the host's side. */
  readonly api: PluginApi;
  /** Gives the milliseconds since the plugin was loaded. */
  uptime(): number;
}

/** Where an operation comes from, so that it can be made again. The owner is a class's name, or a dependency's id. */
export type Origin = readonly [kind: 'host' | 'class' | 'dependency', owner: string, name: string];

/** Something that a guest can ask of the host: a member of `api`, a host function, or a member of an object. */
export interface HostOperation {
  /** The operation's name in error messages. */
  readonly name: string;
  readonly signature: Signature;
  /** Set if the operation uses a member of an object. The object is then the first argument. */
  readonly member?: Pick<Member, 'kind' | 'name' | 'isListed'> | undefined;
  /** How many of the guest's arguments are read, if not all. */
  readonly arity?: number | undefined;
  /** Set if the operation is the constructor of a class. */
  readonly constructs?: Constructed | undefined;
  /** @internal */
  readonly origin?: Origin | undefined;
  run(context: OperationContext, args: Unchecked[]): unknown;
}

/** An operation that a guest can name by a number, which `kit.operation` takes. */
export class NumberedOperation implements HostOperation {
  readonly id: number;
  readonly name: string;
  readonly signature: Signature;
  readonly member: HostOperation['member'];
  readonly arity: number | undefined;
  readonly constructs: Constructed | undefined;
  /** @internal */
  readonly origin: Origin | undefined;
  readonly run: HostOperation['run'];

  /** @internal */
  constructor(id: number, { name, signature, member, arity, constructs, origin, run }: HostOperation) {
    this.id = id;
    this.name = name;
    this.signature = signature;
    this.member = member;
    this.arity = arity;
    this.constructs = constructs;
    this.origin = origin;
    this.run = run;
  }
}

/** One of the host's classes, as one plugin may use it. */
export interface GuestClass {
  readonly name: string;
  /** Its own name, and then those of its registered parents. */
  readonly lineage: readonly string[];
  /** Whether the language's own conversions should use the members `toString` and `valueOf`. */
  readonly converts: boolean;
  /** Set for a part of live data. Its members are then the operations on that data. */
  readonly live: LiveKind | undefined;
  /** An operation for each read, write and method. */
  readonly members: readonly (NumberedOperation & { readonly member: NonNullable<HostOperation['member']> })[];
  /** Takes a key, and throws the error for a write to that key. Use it for a key that has no operation to write it. */
  readonly refuseWrite: NumberedOperation;
}

/** The functions of `api`, each named by its path, such as `api.fs.read`. Their ids are the same for every plugin. */
export const API_FUNCTIONS: readonly NumberedOperation[] = API_MEMBERS.flatMap((member) =>
  'run' in member ? [member] : [],
).map(
  (member, id) =>
    new NumberedOperation(id, {
      name: `api.${member.path}`,
      signature: member.signature ?? PLAIN_DATA,
      arity: Object.keys(member.takes).length,
      run: ({ api }, args) => callMember(api, member, args),
    }),
);

/** Runs one guest's operations, and limits how many of them may wait. */
export class OperationRunner {
  #waits = 0;
  #waitingBytes = 0;
  readonly #knownToWait = new Set<object>();

  /**
   * `size` is the size of `args` in bytes. The operation is never interrupted, but the guest is stopped if its deadline
   * has passed by the end. A promise that this gives causes no unhandled rejection.
   */
  run<Context>(
    guest: Guest,
    operation: { readonly name: string; run(context: Context, args: unknown[]): unknown },
    context: Context,
    args: unknown[],
    size: number,
  ): unknown {
    const { call } = guest;
    if ((this.#waits >= MAX_WAITS || this.#waitingBytes > MAX_WAITING_BYTES) && this.#knownToWait.has(operation)) {
      const message = `it is waiting for ${MAX_WAITS} calls, or for calls with more than ${MAX_WAITING_BYTES >> 20} MiB of arguments. Await some before calling ${operation.name} again.`;
      throw new PluginError('LIMIT_EXCEEDED', message);
    }
    // Starts the call's clock, if nothing has yet.
    void call.deadline;
    guest.sampler?.leftGuest();
    try {
      const result = operation.run(context, args);
      // A sleep counts as a timer.
      if (isPromise(result) && !factsOf(result).sleep) this.#count(operation, result, size);
      return result;
    } finally {
      guest.sampler?.enteredGuest(true);
      try {
        call.checkTime();
      } catch (late) {
        guest.stop(late);
      }
    }
  }

  #count(operation: object, result: Promise<unknown>, size: number): void {
    this.#knownToWait.add(operation);
    this.#waits++;
    this.#waitingBytes += size;
    const ended = (): void => {
      this.#waits--;
      this.#waitingBytes -= size;
    };
    result.then(ended, ended);
  }
}
