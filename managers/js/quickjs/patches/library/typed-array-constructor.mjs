// A typed array's constructor checks its range of the buffer, and only then reads `new.target.prototype`. A getter there
// can shrink or detach the buffer, and the array then lies outside it. This checks again. Upstream: 68caa5f.
import { JsObject } from '../../../../../build/managers/js/quickjs/binary.js';
import { byte, set, word } from '../../../../../scripts/tuning/text.mjs';
import { payload } from '../../tuning/values.mjs';

/** `JSArrayBuffer`. */
const BufferData = { byteLength: 0, isDetached: 8 };
/** The address of the text "invalid length". */
const INVALID_LENGTH = 12966;

const DATA = word(payload('%buffer'), JsObject.opaque);
const ROOM = `(i64.sub (i64.load32_u offset=${BufferData.byteLength} ${DATA}) %offset)`;
const INIT = '(call $typed_array_init %context %array %buffer %offset %length %tracksLength)';
const FAIL = '(call $JS_FreeValue %context %buffer) (return #-1)';

const CHECK_AND_INIT = `(param $context i32) (param $array i64) (param $buffer i64) (param $offset i64)
  (param $length i64) (param $tracksLength i32) (param $itemShift i64) (result i32)
  (if ${byte(DATA, BufferData.isDetached)} (then (call $JS_ThrowTypeErrorDetachedArrayBuffer %context) ${FAIL}))
  (if %tracksLength (then ${set('length', `(i64.shr_s ${ROOM} %itemShift)`)}))
  (if (i32.or (i64.lt_s ${ROOM} (i64.const 0)) (i64.lt_s ${ROOM} (i64.shl %length %itemShift)))
    (then (call $JS_ThrowRangeError %context #${INVALID_LENGTH} #0) ${FAIL}))
  ${INIT}`;

export function typedArrayConstructor(patcher) {
  patcher.define({ check_and_init: CHECK_AND_INIT });
  const locals = { context: 0, array: 1, buffer: 5, offset: 7, length: 8, itemShift: 9, tracksLength: 11 };
  const construct = patcher.edit('js_typed_array_constructor', locals);
  construct.expect(`(call $JS_ThrowRangeError %context #${INVALID_LENGTH} #0)`);
  construct.replace(INIT, '(call $check_and_init %context %array %buffer %offset %length %tracksLength %itemShift)');
}
