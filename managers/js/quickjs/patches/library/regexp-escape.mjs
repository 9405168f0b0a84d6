// `RegExp.escape` escapes both halves of a surrogate pair, and not only a half that stands alone. Upstream: 4d16546.
import { JsString } from '../../../../../build/managers/js/quickjs/binary.js';
import { word } from '../../../../../scripts/tuning/text.mjs';

const Surrogate = { mask: 0xf800, halfMask: 0xfc00, lead: 0xd800, trail: 0xdc00 };

const unitAt = (index) => `(i32.load16_u offset=${JsString.contents} (i32.add %string (i32.shl ${index} #1)))`;
const isHalf = (index, half) => `(i32.eq (i32.and ${unitAt(index)} #${Surrogate.halfMask}) #${half})`;
const LENGTH = `(i32.and ${word('%string', JsString.length)} #${JsString.lengthMask})`;
const STARTS_PAIR = `(param $string i32) (param $index i32) (result i32)
  (if (i32.ge_u %index (i32.sub ${LENGTH} #1)) (then (return #0)))
  (i32.and ${isHalf('%index', Surrogate.lead)} ${isHalf('(i32.add %index #1)', Surrogate.trail)})`;

export function regexpEscape(patcher) {
  patcher.define({ starts_pair: STARTS_PAIR });
  patcher.edit('js_regexp_escape', { unit: 3, index: 4, string: 5 }).insertAfter(
    `(i32.ne (i32.and %unit #${Surrogate.mask}) #${Surrogate.lead})`,
    `(i32.or (call $starts_pair %string %index))
    (i32.or (call $starts_pair %string (i32.sub %index #1)))`,
  );
}
