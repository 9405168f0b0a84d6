import { PluginError } from '../../../src/index.js';
import { type Border, type Handle, type Operation, ValueWalk } from '../../../src/sandbox/index.js';
import { captureList, captureMap } from '../../shared/capture.js';
import { type LuaEngine, LuaType, type Ref, type Thread } from '../engine/engine.js';
import type { Prelude } from '../engine/prelude.js';

type HostClass = NonNullable<Handle['class']>;

/** How the host's objects and functions look in Lua: a userdata with a metatable for its class, and a C function. */
export class LuaHandles {
  readonly #lua: LuaEngine;
  readonly #prelude: Prelude;
  readonly #border: Border<Ref>;
  /** An operation's id is its index. */
  readonly #operations: Operation[];
  readonly #metatables = new Map<HostClass, Ref>();
  /** The thread that a handle is being made on. */
  #thread: Thread;

  constructor(lua: LuaEngine, prelude: Prelude, border: Border<Ref>, operations: Operation[]) {
    this.#lua = lua;
    this.#prelude = prelude;
    this.#border = border;
    this.#operations = operations;
    this.#thread = lua.main;
  }

  /** The caller has made room for eight values. */
  push(L: Thread, value: object): void {
    const lua = this.#lua;
    const border = this.#border;
    const own = typeof value === 'function' ? border.ownFunction(value) : undefined;
    if (own) {
      lua.pushRef(L, own);
      return;
    }
    // A handle that Lua is about to collect cannot be brought back, so a new one takes its place.
    const known = border.find(value);
    if (known && lua.pushHandle(L, known.id)) {
      border.giveAgain(known);
      return;
    }
    this.#thread = L;
    const { id, class: hostClass } = border.give(value);
    try {
      lua.newHandle(L, id, hostClass ? this.#metatable(L, hostClass) : this.#prelude.heldFunction, !hostClass);
    } catch (error) {
      border.drop(id);
      throw error;
    }
  }

  /** Replaces the table on top with one that shows it, and refuses writes. */
  pushReadOnly(L: Thread, field: string, pushRecord: () => void): void {
    this.#lua.pushRef(L, this.#prelude.readOnly);
    pushRecord();
    this.#lua.pushText(L, field.toWellFormed());
    this.#callPrelude(L, 2);
  }

  capture(): (() => void)[] {
    return [captureMap(this.#metatables), captureList(this.#operations)];
  }

  collect(L = this.#thread): void {
    const lua = this.#lua;
    lua.pushRef(L, this.#prelude.collect);
    this.#callPrelude(L, 0);
    lua.setTop(L, -2);
    lua.sweepHandles?.();
  }

  #metatable(L: Thread, hostClass: HostClass): Ref {
    const known = this.#metatables.get(hostClass);
    if (known) return known;
    const lua = this.#lua;
    const pushOperation = (operation: Operation): void => lua.pushOperation(L, this.#operations.push(operation) - 1);
    const { members, refuseWrite } = this.#border.classOperations(hostClass);
    lua.pushRef(L, this.#prelude.newClass);
    lua.pushText(L, hostClass.name.toWellFormed());
    pushOperation(refuseWrite);
    lua.pushTable(L, 'list', members.length * 4);
    let count = 0;
    for (const operation of members) {
      const { kind, name, isListed } = operation.member;
      for (const part of [kind, name, isListed, operation]) {
        if (typeof part === 'string') lua.pushText(L, part.toWellFormed());
        else if (typeof part === 'boolean') lua.pushBoolean(L, part);
        else pushOperation(part);
        lua.setItem(L, ++count);
      }
    }
    this.#callPrelude(L, 3);
    if (lua.typeAt(L, -1) !== LuaType.table) throw lua.stop(new Error('its prelude was tampered with'));
    const metatable = lua.keep(L, -1);
    lua.setTop(L, -2);
    this.#metatables.set(hostClass, metatable);
    return metatable;
  }

  #callPrelude(L: Thread, argumentCount: number): void {
    const lua = this.#lua;
    if (lua.protectedCall(L, argumentCount, 0)) return;
    const text = lua.typeAt(L, -1) === LuaType.string ? lua.stringAt(L, -1, false, new ValueWalk('an error')) : '';
    throw new PluginError('SCRIPT_ERROR', `an object could not be given to it: ${text.slice(0, 200)}`);
  }
}
