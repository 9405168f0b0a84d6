import type { Layout } from '../../api/host-names.js';
import type { Call, LoadContext } from '../../contract/manager.js';
import type { HostClass } from '../../contract/values/kinds.js';
import type { AnyFunction } from '../../contract/values/types.js';
import type { ValueWalk } from '../../contract/values/values.js';
import { type BindingsSource, bindingsOf, describeFunction, type Member } from '../bindings.js';
import { endLoans } from '../references/callback-refs.js';
import { type GuestFunction, type Handle, HandleTable } from '../references/handle-table.js';
import { recordRefusal, writeRefusal } from '../references/write-refusals.js';
import { apiOperation, type Bridge, dataOperation, type Operation } from './bridge.js';

interface BorderEngine<Ref> {
  readonly isExact?: boolean;
  readonly mostHandles?: number;
  call(call: Call, ref: Ref, args: readonly unknown[]): unknown;
  release(ref: Ref): void;
  collect(): void;
  untidy?(): void;
}

/** What is in `api.host`, or in a namespace there. */
export type HostNames = ReadonlyMap<string, { operation: Operation } | { value: unknown } | { names: HostNames }>;

/** The steps of an `EngineKit`, for an engine that takes each of them itself. New engines should use the kit. */
export class Border<Ref> extends HandleTable<Ref> {
  static readonly operations = {
    sleep: apiOperation('sleep'),
    valid: apiOperation('valid'),
    refuseRecordWrite: dataOperation('a field', (_, [label, key]) => {
      throw recordRefusal(label, key);
    }),
  } as const;

  static wantsAnswer({ signature }: Call): boolean {
    return signature.output !== undefined;
  }

  readonly #engine: BorderEngine<Ref>;

  constructor(context: BindingsSource, engine: BorderEngine<Ref>) {
    super(bindingsOf(context), engine.isExact, engine.mostHandles);
    this.#engine = engine;
  }

  names({ hostOperations }: Bridge): HostNames {
    const flat = new Map(hostOperations.map((operation) => [operation.name, { operation }]));
    const nest = (layout: Layout): HostNames => {
      const names = new Map();
      for (const [name, named] of layout) {
        if ('names' in named) names.set(name, { names: nest(named.names) });
        else if ('value' in named) names.set(name, { value: this.bindings.value(named.value) });
        else if (flat.has(named.function)) names.set(name, flat.get(named.function));
      }
      return names;
    };
    return this.bindings.layout ? nest(this.bindings.layout) : flat;
  }

  sharedCode(id: string): LoadContext['files'] {
    return this.bindings.sharedCode(id).files;
  }

  ownFunction(fn: object): Ref | undefined {
    return this.ownRef(fn);
  }

  find(value: object): Handle | undefined {
    return this.findHandle(value);
  }

  giveAgain(handle: Handle): void {
    this.reuseHandle(handle);
  }

  give(value: object): Handle {
    return this.addHandle(value);
  }

  endLoans(walk: ValueWalk, result?: unknown): void {
    endLoans(walk, result);
  }

  tidy(): void {
    for (const ref of this.takeReleased() ?? []) this.#engine.release(ref);
  }

  functionOperation(id: number): Operation | undefined {
    const fn = this.handle(id)?.value as AnyFunction | undefined;
    if (typeof fn !== 'function') return undefined;
    const run: Operation['run'] = (_, args) => this.bindings.callFunction(fn, args);
    return { ...describeFunction(this.bindings.isCallback(fn), fn.name), lead: 0, run };
  }

  classOperations(hostClass: HostClass): { members: (Operation & { member: Member })[]; refuseWrite: Operation } {
    const members = this.bindings.membersOf(hostClass);
    return {
      members: members.map((member) => ({
        member,
        name: member.label,
        signature: member.signature,
        lead: 1,
        run: (_, args) => member.run(args.shift(), args),
      })),
      refuseWrite: dataOperation(hostClass.name, (_, [key]) => {
        throw writeRefusal(hostClass, members, key);
      }),
    };
  }

  /** @internal */
  protected callGuest(call: Call, { ref }: GuestFunction<Ref>, args: readonly unknown[]): unknown {
    return this.#engine.call(call, ref, args);
  }

  /** @internal */
  protected collectGarbage(): void {
    this.#engine.collect();
  }

  /** @internal */
  protected override noteReleased(): void {
    this.#engine.untidy?.();
  }
}
