// The iterators that `map`, `filter`, `take`, `drop` and `flatMap` give end wrongly. Their `return` calls the source's
// even if it has none, so `break` in a loop over `list.values().map(f)` throws. They go on after an exception, and pass
// on a generator's last value. And `flatMap` calls `return` on an inner iterator that has already finished.
import { Tag } from '../../../../../build/managers/js/quickjs/binary.js';
import { byte, set, store } from '../../../../../scripts/tuning/text.mjs';
import { constant, hasTag, lacksTag, UNDEFINED } from '../../tuning/values.mjs';

/** `JSIteratorHelperData`. */
const Helper = { classId: 41, source: 0, inner: 24, state: 41 };
const State = { running: 1, done: 2 };

const EXCEPTION = constant(Tag.exception);
const SOURCE = `(i64.load offset=${Helper.source} %helper)`;
const INNER = `(i64.load offset=${Helper.inner} %helper)`;
const setState = (state) => store('%helper', Helper.state, `#${state}`, 'i32.store8');
const STOCK = '(call $stock %context %this %argc %argv %isDone %isReturn)';

export function iteratorHelperEndings(patcher) {
  const next = patcher.edit('js_iterator_helper_next', { context: 0, helper: 2, isDone: 4 });
  const goOnWithSource = '(i32.store %isDone #0)';
  next.replace(`${goOnWithSource} (drop (call $JS_IteratorClose %context ${INNER} #0))`, goOnWithSource);
  patcher.override(
    'js_iterator_helper_next',
    `(param $context i32) (param $this i64) (param $argc i32) (param $argv i32) (param $isDone i32) (param $isReturn i32)
    (result i64) (local $helper i32) (local $result i64) (local $hasFailed i32)
    (i32.store %isDone #0)
    ${set('helper', `(call $JS_GetOpaque2 %context %this #${Helper.classId})`)}
    (if (i32.eqz %helper) (then (return ${EXCEPTION})))
    (if (i32.and ${byte('%helper', Helper.state)} #${State.running | State.done}) (then (return ${STOCK})))
    (if %isReturn (then
      ${setState(State.running)}
      (if ${lacksTag(INNER, Tag.undefined)} (then ${set('hasFailed', `(call $JS_IteratorClose %context ${INNER} #0)`)}))
      ${set('hasFailed', `(call $JS_IteratorClose %context ${SOURCE} %hasFailed)`)}
      ${setState(State.done)}
      (i32.store %isDone #1)
      (return (select ${EXCEPTION} ${UNDEFINED} %hasFailed))))
    ${set('result', STOCK)}
    (if ${hasTag('%result', Tag.exception)} (then ${setState(State.done)} (return %result)))
    (if (i32.load %isDone) (then (call $JS_FreeValue %context %result) (return ${UNDEFINED})))
    %result`,
  );
}
