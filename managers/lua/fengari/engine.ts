import { isUtf8, textOf, toBytes } from '../../../src/platform/bytes/bytes.js';
import { collectGarbage } from '../../../src/platform/collector.js';
import { Guest, type ValueWalk } from '../../../src/sandbox/index.js';
import type { Ending, LuaEngine, LuaHost, TableKind, Thread } from '../engine/engine.js';
import { runPrelude, type StartEngine } from '../engine/prelude.js';
import { lauxlib, lua, luaText, pushWhole } from './api.js';
import { pushHostCoroutine } from './coroutines.js';
import { openLibraries } from './libraries.js';

const INSTRUCTIONS_BETWEEN_CHECKS = 1000;
/** What fengari reports when a JavaScript exception, not a Lua error, ended a call. */
const NATIVE_FAILURE = -1;
const NULL = Symbol('null');

const tableKinds = new WeakMap<object, TableKind>();

type Proxy = (L: Thread) => void;

/** A handle's function, or its userdata's contents. */
interface Held {
  handle: number;
  push: Proxy;
}

/** Lua 5.3 in JavaScript. Its integers have 32 bits, and it has no memory limit. */
class FengariLua extends Guest implements LuaEngine {
  readonly main: Thread = lauxlib.luaL_newstate();
  host!: LuaHost;
  protected readonly stackNeeded = 400 * 1024;
  /** The thread that last called out. */
  #caller: Thread = this.main;
  /** fengari has no finalizers, so the host's own collector says when a handle is garbage. */
  readonly #handles = new Map<number, WeakRef<Held>>();
  readonly #collected = new FinalizationRegistry((id: number) => this.#dropHandle(id));

  constructor() {
    super();
    openLibraries(this.main, { now: () => this.now(), checkTime: (L) => this.#check(L) });
    this.#watch(this.main, INSTRUCTIONS_BETWEEN_CHECKS);
  }

  #watch(L: Thread, count: number): void {
    lua.lua_sethook(L, (state: Thread) => this.#check(state), lua.LUA_MASKCOUNT, count);
  }

  /**
   * Throws a JavaScript exception, for which no message handler runs. `pcall` still returns, but from then on
   * the thread throws again at every instruction.
   */
  #check(L: Thread): void {
    try {
      if (!this.fault) this.call.checkTime();
    } catch (error) {
      this.stop(error);
    }
    if (!this.fault) return;
    this.#watch(L, 1);
    throw this.fault;
  }

  #callOut(L: Thread, work: () => number): number {
    this.#check(L);
    this.#caller = L;
    try {
      return work();
    } catch (error) {
      if (this.isUnwinding(error)) throw error;
      this.stop(error);
      this.#check(L);
      throw error;
    }
  }

  #ended(status: number): number {
    if (this.fault) throw this.fault;
    if (status === NATIVE_FAILURE) throw this.stop(new Error('fengari ran out of stack or memory'));
    return status;
  }

  protected stackInUse(): number {
    return (this.#caller as { nCcalls: number }).nCcalls * 512;
  }

  memory(): undefined {}

  top(L: Thread): number {
    return lua.lua_gettop(L);
  }

  setTop(L: Thread, index: number): void {
    lua.lua_settop(L, index);
  }

  reserve(L: Thread, count: number): boolean {
    return lua.lua_checkstack(L, count);
  }

  typeAt(L: Thread, index: number): number {
    return lua.lua_type(L, index);
  }

  booleanAt(L: Thread, index: number): boolean {
    return lua.lua_toboolean(L, index);
  }

  numberAt(L: Thread, index: number): number {
    return lua.lua_tonumber(L, index);
  }

  isFloatAt(L: Thread, index: number): boolean {
    return !lua.lua_isinteger(L, index);
  }

  stringAt(L: Thread, index: number, asBytes: boolean, walk: ValueWalk): string | Uint8Array {
    const bytes: Uint8Array = lua.lua_tolstring(L, index);
    walk.addBytes(bytes.length);
    return !asBytes && isUtf8(bytes) ? textOf(bytes) : new Uint8Array(bytes);
  }

  identityAt(L: Thread, index: number): object {
    return lua.lua_topointer(L, index) ?? lua.lua_tolstring(L, index);
  }

  kindAt(L: Thread, index: number): TableKind | undefined {
    return tableKinds.get(this.identityAt(L, index));
  }

  lengthAt(L: Thread, index: number): number {
    return lua.lua_rawlen(L, index);
  }

  printedAt(L: Thread, index: number, most: number): Uint8Array {
    const text: Uint8Array = lauxlib.luaL_tolstring(L, index);
    lua.lua_pop(L, 1);
    return text.subarray(0, most);
  }

  pushNil(L: Thread): void {
    lua.lua_pushnil(L);
  }

  pushNull(L: Thread): void {
    lua.lua_pushlightuserdata(L, NULL);
  }

  isNullAt(L: Thread, index: number): boolean {
    return lua.lua_touserdata(L, index) === NULL;
  }

  pushBoolean(L: Thread, value: boolean): void {
    lua.lua_pushboolean(L, value);
  }

  pushFloat(L: Thread, value: number): void {
    lua.lua_pushnumber(L, value);
  }

  pushWhole(L: Thread, value: number): void {
    pushWhole(L, value);
  }

  pushBigInt(L: Thread, value: bigint): boolean {
    const isExact = value >= -(2n ** 53n) && value <= 2n ** 53n;
    if (isExact) this.pushWhole(L, Number(value));
    return isExact;
  }

  pushText(L: Thread, value: string): boolean {
    if (!value.isWellFormed()) return false;
    this.pushBytes(L, toBytes(value));
    return true;
  }

  pushBytes(L: Thread, value: Uint8Array): void {
    lua.lua_pushlstring(L, new Uint8Array(value), value.length);
  }

  pushTable(L: Thread, kind: TableKind): void {
    lua.lua_newtable(L);
    tableKinds.set(this.identityAt(L, -1), kind);
  }

  pushOperation(L: Thread, id: number): void {
    lua.lua_pushcfunction(L, (state: Thread) => this.#callOut(state, () => this.host.operate(state, id)));
  }

  pushUserdata(L: Thread): void {
    lua.lua_newuserdata(L, 0);
    lua.lua_pushvalue(L, -2);
    lua.lua_setmetatable(L, -2);
  }

  pushRef(L: Thread, ref: Proxy): void {
    ref(L);
  }

  newHandle(L: Thread, id: number, metatable: Proxy, isFunction: boolean, wrap?: (L: Thread) => void): void {
    if (isFunction) this.pushOperation(L, -id);
    const held: Held = isFunction ? lua.lua_tocfunction(L, -1) : lua.lua_newuserdata(L, 0);
    if (!isFunction) this.setMetatable(L, metatable);
    held.handle = id;
    wrap?.(L);
    held.push = this.keep(L, -1);
    this.#handles.set(id, new WeakRef(held));
    this.#collected.register(held, id);
  }

  pushHandle(L: Thread, id: number): boolean {
    const held = this.#handles.get(id)?.deref();
    held?.push(L);
    return held !== undefined;
  }

  handleAt(L: Thread, index: number): number {
    const held: Partial<Held> | null = lua.lua_tocfunction(L, index) ?? lua.lua_touserdata(L, index);
    return held?.handle ?? 0;
  }

  sweepHandles(): void {
    collectGarbage();
    for (const [id, held] of this.#handles) if (!held.deref()) this.#dropHandle(id);
  }

  #dropHandle(id: number): void {
    if (this.#handles.delete(id)) this.host.dropHandle(id);
  }

  pushMetatable(L: Thread, index: number): boolean {
    return Boolean(lua.lua_getmetatable(L, index));
  }

  setMetatable(L: Thread, metatable: Proxy): void {
    metatable(L);
    lua.lua_setmetatable(L, -2);
  }

  pushField(L: Thread, index: number, name: string): void {
    this.pushText(L, name);
    lua.lua_rawget(L, index);
  }

  setPair(L: Thread): void {
    lua.lua_rawset(L, -3);
  }

  setItem(L: Thread, position: number): void {
    lua.lua_rawseti(L, -2, position);
  }

  pushItem(L: Thread, index: number, position: number): void {
    lua.lua_rawgeti(L, index, position);
  }

  next(L: Thread, index: number): boolean {
    return Boolean(lua.lua_next(L, index));
  }

  keep(L: Thread, index: number): Proxy {
    return lua.lua_toproxy(L, index);
  }

  readonly peek = this.keep;

  /** The host's own collector frees what no proxy refers to. */
  release(): void {}

  load(L: Thread, source: Uint8Array, name: string): boolean {
    return (
      this.#ended(lauxlib.luaL_loadbufferx(L, new Uint8Array(source), source.length, luaText(name), luaText('t'))) ===
      lua.LUA_OK
    );
  }

  protectedCall(L: Thread, argumentCount: number, handlerIndex: number, results = 1): boolean {
    return this.#ended(lua.lua_pcall(L, argumentCount, results, handlerIndex)) === lua.LUA_OK;
  }

  pushCoroutine(L: Thread): Thread {
    return pushHostCoroutine(L);
  }

  resume(L: Thread, argumentCount: number): Ending {
    const status = this.#ended(lua.lua_resume(L, null, argumentCount));
    return status === lua.LUA_OK ? 'returned' : status === lua.LUA_YIELD ? 'yielded' : 'failed';
  }

  canYield(L: Thread): boolean {
    return lua.lua_isyieldable(L);
  }

  raise(L: Thread): never {
    return lua.lua_error(L) as never;
  }

  suspend(L: Thread): never {
    return lua.lua_yieldk(L, 0, 0, (state: Thread) =>
      this.#callOut(state, () => this.host.continueAfterWait(state)),
    ) as never;
  }

  isUnwinding(exception: unknown): boolean {
    return (
      typeof exception === 'object' &&
      exception !== null &&
      !(exception instanceof Error) &&
      'status' in exception &&
      'previous' in exception
    );
  }
}

export const startFengari: StartEngine = () => {
  const engine = new FengariLua();
  return { engine, prelude: runPrelude(engine) };
};
