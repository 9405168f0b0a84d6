// QuickJS writes every frame into each new error, which takes milliseconds in deep recursion.
import { StackFrame } from '../../../../../build/managers/js/quickjs/binary.js';
import { word } from '../../../../../scripts/tuning/text.mjs';

const MAX_TEXT_BYTES = 8192;
/** Where the size of the text is in the C function's frame. */
const TEXT_SIZE = 92;

export function shortBacktraces(patcher) {
  const backtrace = patcher.edit('build_backtrace', { stackFrame: 2, frame: 6 });
  backtrace.insertAfter(
    `(br_if $finished (i32.eqz (local.tee $stackFrame ${word('%stackFrame', StackFrame.previous)})))`,
    `(br_if $finished (i32.ge_u ${word('%frame', TEXT_SIZE)} #${MAX_TEXT_BYTES}))`,
  );
}
