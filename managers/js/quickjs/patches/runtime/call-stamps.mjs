// QuickJS does not know which of the host's calls a promise job belongs to. This stamps each promise and each reaction
// with the call that is running when it is made, and each job with the stamp of its reaction. The loop that runs jobs stops
// at a job of another call. The host hears when one call awaits another's promise, and when that promise settles.
import { Job, Runtime, Stamp } from '../../../../../build/managers/js/quickjs/binary.js';
import { store, word } from '../../../../../scripts/tuning/text.mjs';

/** `JSPromiseData` and `JSPromiseReactionData` both have this size, and their blocks have room for one more word. */
const STOCK_SIZE = 32;
const STAMP = STOCK_SIZE;
const PROMISE_STATE = 0;
const CONTEXT_RUNTIME = 16;
/** Stamps are even. In a promise, the lowest bit says that the host is to hear when it settles. */
const IS_SHARED = 1;

const CURRENT = `(i32.load #${Stamp.currentWord})`;
const NOTE_USE = `(i32.store #${Stamp.isUsedWord} #1)`;
const MAKER = `(i32.and ${word('%data', STAMP)} #${~IS_SHARED})`;
const tellHost = (id) => `(drop (call $qts_host_call_function %context #0 ${MAKER} %data #${id}))`;

export function callStamps(patcher) {
  patcher.define({
    new_stamped: `(param $context i32) (result i32) (local $block i32)
      (if (local.tee $block (call $js_mallocz %context #${STOCK_SIZE + 4}))
        (then ${store('%block', STAMP, CURRENT)} ${NOTE_USE}))
      %block`,
  });
  const allocation = `(call $js_mallocz %context #${STOCK_SIZE})`;
  patcher.edit('js_promise_constructor', { context: 0 }).replace(allocation, '(call $new_stamped %context)');

  const then = patcher.edit('perform_promise_then', { context: 0, frame: 5, data: 7 });
  then.replace(allocation, '(call $new_stamped %context)');
  then.insertBefore(
    '(i64.store offset=40 %frame (i64.const 0))',
    `(if (i32.and (i32.eqz ${word('%data', PROMISE_STATE)}) (i32.ne ${MAKER} ${CURRENT}))
      (then ${store('%data', STAMP, `(i32.or ${MAKER} #${IS_SHARED})`)} ${tellHost(Stamp.awaitedId)}))`,
  );

  const enqueue = patcher.edit('JS_EnqueueJob', { count: 2, job: 4 });
  enqueue.insertAfter('(i32.store offset=16 %job %count)', `${store('%job', Job.stamp, CURRENT)} ${NOTE_USE}`);

  const settle = patcher.edit('fulfill_or_reject_promise', { context: 0, value: 2, data: 4, reaction: 4, frame: 6 });
  settle.insertAfter(
    '(call $set_value %context (i32.add %data #24) %value)',
    `(if (i32.and ${word('%data', STAMP)} #${IS_SHARED}) (then ${tellHost(Stamp.settledId)}))`,
  );
  const lastJob = word(word('%context', CONTEXT_RUNTIME), Runtime.jobs);
  settle.insertAfter(
    '(call $JS_EnqueueJob %context #64 #5 %frame)',
    store(lastJob, Job.stamp, word('%reaction', STAMP)),
  );

  const run = patcher.edit('QTS_ExecutePendingJob', { job: 3, list: 7 });
  run.insertAfter(
    '(local.tee $job) %list (i32.eq) (br_if $done)',
    `(br_if $done (i32.ne ${word('%job', Job.stamp)} ${CURRENT}))`,
  );
}
