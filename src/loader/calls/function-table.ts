import type { Call, PluginInstance } from '../../contract/manager.js';
import { type HostRequest, isHookName } from '../../contract/request.js';
import { isPromise } from '../../contract/values/values.js';
import { Callee, isAsyncFunction, type Owner } from './callee.js';
import type { NativeFunctions } from './runtime-options.js';

/** The functions of one instance, made ready to call. */
export class FunctionTable {
  /** All but its hooks, by name. */
  readonly all = new Map<string, Callee>();
  /** The names of those that its dependents may call. */
  readonly exports: ReadonlySet<string>;
  readonly #owner: Owner & { readonly nativeFunctions: NativeFunctions };
  readonly #requests = new Map<HostRequest, Callee>();

  constructor(
    owner: Owner & { readonly nativeFunctions: NativeFunctions },
    { functions, exports }: PluginInstance = { functions: {} },
  ) {
    this.#owner = owner;
    for (const [name, code] of Object.entries(functions))
      if (typeof code === 'function' && !isHookName(name)) this.all.set(name, new Callee(owner, name, code));
    this.exports = new Set(exports?.filter((name) => this.all.has(name)) ?? this.all.keys());
  }

  /** The names of those that have given a promise, whether they were called by name or as requests. */
  namesThatWaited(): string[] {
    return [...this.all.values(), ...this.#requests.values()].flatMap(({ name, hasWaited }) => (hasWaited ? name : []));
  }

  request(request: HostRequest): Callee | undefined {
    const owner = this.#owner;
    const known = this.#requests.get(request);
    const plain = known ? undefined : this.all.get(request.name);
    if (!plain) return known;
    const code =
      request.checks.hasFunctions && owner.isNative ? withCallbacks(plain.code, owner.nativeFunctions) : plain.code;
    return this.#requests.set(request, new Callee(owner, request.name, code, request.checks)).get(request);
  }
}

/** A native function for a call whose signature has functions. */
export function withCallbacks(code: Callee['code'], nativeFunctions: NativeFunctions): Callee['code'] {
  const give = (result: unknown): unknown => nativeFunctions.give(result, 'keep');
  function converting(this: Call, ...args: unknown[]): unknown {
    const result = code.apply(this, nativeFunctions.take(args));
    return isPromise(result) ? result.then(give) : give(result);
  }
  async function awaited(this: Call, ...args: unknown[]): Promise<unknown> {
    return converting.apply(this, args);
  }
  return isAsyncFunction(code) ? awaited : converting;
}
