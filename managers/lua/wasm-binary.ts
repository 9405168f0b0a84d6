// All that depends on the pinned Lua 5.4 binary. docs/architecture.md says how to move to another.

/** The build fails if the file has another digest. */
export const BINARY = {
  file: 'wasmoon/dist/glue.wasm',
  sha256: '95f3f19ddb740125883bc41d5ec670cd0828e7b58c8bdad385323cbff497b55c',
} as const;

// Its C structures, as byte offsets.
export const State = { top: 12, global: 16, callInfo: 20, errorJump: 48, baseCallInfo: 52 } as const;
export const CallInfo = { func: 0, top: 4, previous: 8, savedPc: 16 } as const;
export const Global = { totalBytes: 8, debt: 12 } as const;
/** `jumpInFrame` is how far above the C stack pointer `luaD_rawrunprotected` keeps it. */
export const ErrorJump = { status: 160, jumpInFrame: 12 } as const;
export const Slot = { size: 16, tag: 8 } as const;
export const LuaString = { kind: 4, shortKind: 4, shortLength: 7, longLength: 12, contents: 16 } as const;
export const Closure = { upvalueCount: 6, function: 12, firstUpvalue: 16 } as const;
/** What a Lua closure has as its `function`. */
export const Proto = {
  codeSize: 20,
  anchorCount: 36,
  firstLine: 40,
  code: 52,
  lineSteps: 64,
  anchors: 68,
  source: 76,
} as const;
/** An instruction's line is a step from the one before it, but for the anchors, of which there is one in every `every`. */
export const LineAnchor = { size: 8, pc: 0, line: 4, every: 128 } as const;
export const INSTRUCTION_SIZE = 4;
/** `luaV_execute`, which of its loops dispatches (from 0), and its local that points at the next instruction. */
export const INTERPRETER = { function: 575, loop: 2, local: 1 } as const;
/** Each library's `luaL_Reg` list in the static data, by the prefix of its names. */
export const LIBRARIES = {
  '': 9088,
  'coroutine.': 9424,
  'debug.': 9792,
  'math.': 10400,
  'os.': 11088,
  'string.': 11312,
  'table.': 11584,
  'utf8.': 11824,
} as const;
export const LibraryEntry = { size: 8, name: 0, function: 4, most: 32 } as const;
/** One without user values. */
export const Userdata = { size: 8, contents: 16 } as const;

/** Two bits of a table's header that Lua leaves unused record what it was when it came from the host. */
export const Table = { marked: 5, listBit: 0x80, flags: 6, mapBit: 0x40 } as const;

export const Tag = {
  nil: 0,
  false: 1,
  true: 17,
  lightUserdata: 2,
  integer: 3,
  float: 19,
  nativeFunction: 22,
  shortString: 68,
  luaClosure: 70,
  userdata: 71,
  nativeClosure: 102,
  typeMask: 15,
} as const;
export const Status = { ok: 0, yield: 1, memory: 4 } as const;

/**
 * The binary sets aside 1 MB for the C stack, between the static data and the heap. Lua's own limit of 200 nested
 * C calls keeps it far below that, so it is made smaller, and the heap moved down, before any code runs.
 */
export const STACK_START = 35136;
export const STACK_END = STACK_START + 320 * 1024;
/** The deepest nesting, `string.format` calling `__tostring` in an error handler, takes 207 KB. */
export const STACK_FOR_NESTING = 256 * 1024;
export const HEAP_END_WORD = 31452;
export const INITIAL_PAGES = 8;

export const EXPORTS = [
  '__wasm_call_ctors',
  'malloc',
  'free',
  'setThrew',
  'stackSave',
  'stackRestore',
  'luaL_newstate',
  'lua_atpanic',
  'luaL_openlibs',
  'luaL_loadbufferx',
  'lua_checkstack',
  'lua_createtable',
  'lua_newuserdatauv',
  'lua_pushlstring',
  'lua_pushcclosure',
  'lua_rawset',
  'lua_rawget',
  'lua_rawlen',
  'lua_next',
  'lua_pcallk',
  'lua_resume',
  'lua_yieldk',
  'lua_isyieldable',
  'lua_error',
  'lua_rawseti',
  'lua_getmetatable',
  'lua_setmetatable',
] as const;

/** Arguments and results are as in Lua's C API. A `lua_Integer` is a `bigint`. */
export type LuaExports = Record<(typeof EXPORTS)[number], (...args: (number | bigint)[]) => number>;
