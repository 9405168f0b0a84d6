// QuickJS takes a local time for an instant when it asks for its offset, which is wrong for hours around a change of
// the clocks, and it drops an offset's seconds. Here it tells the host which kind of time it gives, in the lowest bit,
// and takes the offset in milliseconds. `offsetFor` in managers/js/engine/local-time.ts answers.
const MINUTE_MS = 60_000;
const ASK = '(call $getTimezoneOffset)';
/** Each takes a time from the stack. */
const ASK_FOR_INSTANT = `(i64.shl (i64.const 1)) ${ASK}`;
const ASK_FOR_LOCAL_TIME = `(i64.shl (i64.const 1)) (i64.or (i64.const 1)) ${ASK}`;
/** The free word below the stack pointer, which the host writes its answer to. */
const ANSWER = '(i32.sub (global.get 0) #4)';

export function localTimeOffsets(patcher) {
  patcher.override(
    'getTimezoneOffset',
    `(param $question i64) (result i32)
    (call $localtime_js %question ${ANSWER})
    (i32.load ${ANSWER})`,
  );
  patcher.edit('set_date_fields').replace(`(i32.mul ${ASK} #${MINUTE_MS})`, ASK_FOR_LOCAL_TIME);
  patcher.edit('js_date_getTimezoneOffset').replace(ASK, `(i32.div_s ${ASK_FOR_INSTANT} #${MINUTE_MS})`);

  const toFields = patcher.edit('get_date_fields', { offset: 0, time: 1 });
  toFields.replace(ASK, ASK_FOR_INSTANT);
  const addToTime = '(local.set $time (i64.add %time))';
  toFields.replace(
    `(i64.mul (i64.const ${MINUTE_MS})) ${addToTime} %offset`,
    `${addToTime} (i32.div_s %offset #${MINUTE_MS})`,
  );
}
