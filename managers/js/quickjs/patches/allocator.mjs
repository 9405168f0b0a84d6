import { AllocatorState, Allocator as Fn } from '../../../../build/managers/js/quickjs/binary.js';
import { Op } from '../../../../build/src/sandbox/metering/instructions.js';

const call = (index) => [Op.call, (index & 0x7f) | 0x80, index >> 7];
const get = (local) => [Op.localGet, local];
const WORD_AT_0 = [2, 0];
const TOTAL_FIELD = [2, AllocatorState.total];
/** The allocator keeps a block's size in the word before it, with flags in the low bits. */
const sizeOf = (local) => [
  ...get(local),
  Op.i32Const,
  4,
  Op.i32Sub,
  Op.i32Load,
  ...WORD_AT_0,
  Op.i32Const,
  0x78,
  Op.i32And,
];
const count = (local, op) => [
  ...get(0),
  ...get(0),
  Op.i32Load,
  ...TOTAL_FIELD,
  ...sizeOf(local),
  op,
  Op.i32Store,
  ...TOTAL_FIELD,
];
const when = (condition, ...body) => [...condition, Op.if, Op.empty, ...body, Op.end];
const NO_LOCALS = 0;

/**
 * As built, QuickJS counts 8 bytes for each allocation whatever its size, so its cycle collector does not run when
 * garbage holds large strings or buffers, and the plugin runs out of memory. These bodies count the real sizes.
 * A failed allocation needs no care: it never returns, because the sandbox is stopped.
 */
export const ALLOCATOR = new Map([
  // (state, size)
  [
    Fn.jsMalloc,
    [NO_LOCALS, ...when([...get(1), ...call(Fn.malloc), Op.localTee, 1], ...count(1, Op.i32Add)), ...get(1), Op.end],
  ],
  // (state, pointer)
  [Fn.jsFree, [NO_LOCALS, ...when(get(1), ...count(1, Op.i32Sub), ...get(1), ...call(Fn.free)), Op.end]],
  // (state, pointer, size)
  [
    Fn.jsRealloc,
    [
      NO_LOCALS,
      ...when([...get(2), Op.i32Eqz], ...get(0), ...get(1), ...call(Fn.jsFree), Op.i32Const, 0, Op.return),
      ...when(get(1), ...count(1, Op.i32Sub)),
      ...when([...get(1), ...get(2), ...call(Fn.realloc), Op.localTee, 1], ...count(1, Op.i32Add)),
      ...get(1),
      Op.end,
    ],
  ],
]);
