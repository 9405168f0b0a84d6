// An async generator keeps a queue of the calls of `next`, `return` and `throw` that it has not answered. Once it has
// finished, it answers only one more of them, and the other promises never settle. And if a getter of `then` calls `next`
// while a value is handed over, the generator is resumed in the middle of an `await`, which aborts (upstream: e7b9f21).
import { word } from '../../../../../scripts/tuning/text.mjs';

/** `JSAsyncGeneratorData`. Its queue is a circular list. */
const Generator = { state: 4, queue: 12, firstRequest: 16 };
const State = { executing: 3, completed: 5 };
const RESUME_FRAME_SIZE = 48;

const isIn = (state) => `(i32.eq ${word('%generator', Generator.state)} #${state})`;
const HAS_REQUEST = `(i32.ne ${word('%generator', Generator.firstRequest)} (i32.add %generator #${Generator.queue}))`;

export function asyncGeneratorQueue(patcher) {
  const resume = patcher.edit('js_async_generator_resume_next', { context: 0, generator: 1, frame: 3, yielded: 8 });
  resume.insertAfter(
    '(call $js_async_generator_resolve %context %generator %yielded #0) (call $JS_FreeValue %context %yielded)',
    `(if ${isIn(State.executing)} (then (global.set 0 (i32.add %frame #${RESUME_FRAME_SIZE})) (return)))`,
  );
  patcher.override(
    'js_async_generator_resume_next',
    `(param $context i32) (param $generator i32)
    (loop $requests
      (call $stock %context %generator)
      (br_if $requests (i32.and ${isIn(State.completed)} ${HAS_REQUEST})))`,
  );

  // These answer a call of `return` on a finished generator, behind which others may wait.
  const settle = patcher.edit('js_async_generator_resolve_function', { context: 0, value: 1, generator: 2 });
  const goOn = '(call $js_async_generator_resume_next %context %generator)';
  settle.insertAfter('(call $js_async_generator_resolve %context %generator %value #1)', goOn);
  settle.insertAfter('%value (call $js_async_generator_reject)', goOn);
}
