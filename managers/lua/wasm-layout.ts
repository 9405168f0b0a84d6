// The C structures of the pinned Lua 5.4 binary, as byte offsets. Stack slots are read and written in place,
// which spares a call into WebAssembly for each value and a BigInt for each integer.

export const State = { top: 12, global: 16, callInfo: 20, errorJump: 48 } as const;
export const CallInfo = { func: 0, top: 4 } as const;
export const Global = { totalBytes: 8, debt: 12 } as const;
/** `jumpInFrame` is how far above the C stack pointer `luaD_rawrunprotected` keeps it. */
export const ErrorJump = { status: 160, jumpInFrame: 12 } as const;
export const Slot = { size: 16, tag: 8 } as const;
export const LuaString = { shortLength: 7, longLength: 12, contents: 16 } as const;
export const Closure = { firstUpvalue: 16 } as const;

/** Two bits of a table's header that Lua leaves unused record what it was when it came from the host. */
export const Table = { marked: 5, listBit: 0x80, flags: 6, mapBit: 0x40 } as const;

export const Tag = {
  nil: 0,
  false: 1,
  true: 17,
  lightUserdata: 2,
  integer: 3,
  float: 19,
  shortString: 68,
  typeMask: 15,
} as const;
export const Status = { ok: 0, yield: 1, memory: 4 } as const;

/** The C stack lies between the static data and the heap. */
export const STACK_START = 35136;
export const STACK_END = 1083712;
export const INITIAL_PAGES = 19;

export interface LuaExports {
  __wasm_call_ctors(): void;
  malloc(size: number): number;
  free(pointer: number): void;
  setThrew(threw: number, value: number): void;
  stackSave(): number;
  stackRestore(pointer: number): void;
  luaL_newstate(): number;
  lua_atpanic(L: number, fn: number): number;
  luaL_openlibs(L: number): void;
  luaL_loadbufferx(L: number, source: number, size: number, name: number, mode: number): number;
  lua_checkstack(L: number, count: number): number;
  lua_createtable(L: number, items: number, pairs: number): void;
  lua_newuserdatauv(L: number, size: number, values: number): number;
  lua_pushlstring(L: number, text: number, size: number): number;
  lua_pushcclosure(L: number, fn: number, upvalues: number): void;
  lua_rawset(L: number, index: number): void;
  lua_rawget(L: number, index: number): number;
  lua_rawseti(L: number, index: number, position: bigint): void;
  lua_rawlen(L: number, index: number): bigint;
  lua_next(L: number, index: number): number;
  lua_pcallk(L: number, inputs: number, outputs: number, handler: number, context: number, k: number): number;
  lua_resume(L: number, from: number, inputs: number, outputCount: number): number;
  lua_yieldk(L: number, outputs: number, context: number, k: number): never;
  lua_isyieldable(L: number): number;
  lua_error(L: number): never;
}
