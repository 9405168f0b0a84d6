// QuickJS counts 8 bytes for each allocation whatever its size, so its cycle collector does not run when garbage holds
// large strings or buffers, and the plugin runs out of memory. These functions count the real sizes.
// A failed allocation needs no care: it never returns, because the sandbox is stopped.
import { AllocatorState } from '../../../../../build/managers/js/quickjs/binary.js';
import { store, word } from '../../../../../scripts/tuning/text.mjs';

const TOTAL = word('%state', AllocatorState.total);
const STOCK_SIZE = '#8';
/** The C library keeps a block's size in the word before it, with flags in the low three bits. */
const SIZE = '(i32.and (i32.load (i32.sub %block #4)) #-8)';
const count = (op, size = SIZE) => store('%state', AllocatorState.total, `(i32.${op} ${TOTAL} ${size})`);

export function allocationSizes(patcher) {
  patcher.edit('js_def_free', { state: 0 }).expect(count('sub', STOCK_SIZE));
  patcher.override(
    'js_def_malloc',
    `(param $state i32) (param $size i32) (result i32) (local $block i32)
    (if (local.tee $block (call $malloc %size)) (then ${count('add')}))
    %block`,
  );
  patcher.override(
    'js_def_free',
    `(param $state i32) (param $block i32)
    (if %block (then ${count('sub')} (call $free %block)))`,
  );
  patcher.override(
    'js_def_realloc',
    `(param $state i32) (param $block i32) (param $size i32) (result i32)
    (if (i32.eqz %size) (then (call $js_def_free %state %block) (return #0)))
    (if %block (then ${count('sub')}))
    (if (local.tee $block (call $realloc %block %size)) (then ${count('add')}))
    %block`,
  );
}
