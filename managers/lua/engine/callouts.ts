import { type BundleFiles, PluginError } from '../../../src/index.js';
import { Exact, HostErrors, type HostOperation, type ValueWalk } from '../../../src/sandbox/index.js';
import type { Output } from '../../shared/output.js';
import type { OuterModules } from '../modules/modules.js';
import type { LuaSourceMaps } from '../modules/source-maps.js';
import type { LuaPusher } from '../values/push.js';
import type { LuaReader } from '../values/read.js';
import type { LuaEngine, LuaHost, LuaKit, Thread } from './engine.js';
import { ownOperations, Pushed } from './own-operations.js';
import { FIRST_OWN_ID, OWN_OPERATIONS, type Prelude } from './prelude.js';

/** A handle's finalizer. It runs inside the collector, so it takes the shortest way. */
const DROP_ID = FIRST_OWN_ID + OWN_OPERATIONS.indexOf('drop');

type Reply = { readonly ok: true; readonly value: unknown } | { readonly ok: false; readonly error: unknown };

/** What one plugin is made of. */
export interface Parts {
  readonly lua: LuaEngine;
  readonly prelude: Prelude;
  readonly kit: LuaKit;
  readonly pusher: LuaPusher;
  readonly reader: LuaReader;
  readonly files: BundleFiles;
  readonly modules: OuterModules;
  readonly output: Output;
  readonly maps: LuaSourceMaps;
  /** Whether it has the names of Lua 5.1. */
  readonly isCompatible: boolean;
}

/** Answers Lua when it calls the host. */
export class Callouts implements LuaHost {
  readonly errors = new HostErrors();
  /** The operation that Lua waits for. It is set from the yield until the call's own coroutine has yielded too. */
  wait: { readonly operation: HostOperation; readonly promise: Promise<unknown> } | undefined;
  /** Set from the resume until it has reached the function that waits. */
  reply: { operation: HostOperation; reply: Reply } | undefined;
  readonly #parts: Parts;
  readonly #own: readonly HostOperation[];
  #caller: Thread;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#caller = parts.lua.main;
    this.#own = ownOperations({ ...parts, caller: () => this.#caller });
  }

  dropHandle(id: number): void {
    this.#parts.kit.drop(id);
  }

  write(isError: boolean, bytes: Uint8Array): void {
    this.#parts.output.write(isError, bytes);
  }

  operation(id: number): HostOperation | undefined {
    return id >= FIRST_OWN_ID ? this.#own[id - FIRST_OWN_ID] : this.#parts.kit.operation(id);
  }

  operate(L: Thread, id: number): number {
    const { lua, kit } = this.#parts;
    const count = lua.top(L);
    if (id === DROP_ID) {
      if (count > 0) kit.drop(lua.handleAt(L, 1));
      return 0;
    }
    try {
      const operation = this.operation(id);
      if (operation === undefined) throw tamperedWith();
      if (operation.signature.async) this.#checkCanYield(L, operation);
      this.#caller = L;
      return kit.perform(operation, L, count) as number;
    } catch (error) {
      return this.#raise(L, count, error);
    }
  }

  readArgument(L: Thread, index: number, walk: ValueWalk): unknown {
    const { lua, kit, reader } = this.#parts;
    // The object that a member is used on is nearly always a handle.
    const id = walk.position < 0 ? lua.handleAt(L, 1) : 0;
    if (id !== 0) return kit.valueFor(id, walk);
    const { crossing, inputs } = walk.signature;
    if (crossing === 'plugins' || crossing === 'event') return reader.readExactly(L, index + 1, walk);
    return reader.read(L, index + 1, walk.position > 0 ? inputs?.[walk.position - 1] : undefined, walk);
  }

  /** Gives the count of results. */
  pushResult(L: Thread, result: unknown, walk: ValueWalk): number {
    const { pusher } = this.#parts;
    const { output, outputs } = walk.signature;
    if (typeof result === 'object') {
      if (result instanceof Pushed) return result.count;
      const several = outputs ? (result as unknown[]) : result instanceof Exact ? result.all : undefined;
      if (several) return pusher.pushAll(L, several, outputs, walk);
    }
    pusher.push(L, result, output, walk);
    return 1;
  }

  suspend(L: Thread, promise: Promise<unknown>, operation: HostOperation): never {
    this.#checkCanYield(L, operation);
    this.wait = { operation, promise };
    return this.#parts.lua.suspend(L);
  }

  continueAfterWait(L: Thread): number {
    const { lua, kit } = this.#parts;
    const answer = this.reply;
    const refused = this.wait;
    const top = lua.top(L);
    this.reply = this.wait = undefined;
    lua.reserve(L, 3);
    try {
      // A coroutine has begun to wait, but the one that resumed it cannot.
      if (refused) throw cannotYield(refused.operation);
      if (!answer) throw new Error('a coroutine was resumed while it was waiting for the host');
      if (!answer.reply.ok) throw answer.reply.error;
      return kit.writeResult(answer.operation, L, answer.reply.value) as number;
    } catch (error) {
      return this.#raise(L, top, error);
    }
  }

  /** Raises an error as a string, which is what Lua code expects of `pcall`. A PluginError's starts with its code. */
  #raise(L: Thread, top: number, error: unknown): never {
    const { lua } = this.#parts;
    if (lua.isUnwinding(error)) throw error;
    if (lua.fault) throw lua.fault;
    lua.call.checkTime();
    lua.setTop(L, top);
    lua.pushText(L, this.errors.keep(error, error instanceof PluginError ? `${error.code}: ` : '').text);
    return lua.raise(L);
  }

  /** The kit refuses a wait in a call that is synchronous. */
  #checkCanYield(L: Thread, operation: HostOperation): void {
    const { lua } = this.#parts;
    if (lua.call.canWait && !lua.canYield(L)) throw cannotYield(operation);
  }
}

function cannotYield({ name }: HostOperation): PluginError {
  const message = `${name} has to wait, but Lua cannot wait inside a function that C calls, such as a sort comparator or a gsub replacement. Call it before that.`;
  return new PluginError('ASYNC_REQUIRED', message);
}

function tamperedWith(): PluginError {
  const message = "a host function was tampered with. Leave the host functions' upvalues alone.";
  return new PluginError('UNKNOWN_FUNCTION', message);
}
