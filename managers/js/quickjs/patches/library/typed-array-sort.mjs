// A typed array is sorted where it lies, so a comparator that changes or shrinks it spoils the result, and can make the
// sort read outside it. This sorts a copy, and then writes back as much as still fits. Upstream: 0989d4c.
import { JsObject, Tag } from '../../../../../build/managers/js/quickjs/binary.js';
import { set, word } from '../../../../../scripts/tuning/text.mjs';
import { constant, hasTag, payload, UNDEFINED } from '../../tuning/values.mjs';

const EXCEPTION = constant(Tag.exception);
/** A typed array's `opaque` holds its length in bytes here. */
const BYTE_LENGTH = 20;

const field = (array, offset) => word(payload(array), offset);
const CLASS = `(i32.load16_u offset=${JsObject.classId} ${payload('%array')})`;
const ITEM_SIZE = `(i32.div_u ${word(field('%copy', JsObject.opaque), BYTE_LENGTH)} %length)`;
const LENGTH_NOW = field('%array', JsObject.itemCount);
const sort = (array) => `(call $stock %context ${array} %argc %argv)`;

export function typedArraySort(patcher) {
  // The stock code hands the array itself to the function that compares.
  patcher.edit('js_typed_array_sort', { array: 1, frame: 2 }).expect('(i64.store offset=8 %frame %array)');
  patcher.override(
    'js_typed_array_sort',
    `(param $context i32) (param $array i64) (param $argc i32) (param $argv i32) (result i64)
    (local $length i32) (local $copy i64) (local $sorted i64)
    (if ${hasTag('(i64.load %argv)', Tag.undefined)} (then (return ${sort('%array')})))
    (if (call $check_function %context (i64.load %argv)) (then (return ${EXCEPTION})))
    ${set('length', '(call $js_typed_array_get_length_unsafe %context %array)')}
    (if (i32.lt_s %length #0) (then (return ${EXCEPTION})))
    (if (i32.lt_s %length #2) (then (return ${sort('%array')})))
    ${set('copy', `(call $js_typed_array_constructor_ta %context ${UNDEFINED} %array ${CLASS} %length)`)}
    (if ${hasTag('%copy', Tag.exception)} (then (return ${EXCEPTION})))
    ${set('sorted', sort('%copy'))}
    (call $JS_FreeValue %context %copy)
    (if ${hasTag('%sorted', Tag.exception)} (then (return ${EXCEPTION})))
    (memory.copy ${field('%array', JsObject.items)} ${field('%copy', JsObject.items)}
      (i32.mul ${ITEM_SIZE} (select %length ${LENGTH_NOW} (i32.lt_u %length ${LENGTH_NOW}))))
    (call $JS_FreeValue %context %sorted)
    ;; The result is one more reference to the array.
    (i32.store ${payload('%array')} (i32.add (i32.load ${payload('%array')}) #1))
    %array`,
  );
}
