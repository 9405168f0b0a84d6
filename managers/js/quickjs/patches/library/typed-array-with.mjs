// A typed array's `with` copies as many bytes as the array had before its arguments were converted, even if that has
// shrunk it. A source that is too short now takes the path that copies item by item. Upstream: 841dd03.
import { JsObject } from '../../../../../build/managers/js/quickjs/binary.js';
import { word } from '../../../../../scripts/tuning/text.mjs';

export function typedArrayWith(patcher) {
  patcher
    .edit('js_typed_array_constructor_ta', { classId: 3, length: 4, source: 8 })
    .insertAfter(
      `(i32.ne (i32.load16_u offset=${JsObject.classId} %source) %classId)`,
      `(i32.or (i32.gt_u %length ${word('%source', JsObject.itemCount)}))`,
    );
}
