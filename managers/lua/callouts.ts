import { type BundleFiles, PluginError } from '../../src/index.js';
import {
  API_OPERATIONS,
  type Bridge,
  HostErrors,
  isPromise,
  type Operation,
  ValueWalk,
} from '../../src/sandbox/index.js';
import { checkArgumentCount } from '../shared/arguments.js';
import type { Output } from '../shared/output.js';
import type { LuaEngine, LuaHost, Ref, Thread } from './engine.js';
import { LUA_OPERATIONS } from './prelude.js';
import { missingFileHint, readLuaSource } from './source.js';
import type { LuaValues } from './values.js';

const SHARED_OPERATIONS = Object.values(API_OPERATIONS);
export const FIRST_HOST_FUNCTION = SHARED_OPERATIONS.length + LUA_OPERATIONS.length;

type Reply = { readonly ok: true; readonly value: unknown } | { readonly ok: false; readonly error: unknown };

/** An operation that Lua is waiting for. */
interface Wait {
  readonly operation: Operation;
  readonly promise: Promise<unknown>;
}

/** Stands for the compiled file that `loadFile` has left on the stack. */
class Pushed {
  readonly count: number;

  constructor(count: number) {
    this.count = count;
  }
}

interface Parts {
  readonly lua: LuaEngine;
  readonly values: LuaValues;
  readonly bridge: Bridge;
  readonly files: BundleFiles;
  readonly output: Output;
  readonly waitMark: Ref;
}

/** Answers Lua when it calls the host. */
export class Callouts implements LuaHost {
  readonly errors = new HostErrors();
  /** Set from the yield until the call's own coroutine has yielded too. */
  wait: Wait | undefined;
  /** Set from the resume until it has reached the function that waits. */
  reply: { operation: Operation; reply: Reply } | undefined;
  readonly #parts: Parts;
  readonly #operations: readonly Operation[];
  #caller: Thread;

  constructor(parts: Parts) {
    const { files, output } = parts;
    const own: Record<(typeof LUA_OPERATIONS)[number], Operation['run']> = {
      write: (_, [isError, bytes]) => output.write(isError === true, bytes ?? new Uint8Array()),
      findFile: (_, [path]) => missingFileHint(files, path),
      loadFile: (_, [path]) => this.#loadFile(path),
      cannotWait: () => this.#refuseWait(),
    };
    const signature = { inputs: ['any', 'bytes'] } as const;
    this.#parts = parts;
    this.#caller = parts.lua.main;
    this.#operations = [
      ...SHARED_OPERATIONS,
      ...LUA_OPERATIONS.map((name) => ({ name, signature, lead: 0, run: own[name] })),
      ...parts.bridge.hostOperations,
    ];
  }

  write(isError: boolean, bytes: Uint8Array): void {
    this.#parts.output.write(isError, bytes);
  }

  operate(L: Thread, id: number): number {
    const { lua, values, bridge, waitMark } = this.#parts;
    const operation = this.#operations[id];
    const count = lua.top(L);
    let result: unknown;
    try {
      if (operation === undefined)
        throw new PluginError(
          'UNKNOWN_FUNCTION',
          "a host function was tampered with. Leave the host functions' upvalues alone.",
        );
      const { name, signature, lead } = operation;
      if (signature.async && !this.#canWait(L)) throw this.#asyncRequired(name);
      checkArgumentCount(count, name);
      const walk = new ValueWalk(name, lua.checkTime);
      const args: unknown[] = [];
      for (let index = 0; index < count; index++) {
        walk.position = Math.max(index + 1 - lead, 1);
        args.push(values.read(L, index + 1, signature.inputs?.[index], walk));
      }
      this.#caller = L;
      result = bridge.perform(lua, operation, args, walk.size);
    } catch (error) {
      return this.#raise(L, count, error, true);
    }
    if (lua.fault) throw lua.fault;
    if (!isPromise(result)) return this.#give(L, operation, result);
    if (!this.#canWait(L)) return this.#raise(L, count, this.#asyncRequired(operation.name));
    this.wait = { operation, promise: result };
    lua.pushRef(L, waitMark);
    return lua.suspend(L);
  }

  continueAfterWait(L: Thread): number {
    const { lua } = this.#parts;
    const answer = this.reply;
    this.reply = undefined;
    lua.reserve(L, 3);
    if (!answer)
      return this.#raise(L, lua.top(L), new Error('a coroutine was resumed while it was waiting for the host'));
    return answer.reply.ok
      ? this.#give(L, answer.operation, answer.reply.value)
      : this.#raise(L, lua.top(L), answer.reply.error);
  }

  #give(L: Thread, { name, signature }: Operation, result: unknown): number {
    const { lua, values } = this.#parts;
    if (result instanceof Pushed) return result.count;
    const top = lua.top(L);
    try {
      values.push(L, result, signature.output, new ValueWalk(name, lua.checkTime));
      return 1;
    } catch (error) {
      return this.#raise(L, top, lua.isUnwinding(error) ? error : lua.explain(error));
    }
  }

  /** Raises an error as a string, which is what Lua code expects of `pcall`. A PluginError's starts with its code. */
  #raise(L: Thread, top: number, error: unknown, mayBeLate = false): never {
    const { lua } = this.#parts;
    if (lua.isUnwinding(error)) throw error;
    if (mayBeLate && !lua.fault) lua.call.checkTime();
    if (lua.fault) throw lua.fault;
    lua.setTop(L, top);
    lua.pushText(L, this.errors.keep(error, error instanceof PluginError ? `${error.code}: ` : '').text);
    return lua.raise(L);
  }

  #canWait(L: Thread): boolean {
    return this.#parts.lua.call.canWait && this.#parts.lua.canYield(L);
  }

  #asyncRequired(name: string): PluginError {
    const remedy = this.#parts.lua.call.canWait
      ? 'Lua cannot wait inside a function that C calls, such as a sort comparator or a gsub replacement. Call it before that.'
      : 'this call is synchronous. Use callRequestAsync or callFunctionAsync.';
    return new PluginError('ASYNC_REQUIRED', `${name} has to wait, but ${remedy}`);
  }

  /** A coroutine has begun to wait, but the one that resumed it cannot. */
  #refuseWait(): void {
    const operation = this.wait?.operation;
    this.wait = undefined;
    if (operation) this.reply = { operation, reply: { ok: false, error: this.#asyncRequired(operation.name) } };
  }

  #loadFile(path: string): Pushed {
    const { lua, files } = this.#parts;
    const L = this.#caller;
    const source = readLuaSource(files, path);
    lua.pushNil(L);
    try {
      return new Pushed(lua.load(L, source, `@${path}`) ? 1 : 2);
    } catch (error) {
      throw lua.isUnwinding(error) ? error : lua.stop(error);
    }
  }
}
