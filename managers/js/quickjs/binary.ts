// What plugbay knows of the pinned QuickJS binary: function indices, minified names, and C structures as byte offsets.
// What only the build needs is in patches/ and tuning/layout.mjs. README.md says how to move to another version.

/** The build fails if the file has another digest. */
export const BINARY = {
  file: '@jitl/quickjs-wasmfile-release-sync/wasm',
  sha256: '105c3bed22d457e43e3d1c3c1c6959fda62a8fe06f0fc8a985303c3a2be72232',
} as const;

/** The allocator's functions, by index. The build gives the last three new bodies. */
export const Allocator = {
  free: 142,
  malloc: 150,
  realloc: 775,
  jsMalloc: 499,
  jsRealloc: 1059,
  jsFree: 1060,
} as const;
/** Where a runtime keeps its pointers to the allocator. */
export const AllocatorPointers = { jsMalloc: 0, jsFree: 4, jsRealloc: 8 } as const;
/** The allocator's own count of bytes, in its state. */
export const AllocatorState = { total: 4 } as const;

/** A value is 8 bytes: a payload word, then a tag word. Any other tag is part of a float. */
export const Tag = {
  bigInt: -9,
  symbol: -8,
  string: -7,
  rope: -6,
  module: -3,
  object: -1,
  int: 0,
  bool: 1,
  null: 2,
  undefined: 3,
  uninitialized: 4,
  exception: 6,
  shortBigInt: 7,
  first: -9,
  last: 7,
  /** What is subtracted from a float's high word. */
  floatBias: 0x7ff8000a,
  nan: -10,
} as const;
export const VALUE_SIZE = 8;
/** Where a string or an object counts the references to it. */
export const REFERENCE_COUNT = 0;

export const Runtime = {
  allocatedBytes: 20,
  atoms: 56,
  collectables: 80,
  collectAt: 108,
  stackLimit: 128,
  frame: 148,
  rejectionTracker: 160,
  jobs: 168,
  firstJob: 172,
  /** A byte. While it is 1, the compiler keeps no copy of each function's text. */
  stripsSource: 228,
} as const;
export const StackFrame = {
  previous: 0,
  function: 8,
  arguments: 16,
  variables: 20,
  references: 24,
  pc: 28,
  argumentCount: 32,
  mode: 36,
  /** Not 0 while an async function or a generator is suspended. */
  savedTop: 40,
} as const;
/** What a function that is written in JavaScript has as its `opaque`. */
export const Bytecode = {
  mode: 16,
  code: 20,
  codeSize: 24,
  name: 28,
  variableDefinitions: 32,
  closureVariables: 36,
  argumentCount: 40,
  variableCount: 42,
  stackSize: 46,
  referenceCount: 48,
  constants: 56,
  closureVariableCount: 64,
  file: 68,
  placesSize: 76,
  places: 80,
} as const;
/** The header of all that the collector knows, with two of its types. `next` counts from the link. */
export const Collectable = { type: 4, typeMask: 15, link: 8, next: 4, object: 0, bytecode: 1 } as const;
/** What a function's bytecode has for each argument, and then for each variable. */
export const Variable = { size: 12, name: 0, flags: 8, constantBit: 1, hasScopeBit: 8 } as const;
/** The same for each variable that it closes over. `valuePointer` is in the reference to such a variable. */
export const ClosureVariable = {
  size: 8,
  typeMask: 7,
  globalTypes: [3, 4, 5] as readonly number[],
  constantBit: 16,
  name: 4,
  valuePointer: 16,
} as const;
/** `opcode_info`, whose rows begin with the instruction's size. The compiler's own rows lie before the short instructions. */
export const OpcodeTable = { at: 27968, size: 4, firstShort: 178, skipped: 19 } as const;
/** The instructions that use a local variable: by an index of two bytes, of one byte, or from 0 to 3 in the opcode. */
export const LocalOpcodes = {
  wide: [85, 86, 87, 94, 95, 96, 97, 98, 103] as readonly number[],
  narrow: [144, 145, 146, 192, 193, 194] as readonly number[],
  firstImplied: 195,
  lastImplied: 206,
} as const;
/** The opcodes `push_this`, `if_false8` and `if_false`, and where the branch's operand is. */
export const ModuleStart = { pushThis: 8, shortBranch: 232, branch: 104, operand: 2 } as const;
/** A byte of a function's table of places holds a step of both the instruction and the line, unless it is 0. */
export const PlaceStep = { first: 1, lines: 5, leastLine: -1 } as const;
export const Context = { runtime: 16, classPrototypes: 56, randomState: 224, modules: 236 } as const;
/** From a module's link in its context's list. */
export const ModuleLink = {
  /** Where the link is in the module. */
  offset: 20,
  previous: 0,
  imports: 8,
  importCount: 12,
  awaits: 80,
  status: 83,
  exception: 164,
} as const;
export const ModuleImport = { module: 4, size: 16 } as const;
export const ModuleStatus = { evaluating: 3, evaluated: 5 } as const;
export const JsObject = {
  flags: 5,
  exotic: 4,
  fastArray: 8,
  classId: 6,
  shape: 20,
  values: 24,
  opaque: 32,
  /** A function's, to the variables that it has closed over. */
  references: 36,
  items: 36,
  itemCount: 40,
} as const;
export const Shape = {
  hashMask: 24,
  count: 32,
  prototype: 44,
  properties: 48,
  propertySize: 8,
  flagsShift: 26,
  writable: 2,
  enumerable: 4,
  isLength: 8,
  special: 0x30,
} as const;
export const JsString = {
  length: 4,
  lengthMask: 0x7fffffff,
  kind: 8,
  kindShift: 30,
  plainKind: 1,
  contents: 16,
} as const;
export const Rope = { length: 4, left: 16, right: 24 } as const;
export const JsBigInt = { limbCount: 4, limbs: 8 } as const;
export const ProxyData = { target: 0, handler: 8, isFunction: 16 } as const;
export const NativeClosureData = { firstValue: 8 } as const;
/** A `Map`'s or a `Set`'s list of records, and each record from its link in that list. */
export const MapData = { records: 4, next: 4, isDeleted: -4, key: 16, value: 24 } as const;
export const TypedArrayData = { buffer: 12 } as const;
export const ArrayBufferData = { contents: 12 } as const;
export const ClassId = {
  object: 1,
  array: 2,
  string: 5,
  date: 10,
  moduleNamespace: 11,
  nativeFunction: 12,
  bytecodeFunction: 13,
  nativeClosure: 15,
  firstTypedArray: 21,
  map: 35,
  set: 36,
  arrayIterator: 45,
  proxy: 50,
  promise: 51,
} as const;
/** In the order of their class ids, and of their numbers in the binary format. */
export const TYPED_ARRAYS =
  'Uint8Clamped Int8 Uint8 Int16 Uint16 Int32 Uint32 BigInt64 BigUint64 Float16 Float32 Float64'
    .split(' ')
    .map((name) => `${name}Array`);
/** Native, bytecode, bound and generator functions, those that settle a promise, and the asynchronous ones. */
export const FUNCTION_CLASSES: readonly number[] = [12, 13, 14, 15, 16, 52, 53, 54, 58];
/** Those of them that have bytecode. */
export const BYTECODE_CLASSES: readonly number[] = [13, 16, 54, 58];
export const PromiseState = { pending: 0, fulfilled: 1, rejected: 2 } as const;
export const EVAL_AS_SCRIPT = 0;
export const EVAL_AS_MODULE = 1;
export const EVAL_STRICT = 8;

/** The tags of QuickJS's binary object format. */
export const Code = {
  null: 1,
  undefined: 2,
  false: 3,
  true: 4,
  int32: 5,
  float64: 6,
  string: 7,
  object: 8,
  array: 9,
  bigInt: 10,
  typedArray: 14,
  arrayBuffer: 15,
  date: 17,
} as const;
export const VERSION = 5;
export const NOT_RESIZABLE = 0xffffffff;

/** The start of the binary's C stack, which tuning takes for its lists of free blocks. */
export const SpareBlocks = { at: 90208, bytes: 256 } as const;
/**
 * Recursion past about 2,000 calls goes on in a second stack, which is then taken from the heap and kept. In every
 * plugin's first memory it would slow loads by 40%. A plugin with less than `leastMemoryMb` does without, and so does one
 * whose heap has grown past the address in `roomWord`, since a failed allocation would stop it.
 */
export const DeepStack = { roomWord: 90464, addressWord: 90468, bytes: 3 * 2 ** 20, leastMemoryMb: 16 } as const;
/**
 * What patches/runtime/call-stamps.mjs adds: the word with the running call's stamp, the word that is set when that stamp
 * is used, and the ids under which the host hears that a promise of another call is awaited, and that it has settled.
 */
export const Stamp = { currentWord: 90472, isUsedWord: 90476, awaitedId: 0x7ffffff0, settledId: 0x7ffffff1 } as const;
/**
 * What tuning/traps.mjs and patches/runtime/debugger-hooks.mjs add. The words say whether a debugger is attached, which
 * opcode the next trap stands for, and which the running one does. `debuggerStatement` is `null null swap drop drop`.
 */
export const Trap = {
  opcode: 0,
  awaitOpcode: 137,
  debuggerStatement: [7, 7, 27, 14, 14],
  isOnWord: 90480,
  nextWord: 90484,
  runningWord: 90488,
  reachedId: 0x7ffffff2,
  compiledId: 0x7ffffff3,
  errorId: 0x7ffffff4,
} as const;
/** The stamp lies in what was padding. */
export const Job = { stamp: 20 } as const;
/**
 * The binary sets aside 5 MB for the C stack. It is moved down, and the heap with it, by setting the stack
 * pointer and the word that holds the heap's end before any code runs.
 */
export const STACK_START = DeepStack.roomWord + 32;
export const STACK_END = STACK_START + 832 * 1024;
export const HEAP_END_WORD = 86864;
export const INITIAL_PAGES = 18;
/**
 * Where QuickJS raises its own "stack overflow", well short of the host's limit. A call from one script function to
 * another takes none of the host's stack and does not count: those may go on while `STACK_MARGIN` lies beneath the limit.
 */
export const MAX_STACK = 256 * 1024;
export const STACK_MARGIN = 96 * 1024;

export const EXPORTS = {
  construct: 'u',
  malloc: 'v',
  throw: 'w',
  setMaxStackSize: 'D',
  newHostRef: 'I',
  newRuntime: 'K',
  free: 'M',
  newContext: 'N',
  freeValue: 'P',
  dupValue: 'T',
  newObject: 'U',
  newArrayBuffer: 'X',
  runJobs: 'ga',
  getItem: 'ia',
  call: 'ma',
  takeException: 'na',
  evaluate: 'pa',
  promiseState: 'wa',
  promiseResult: 'xa',
  newFunction: 'Da',
  enableModuleLoader: 'Ha',
  decode: 'Ka',
  stackRestore: 'Ma',
  stackSave: 'Oa',
} as const;

export const IMPORT_MODULE = 'a';
export const IMPORTS = {
  assertFailed: 'b',
  fdWrite: 'c',
  fdClose: 'd',
  environGet: 'e',
  environSizes: 'f',
  resolveModule: 'g',
  loadModule: 'h',
  shouldInterrupt: 'i',
  setTimer: 'j',
  growHeap: 'k',
  clearKeepAlive: 'l',
  localTime: 'm',
  setTimeZone: 'n',
  fdSeek: 'o',
  now: 'p',
  abort: 'q',
  exit: 'r',
  callHost: 's',
  freeHostRef: 't',
} as const;

/** Every value is passed as a pointer to it, and each one that is returned must be freed. */
export type QuickJsApi = Record<keyof typeof EXPORTS, (...args: number[]) => number>;
