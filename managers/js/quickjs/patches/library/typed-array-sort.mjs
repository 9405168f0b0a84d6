// A typed array is sorted where it lies, so a comparator that changes or shrinks it spoils the result, and can make the
// sort read outside it. This compares the items of a copy, and then writes back as many as still fit. Upstream: 0989d4c.
import { JsObject } from '../../../../../build/managers/js/quickjs/binary.js';
import { advance, set, store, word } from '../../../../../scripts/tuning/text.mjs';

/** `TA_sort_context`. */
const Sort = { outcome: 4, array: 8, itemSize: 28 };
/** With the outcome `leaveArray`, the stock code succeeds and writes nothing back. */
const Outcome = { leaveArray: 2 };
/** The pointer to `js_TA_cmp_generic`. */
const COMPARE = 78;
/** The copy begins like an object, as far as that function reads one. Its items follow. */
const COPY_HEADER = 48;

const SORT_ORDER = `(call $rqsort %order %length #4 #${COMPARE} %sort)`;
const ITEMS = word('%array', JsObject.items);
const COPIED_ITEMS = `(i32.add %copy #${COPY_HEADER})`;
const itemOf = (items, index) => `(i32.add ${items} (i32.mul ${index} %itemSize))`;

/** `order` holds the indices of the items, which is what the stock code sorts. */
const SORT_COPY = `(param $order i32) (param $length i32) (param $sort i32)
  (local $array i32) (local $itemSize i32) (local $copy i32) (local $index i32)
  ${set('array', word('%sort', Sort.array))}
  ${set('itemSize', word('%sort', Sort.itemSize))}
  ${set('copy', `(call $malloc ${itemOf(`#${COPY_HEADER}`, '%length')})`)}
  ${store('%copy', JsObject.items, COPIED_ITEMS)}
  ${store('%copy', JsObject.itemCount, '%length')}
  (memory.copy ${COPIED_ITEMS} ${ITEMS} (i32.mul %length %itemSize))
  ${store('%sort', Sort.array, '%copy')}
  ${SORT_ORDER}
  (if (i32.eqz ${word('%sort', Sort.outcome)}) (then
    ${store('%sort', Sort.outcome, `#${Outcome.leaveArray}`)}
    (loop $items
      (if (i32.and (i32.lt_u %index %length) (i32.lt_u %index ${word('%array', JsObject.itemCount)})) (then
        (memory.copy ${itemOf(ITEMS, '%index')} ${itemOf(COPIED_ITEMS, '(i32.load %order)')} %itemSize)
        ${advance('index', 1)}
        ${advance('order', 4)}
        (br $items))))))
  (call $free %copy)`;

export function typedArraySort(patcher) {
  patcher.define({ sort_copy: SORT_COPY });
  patcher
    .edit('js_typed_array_sort', { sort: 2, length: 4, order: 7 })
    .replace(SORT_ORDER, '(call $sort_copy %order %length %sort)');
}
