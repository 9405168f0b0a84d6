// An iterator's `map` never frees the items that it passes to its function. Upstream: f1b63fc.
import { UNDEFINED } from '../../tuning/values.mjs';

/** Where an iterator helper keeps its function. */
const MAPPER = 16;

export function iteratorMapLeak(patcher) {
  const next = patcher.edit('js_iterator_helper_next', { context: 0, item: 1, helper: 2, frame: 3, mapped: 6 });
  next.insertAfter(
    `(local.set $mapped (call $JS_Call %context (i64.load offset=${MAPPER} %helper) ${UNDEFINED} #2 %frame))`,
    '(call $JS_FreeValue %context %item)',
  );
}
