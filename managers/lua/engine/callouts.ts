import { type BundleFiles, PluginError } from '../../../src/index.js';
import { joinBytes, toBytes } from '../../../src/platform/bytes/bytes.js';
import {
  type Border,
  type Bridge,
  Exact,
  HostErrors,
  isPromise,
  type Operation,
  ValueWalk,
} from '../../../src/sandbox/index.js';
import { checkArgumentCount } from '../../shared/arguments.js';
import type { Output } from '../../shared/output.js';
import type { OuterModules } from '../modules/modules.js';
import { missingFileHint, readLuaSource } from '../modules/source.js';
import type { LuaPusher } from '../values/push.js';
import type { LuaReader } from '../values/read.js';
import type { LuaEngine, LuaHost, Ref, Thread } from './engine.js';
import { LUA_OPERATIONS, lateSource, type Prelude, SHARED_OPERATIONS } from './prelude.js';

const SHARED = Object.values(SHARED_OPERATIONS);
/** A handle's finalizer. It runs inside the collector, so it takes the shortest way. */
const DROP_ID = SHARED.length + LUA_OPERATIONS.indexOf('drop');
const PRINT_ID = SHARED.length + LUA_OPERATIONS.indexOf('print');
/** The log shortens what is longer than this in any case. */
const MAX_PRINTED = 128 * 1024;
const TAB = toBytes('\t');
const NEWLINE = toBytes('\n');

type Reply = { readonly ok: true; readonly value: unknown } | { readonly ok: false; readonly error: unknown };

/** An operation that Lua is waiting for. */
interface Wait {
  readonly operation: Operation;
  readonly promise: Promise<unknown>;
}

/** Stands for results that are already on the stack. */
class Pushed {
  readonly count: number;

  constructor(count: number) {
    this.count = count;
  }
}

const NO_RESULTS = new Pushed(0);

/** What one plugin is made of. */
export interface Parts {
  readonly lua: LuaEngine;
  readonly prelude: Prelude;
  readonly pusher: LuaPusher;
  readonly reader: LuaReader;
  readonly bridge: Bridge;
  readonly border: Border<Ref>;
  readonly files: BundleFiles;
  readonly modules: OuterModules;
  readonly output: Output;
  /** Whether it has the names of Lua 5.1. */
  readonly isCompatible: boolean;
  /** An operation's id is its index. */
  readonly operations: Operation[];
}

/** Answers Lua when it calls the host. */
export class Callouts implements LuaHost {
  readonly errors = new HostErrors();
  /** Set from the yield until the call's own coroutine has yielded too. */
  wait: Wait | undefined;
  /** Set from the resume until it has reached the function that waits. */
  reply: { operation: Operation; reply: Reply } | undefined;
  readonly #parts: Parts;
  #caller: Thread;

  constructor(parts: Parts) {
    const { files, modules, output } = parts;
    const own: Record<(typeof LUA_OPERATIONS)[number], Operation['run']> = {
      drop() {},
      write: (_, [isError, bytes]) => output.write(isError === true, bytes ?? new Uint8Array()),
      findFile: (_, [path]) => missingFileHint(files, path),
      loadFile: (_, [path]) => this.#load(readLuaSource(files, path), `@${path}`),
      findModule: (_, [name, isGuess]) => modules.find(name, isGuess === true),
      loadModule: (_, [name]) => this.#load(modules.source(String(name)), `@${name}`),
      loadPart: (_, [name]) => this.#load(lateSource(name), '=plugbay'),
      newUserdata: () => this.#newUserdata(),
      hyperbolic: (_, [name, x]) => (name === 'cosh' ? Math.cosh : name === 'sinh' ? Math.sinh : Math.tanh)(Number(x)),
      print: (_, [line]) => {
        output.write(false, line);
        return NO_RESULTS;
      },
    };
    const signature = { inputs: ['any', 'bytes'], crossing: 'data' } as const;
    this.#parts = parts;
    this.#caller = parts.lua.main;
    parts.operations.push(...SHARED, ...LUA_OPERATIONS.map((name) => ({ name, signature, lead: 0, run: own[name] })));
  }

  dropHandle(id: number): void {
    this.#parts.border.drop(id);
  }

  write(isError: boolean, bytes: Uint8Array): void {
    this.#parts.output.write(isError, bytes);
  }

  operate(L: Thread, id: number): number {
    const { lua, bridge, border, operations } = this.#parts;
    const count = lua.top(L);
    if (id === DROP_ID) {
      if (count > 0) border.drop(lua.handleAt(L, 1));
      return 0;
    }
    const operation = id < 0 ? border.functionOperation(-id) : operations[id];
    let walk: ValueWalk | undefined;
    let result: unknown;
    try {
      if (operation === undefined)
        throw new PluginError(
          'UNKNOWN_FUNCTION',
          "a host function was tampered with. Leave the host functions' upvalues alone.",
        );
      const { name, signature } = operation;
      if (signature.async && !this.#canWait(L)) throw this.#asyncRequired(name);
      walk = new ValueWalk(name, lua.checkTime, signature);
      const args = id === PRINT_ID ? [this.#printed(L, count)] : this.#arguments(L, count, operation, walk);
      this.#caller = L;
      result = bridge.perform(lua, operation, args, walk.size);
    } catch (error) {
      if (walk) border.endLoans(walk);
      return this.#raise(L, count, error, true);
    }
    if (lua.fault) throw lua.fault;
    // These need no walk of their own.
    const isSimple = result === undefined || typeof result === 'number' || typeof result === 'boolean';
    if (isSimple && walk.loans === undefined) {
      this.#parts.pusher.push(L, result, operation.signature.output, walk);
      border.tidy();
      return 1;
    }
    if (!isPromise(result)) {
      try {
        return this.#give(L, operation, result);
      } finally {
        border.endLoans(walk);
      }
    }
    border.endLoans(walk, result);
    if (!this.#canWait(L)) return this.#raise(L, count, this.#asyncRequired(operation.name));
    this.wait = { operation, promise: result };
    return lua.suspend(L);
  }

  continueAfterWait(L: Thread): number {
    const { lua } = this.#parts;
    const answer = this.reply;
    const refused = this.wait;
    this.reply = this.wait = undefined;
    lua.reserve(L, 3);
    // A coroutine has begun to wait, but the one that resumed it cannot.
    if (refused) return this.#raise(L, lua.top(L), this.#asyncRequired(refused.operation.name));
    if (!answer)
      return this.#raise(L, lua.top(L), new Error('a coroutine was resumed while it was waiting for the host'));
    return answer.reply.ok
      ? this.#give(L, answer.operation, answer.reply.value)
      : this.#raise(L, lua.top(L), answer.reply.error);
  }

  #arguments(L: Thread, count: number, { name, signature, lead }: Operation, walk: ValueWalk): unknown[] {
    const { reader } = this.#parts;
    const isForPlugins = signature.crossing === 'plugins' || signature.crossing === 'event';
    checkArgumentCount(count, name);
    const args: unknown[] = new Array(count);
    for (let index = 0; index < count; index++) {
      walk.position = index < lead ? -1 : index + 1 - lead;
      args[index] = isForPlugins
        ? reader.readExactly(L, index + 1, walk)
        : reader.read(L, index + 1, index < lead ? undefined : signature.inputs?.[index - lead], walk);
    }
    return args;
  }

  #give(L: Thread, { name, signature }: Operation, result: unknown): number {
    const { lua, pusher, border } = this.#parts;
    if (result instanceof Pushed) return result.count;
    const top = lua.top(L);
    try {
      const walk = new ValueWalk(name, lua.checkTime, signature);
      const several = signature.outputs ? (result as unknown[]) : result instanceof Exact ? result.all : undefined;
      if (several) return pusher.pushAll(L, several, signature.outputs, walk);
      pusher.push(L, result, signature.output, walk);
      border.tidy();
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
      : 'this call is synchronous. Have the host make it with callRequestAsync, callFunctionAsync, callback.async or collectAsync, or wait in a timer.';
    return new PluginError('ASYNC_REQUIRED', `${name} has to wait, but ${remedy}`);
  }

  /** The line that `print` makes of its arguments. */
  #printed(L: Thread, count: number): Uint8Array {
    const { lua } = this.#parts;
    const pieces: Uint8Array[] = [];
    try {
      for (let index = 1, room = MAX_PRINTED; index <= count && room > 0; index++) {
        const piece = lua.printedAt(L, index, room);
        pieces.push(...(index > 1 ? [TAB, piece] : [piece]));
        room -= piece.length + 1;
      }
    } catch (error) {
      throw lua.isUnwinding(error) ? error : lua.stop(error);
    }
    return joinBytes([...pieces, NEWLINE]);
  }

  /** Gives a new metatable, and a userdata that has it. */
  #newUserdata(): Pushed {
    this.#parts.lua.pushTable(this.#caller, 'map', 0);
    this.#parts.lua.pushUserdata(this.#caller);
    return new Pushed(2);
  }

  #load(source: Uint8Array, chunkName: string): Pushed {
    const { lua } = this.#parts;
    const L = this.#caller;
    lua.pushNil(L);
    try {
      return new Pushed(lua.load(L, source, chunkName) ? 1 : 2);
    } catch (error) {
      throw lua.isUnwinding(error) ? error : lua.stop(error);
    }
  }
}
