// The layout of the pinned Lua 5.4 binary. README.md in this folder says how to move to another.

/** The build fails if the file has another digest. */
export const BINARY = {
  file: 'wasmoon/dist/glue.wasm',
  sha256: '95f3f19ddb740125883bc41d5ec670cd0828e7b58c8bdad385323cbff497b55c',
} as const;

// Its C structures, as byte offsets.
export const State = {
  status: 6,
  allowsHook: 7,
  top: 12,
  global: 16,
  callInfo: 20,
  errorJump: 48,
  baseCallInfo: 52,
  hook: 88,
  messageHandler: 92,
  cCalls: 96,
  hookCount: 104,
  hookMask: 112,
} as const;
/** What a coroutine is to the host. It is kept in the word before the state, which Lua leaves to its user. */
export const Role = { before: 4, hosts: 1, waiting: 2 } as const;
/** A Lua function has a `savedPc`, and a C function a `continuation`. `negatesBit` of the `status` is `CIST_LEQ`. */
export const CallInfo = {
  func: 0,
  top: 4,
  previous: 8,
  savedPc: 16,
  trap: 20,
  continuation: 16,
  status: 34,
  negatesBit: 1 << 13,
} as const;
/** `propagating` is the `collectorPhase` in which objects are marked while the program runs. */
export const Global = {
  totalBytes: 8,
  debt: 12,
  currentWhite: 76,
  collectorPhase: 77,
  propagating: 0,
  stepMultiplier: 85,
  allObjects: 88,
  visitAgainList: 104,
  allWeakList: 116,
  mainThread: 164,
} as const;
/** The header of every object that the collector knows. */
export const Collectable = { next: 0, type: 4, marked: 5, whiteBits: 24 } as const;
export const LocalVariable = { size: 12, name: 0, endPc: 8 } as const;
export const ErrorJump = { size: 176, buffer: 4, status: 160 } as const;
export const Slot = { size: 16, tag: 8 } as const;
export const LuaString = { kind: 4, shortKind: 4, shortLength: 7, hash: 8, longLength: 12, contents: 16 } as const;
export const Closure = { upvalueCount: 6, function: 12, firstUpvalue: 16 } as const;
/** What a Lua closure has as its `function`. */
export const Proto = {
  codeSize: 20,
  isVararg: 7,
  localCount: 32,
  anchorCount: 36,
  firstLine: 40,
  lastLine: 44,
  code: 52,
  lineSteps: 64,
  anchors: 68,
  locals: 72,
  source: 76,
} as const;
/** An instruction's line is stored as a step from the line before. An anchor stores it whole, at least `every` so many instructions. */
export const LineAnchor = { size: 8, pc: 0, line: 4, every: 128 } as const;
export const INSTRUCTION_SIZE = 4;
/** `luaV_execute`, which of its loops dispatches (from 0), and its locals. `pc` points at the next instruction. */
export const INTERPRETER = {
  function: 575,
  type: 4,
  loop: 2,
  locals: { L: 0, pc: 1, afterPc: 3, trap: 4, base: 6, callInfo: 7, constants: 12, closure: 17, upvalues: 18 },
} as const;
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
/** A userdata without user values. */
export const Userdata = { size: 8, contents: 16 } as const;

/** `listBit` and `mapBit`, which Lua leaves unused, record what a table was when it came from the host. */
export const Table = {
  marked: 5,
  blackBit: 0x20,
  listBit: 0x80,
  flags: 6,
  mapBit: 0x40,
  hintBit: 0x80,
  nodeBits: 7,
  limit: 8,
  array: 12,
  nodes: 16,
  lastFree: 20,
  metatable: 24,
  nextInList: 28,
} as const;
/** An entry of a table's hash part. It begins as a slot does, with the value. */
export const Node = { size: 24, keyTag: 9, key: 16 } as const;

export const Tag = {
  nil: 0,
  false: 1,
  true: 17,
  lightUserdata: 2,
  integer: 3,
  float: 19,
  nativeFunction: 22,
  shortString: 68,
  table: 69,
  luaClosure: 70,
  userdata: 71,
  thread: 72,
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
/**
 * What the debugger shares with tuning/watched.mjs. It lies at the far end of the C stack, which no checkpoint holds.
 * `hostWord` points at the host's function, and `previousWord` at the instruction that the frame ran before. `lines` has a word
 * for each line, with the first watched line from there on, or 0. Its last word also serves all later lines.
 */
export const Watch = {
  hostWord: STACK_START,
  previousWord: STACK_START + 4,
  lines: STACK_START + 8,
  lineCount: 2048,
} as const;
export const HEAP_END_WORD = 31452;
export const INITIAL_PAGES = 8;

// What only patches/ reads.
/** The compiler's `expdesc`. `comparison` is the `kind` that Lua calls `VJMP`. */
export const Expression = { kind: 0, comparison: 16, trueJumps: 16, falseJumps: 20 } as const;
export const Lexer = { line: 4 } as const;
/** `GMatchState`, with the `MatchState` inside it. */
export const Gmatch = { depthLeft: 28, maxDepth: 200, captureCount: 32 } as const;
export const Metamethod = { less: 20, lessEqual: 21 } as const;
/** The functions that the binary does not export, by their names in Lua's source. */
export const Stock = {
  invoke: 1,
  throwException: 26,
  f_call: 92,
  lua_gc: 96,
  luaL_error: 120,
  luaB_assert: 170,
  luaB_error: 171,
  luaB_pcall: 184,
  luaB_xpcall: 197,
  luaK_exp2val: 217,
  luaB_coresume: 233,
  auxresume: 234,
  luaB_corunning: 235,
  luaB_costatus: 236,
  luaB_auxwrap: 238,
  luaB_yield: 239,
  luaB_yieldable: 240,
  luaB_close: 241,
  db_gethook: 245,
  hookf: 246,
  db_sethook: 255,
  luaG_typeerror: 270,
  typeerror: 272,
  luaG_runerror: 273,
  getobjname: 274,
  luaG_forerror: 275,
  luaG_errormsg: 276,
  luaG_opinterror: 277,
  luaG_tointerror: 278,
  luaG_ordererror: 279,
  luaD_throw: 282,
  luaD_rawrunprotected: 283,
  tryfuncTM: 290,
  precallC: 292,
  luaD_precall: 293,
  luaD_call: 294,
  luaD_callnoyield: 295,
  resume: 297,
  unroll: 298,
  luaC_barrierback: 315,
  propagatemark: 327,
  luaC_step: 328,
  suffixedexp: 456,
  funcargs: 467,
  gmatch_aux: 495,
  luaH_finishset: 533,
  luaT_callTMres: 549,
  luaT_trybinTM: 550,
  callbinTM: 551,
  luaT_trybinassocTM: 552,
  luaT_callorderTM: 553,
  luaT_callorderiTM: 554,
  luaV_finishget: 570,
  luaV_finishset: 571,
  luaV_concat: 573,
  luaV_execute: 575,
  longjmp: 669,
} as const;
/** Messages in the static data, and the words that point at two of the names of a status. */
export const Text = {
  constant: 1665,
  divideByZero: 3110,
  cannotClose: 5244,
  notSuspended: 5272,
  yieldOutside: 5339,
  moduloByZero: 8806,
  runningWord: 9504,
  normalWord: 9516,
} as const;
/** Emscripten's `__THREW__`. */
export const UNWINDING_WORD = 35120;
/** The first place past the stock table of functions. */
export const AFTER_WAIT_POINTER = 198;

export const EXPORTS = [
  '__wasm_call_ctors',
  'malloc',
  'free',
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
  'lua_newthread',
  'lua_resetthread',
  'luaL_tolstring',
  'followMainHook',
  'revisitTable',
] as const;

/** Arguments and results are as in Lua's C API. A `lua_Integer` is a `bigint`. */
export type LuaExports = Record<(typeof EXPORTS)[number], (...args: (number | bigint)[]) => number>;

// What only tuning/ reads.
export const Tuned = {
  memcmp: 616,
  /** `match_class`, `luaH_getshortstr`, `memcmp` and `l_alloc`. */
  inlined: [511, 531, 616, 162],
  /** Most circles of calls lead through these: the interpreter, the collector, and the raising of an error. */
  hubs: [575, 328, 330, 282, 273, 120, 285],
} as const;
export const Inner = {
  state: { stackLast: 24, hookMask: 112 },
  global: { indexName: 172, stringMetatable: 288 },
  /** A frame is fresh if C code has called its function. */
  callInfo: { next: 12, wanted: 32, fresh: 4 },
  proto: { parameterCount: 6, stackSize: 8, constants: 48 },
  upvalue: { value: 8 },
  string: { type: 4, hash: 8 },
  table: { tag: 69, nodeBits: 7, arraySize: 8, array: 12, nodes: 16, metatable: 24 },
  node: { size: 24, keyTag: 9, next: 12, key: 16 },
  /** Bits of a tag, and of an object's mark. */
  collector: { collectable: 64, black: 32, white: 24 },
} as const;
/** In the order of their numbers. */
export const OPCODES = `MOVE LOADI LOADF LOADK LOADKX LOADFALSE LFALSESKIP LOADTRUE LOADNIL GETUPVAL SETUPVAL GETTABUP
  GETTABLE GETI GETFIELD SETTABUP SETTABLE SETI SETFIELD NEWTABLE SELF ADDI ADDK SUBK MULK MODK POWK DIVK IDIVK BANDK BORK
  BXORK SHRI SHLI ADD SUB MUL MOD POW DIV IDIV BAND BOR BXOR SHL SHR MMBIN MMBINI MMBINK UNM BNOT NOT LEN CONCAT CLOSE TBC
  JMP EQ LT LE EQK EQI LTI LEI GTI GEI TEST TESTSET CALL TAILCALL RETURN RETURN0 RETURN1 FORLOOP`;
