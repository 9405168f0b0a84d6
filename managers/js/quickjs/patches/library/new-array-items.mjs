// `with`, `toReversed`, `toSorted` and `toSpliced` make an array whose items are unset memory, and then fill it. If a
// getter or a proxy makes the collector run in between, it reads that memory as values. Upstream: 4c722ce.
import { JsObject } from '../../../../../build/managers/js/quickjs/binary.js';
import { set, store, word } from '../../../../../scripts/tuning/text.mjs';
import { item, UNDEFINED } from '../../tuning/values.mjs';

export function newArrayItems(patcher) {
  patcher.edit('js_allocate_fast_array', { array: 3, count: 4 }).insertAfter(
    store('%array', JsObject.itemCount, '%count'),
    `(loop $items
      ${set('count', '(i32.sub %count #1)')}
      (i64.store ${item(word('%array', JsObject.items), '%count')} ${UNDEFINED})
      (br_if $items %count))`,
  );
}
