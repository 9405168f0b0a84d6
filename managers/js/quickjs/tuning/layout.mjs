// What tuning knows of the pinned QuickJS binary, beyond ../binary.ts.

/** Functions, by index. */
export const Tuned = {
  interpreter: 221,
  /** The interpreter's check for an interrupt, and that of regular expressions. */
  polls: [127, 440],
  callNative: 1036,
  freeDeadValue: 463,
  createFromConstructor: 86,
  closeReferences: 732,
  throwStackOverflow: 116,
  memcmp: 125,
  /** Most circles of calls lead through these: the interpreter, the collector, and the raising of an error. */
  hubs: [221, 546, 549, 351],
};
/** In the interpreter, `JS_CallInternal`. */
export const Interpreter = {
  /** Among its loops, from 0: the one that an exception handler restarts, and the one that dispatches. */
  restartLoop: 4,
  dispatchLoop: 5,
  firstOpcode: 1,
  /** The blocks that the ways out of the dispatch follow, by how deep they are in the first of those loops. */
  exits: { exception: 2, exceptionAtSp: 3, unlink: 4, done: 5, suspend: 6 },
  /** What it takes of the C stack for itself, and where its `StackFrame` is in that. */
  frameSize: 160,
  stackFrame: 24,
  locals: {
    callerContext: 0,
    function: 1,
    this: 2,
    newTarget: 3,
    argc: 4,
    argv: 5,
    isException: 6,
    yielded: 7,
    result: 8,
    exitSp: 17,
    context: 18,
    sp: 19,
    pc: 21,
    frame: 24,
    stackFrame: 25,
    bytecode: 28,
    variables: 29,
    references: 30,
    arguments: 32,
    runtime: 33,
    firstLocal: 34,
    stackBottom: 35,
    functionObject: 37,
  },
};
/** `next` is the pointer to its C function, which a native function keeps at `nativePointer`. */
export const ArrayIterator = { array: 0, kind: 8, index: 12, ofValues: 1, next: 56, nativePointer: 36 };
/** A bit of an object's flags, and one of a byte in a function's bytecode. */
export const Constructor = { bit: 16, kind: 17, derivedBit: 4 };
export const Reference = { value: 16 };
/** What a function's bytecode has for each argument, and then for each variable. */
export const VariableDefinition = { name: 0, referenceIndex: 10, size: 12 };
export const LENGTH_ATOM = 50;
