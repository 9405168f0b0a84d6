// `collectgarbage("step", 1000000)` overflowed the collector's 32-bit counters, and collected nothing. Now a step is cut
// down to a size that fits them, and that still finishes a cycle. Upstream has a like fix for Lua 5.5 only: 632a71b2.
import { Global, Slot } from '../../../../build/managers/lua/lua54/binary.js';

const KILOBYTES = 'local.get 2';
const GLOBAL = 'local.get 3';
const KILOBYTE_BITS = 10;
/** Half of what a counter holds, which leaves room for the debt that the collector has already. */
const MAX_COUNT = 2 ** 30;

const LIMIT = `
;; The collector counts a step in bytes, and then in units of work: a slot's worth of bytes, times its multiplier.
(func $limitStep (param $kilobytes i32) (param $global i32) (result i32)
  (local $multiplier i32) (local $most i32)
  ;; Lua stores a quarter of the multiplier. The low bits make the divisor no less than the size of a slot.
  (local.set $multiplier
    (i32.or (i32.mul (i32.load8_u offset=${Global.stepMultiplier} (local.get $global)) (i32.const 4)) (i32.const ${Slot.size})))
  (local.set $most (i32.div_u (i32.const ${(MAX_COUNT >> KILOBYTE_BITS) * Slot.size}) (local.get $multiplier)))
  (select (local.get $most) (local.get $kilobytes) (i32.gt_s (local.get $kilobytes) (local.get $most))))`;

export function largeCollectorStep(lua) {
  const toBytes = `i32.const ${KILOBYTE_BITS} i32.shl`;
  lua.add(LIMIT);
  lua.replace('lua_gc', `${KILOBYTES} ${toBytes}`, `(call $limitStep (${KILOBYTES}) (${GLOBAL})) ${toBytes}`);
}
