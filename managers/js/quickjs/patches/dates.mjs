// As built, QuickJS takes a local time for an instant when it asks for its offset, which is wrong for hours around
// a change of the clocks, and it drops an offset's seconds. These bodies tell the host which kind of time it is given,
// in the lowest bit, and take the offset in milliseconds. `offsetFor` in managers/js/engine/local-time.ts answers.
import { Dates as Fn } from '../../../../build/managers/js/quickjs/binary.js';
import { Op } from '../../../../build/src/sandbox/metering/instructions.js';
import { edit } from '../../../../scripts/tuning/edit-body.mjs';

const Wide = { const: 0x42, add: 0x7c, mul: 0x7e, or: 0x84, shl: 0x86, fromI32: 0xac };
const I32_MUL = 0x6c;
const I32_DIV = 0x6d;
const NO_LOCALS = 0;
const STACK_POINTER = 0;
const MINUTE_MS = [0xe0, 0xd4, 0x03];
const CALL_OFFSET = [Op.call, (Fn.offset & 0x7f) | 0x80, Fn.offset >> 7];
const SHIFT = [Wide.const, 1, Wide.shl];
const TO_MINUTES = [Op.i32Const, ...MINUTE_MS, I32_DIV];
/** The free word below the stack pointer, which the host writes its answer to. */
const ANSWER = [Op.globalGet, STACK_POINTER, Op.i32Const, 4, Op.i32Sub];

export function dateBodies(binary) {
  const widen = [Op.i32Sub, Op.localTee, 0, Wide.fromI32];
  const addToTime = [Op.localGet, 1, Wide.add, Op.localSet, 1, Op.localGet, 0];
  return [
    [Fn.offset, [NO_LOCALS, Op.localGet, 0, ...ANSWER, Op.call, Fn.askHost, ...ANSWER, Op.i32Load, 2, 0, Op.end]],
    edit(
      binary,
      Fn.fromFields,
      [...CALL_OFFSET, Op.i32Const, ...MINUTE_MS, I32_MUL],
      [...SHIFT, Wide.const, 1, Wide.or, ...CALL_OFFSET],
    ),
    edit(
      binary,
      Fn.toFields,
      [...CALL_OFFSET, ...widen, Wide.const, ...MINUTE_MS, Wide.mul, ...addToTime],
      [...SHIFT, ...CALL_OFFSET, ...widen, ...addToTime, ...TO_MINUTES],
    ),
    edit(binary, Fn.getTimezoneOffset, CALL_OFFSET, [...SHIFT, ...CALL_OFFSET, ...TO_MINUTES]),
  ];
}
