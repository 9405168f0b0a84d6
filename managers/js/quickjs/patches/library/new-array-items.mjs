// `with`, `toReversed`, `toSorted` and `toSpliced` make an array whose items are unset memory, and then fill it. If a
// getter or a proxy makes the collector run in between, it reads that memory as values. Upstream: 4c722ce.
import { JsObject, VALUE_SIZE } from '../../../../../build/managers/js/quickjs/binary.js';
import { store, word } from '../../../../../scripts/tuning/text.mjs';

export function newArrayItems(patcher) {
  const allocate = patcher.edit('js_allocate_fast_array', { array: 3, count: 4 });
  // Bytes of 0 are the number 0.
  allocate.insertAfter(
    store('%array', JsObject.itemCount, '%count'),
    `(memory.fill ${word('%array', JsObject.items)} #0 (i32.mul %count #${VALUE_SIZE}))`,
  );
}
