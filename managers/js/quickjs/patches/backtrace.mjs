// As built, QuickJS writes every frame into each new error, which takes milliseconds in deep recursion.
import { Backtrace } from '../../../../build/managers/js/quickjs/binary.js';
import { Op } from '../../../../build/src/sandbox/metering/instructions.js';
import { edit } from '../../../../scripts/tuning/edit-body.mjs';

/** No more frames are written once the text has 2 ** 13 bytes. */
const MOST_TEXT_BITS = 13;

export function backtraceBodies(binary) {
  const { index, frame, ownFrame, textSize } = Backtrace;
  const stopAtLastFrame = [Op.i32Load, 2, 0, Op.localTee, frame, Op.i32Eqz, Op.brIf, 0];
  const stopWhenLong = [
    Op.localGet,
    ownFrame,
    Op.i32Load,
    2,
    textSize,
    Op.i32Const,
    MOST_TEXT_BITS,
    Op.i32ShrU,
    Op.brIf,
    0,
  ];
  return [edit(binary, index, stopAtLastFrame, [...stopAtLastFrame, ...stopWhenLong])];
}
