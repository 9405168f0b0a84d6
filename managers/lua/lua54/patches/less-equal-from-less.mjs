// Without `__le`, Lua's own makefile builds a Lua that answers `a <= b` with `not (b < a)`, and libraries rely on that.
// The binary was built without that option, which is `LUA_COMPAT_LT_LE`.
import { CallInfo, Metamethod, Slot, State, Tag } from '../../../../build/managers/lua/lua54/binary.js';

/** The bit of a comparison's instruction that says on which outcome it jumps. */
const K_BIT = 1 << 15;
/** In `unroll`, where it finishes an instruction that has yielded. */
const YIELDED_FRAME = 'local.get 2';

const FUNCTIONS = `
;; Like callbinTM, it says whether there is a metamethod, and leaves the result just above the stack.
(func $callOrderMetamethod (param $L i32) (param $a i32) (param $b i32) (param $result i32) (param $event i32) (result i32)
  (local $frame i32) (local $isFound i32) (local $tag i32)
  (if (call $callbinTM (local.get $L) (local.get $a) (local.get $b) (local.get $result) (local.get $event))
    (then (return (i32.const 1))))
  (if (i32.ne (local.get $event) (i32.const ${Metamethod.lessEqual})) (then (return (i32.const 0))))
  ;; If the metamethod yields, this function never goes on. The mark then tells unroll to negate the result.
  (local.set $frame (i32.load offset=${State.callInfo} (local.get $L)))
  (i32.store16 offset=${CallInfo.status} (local.get $frame)
    (i32.or (i32.load16_u offset=${CallInfo.status} (local.get $frame)) (i32.const ${CallInfo.negatesBit})))
  (local.set $isFound
    (call $callbinTM (local.get $L) (local.get $b) (local.get $a) (local.get $result) (i32.const ${Metamethod.less})))
  (drop (call $takeNegationMark (local.get $frame)))
  (if (i32.eqz (local.get $isFound)) (then (return (i32.const 0))))
  ;; The metamethod may have moved the stack.
  (local.set $result (i32.load offset=${State.top} (local.get $L)))
  (local.set $tag (i32.load8_u offset=${Slot.tag} (local.get $result)))
  (i32.store8 offset=${Slot.tag} (local.get $result)
    (select (i32.const ${Tag.true}) (i32.const ${Tag.false})
      (i32.or (i32.eq (local.get $tag) (i32.const ${Tag.false})) (i32.eqz (i32.and (local.get $tag) (i32.const ${Tag.typeMask}))))))
  (i32.const 1))

;; Clears the frame's mark, and says whether it was set.
(func $takeNegationMark (param $frame i32) (result i32)
  (local $status i32)
  (local.set $status (i32.load16_u offset=${CallInfo.status} (local.get $frame)))
  (i32.store16 offset=${CallInfo.status} (local.get $frame) (i32.and (local.get $status) (i32.const ${~CallInfo.negatesBit})))
  (i32.ne (i32.and (local.get $status) (i32.const ${CallInfo.negatesBit})) (i32.const 0)))`;

export function lessEqualFromLess(lua) {
  lua.add(FUNCTIONS);
  lua.returning.push('callOrderMetamethod');
  for (const name of ['luaT_callorderTM', 'luaT_callorderiTM'])
    lua.replace(name, 'call $callbinTM', 'call $callOrderMetamethod');
  lua.replace('unroll', `i32.const ${K_BIT} i32.and i32.eqz`, `$& (call $takeNegationMark (${YIELDED_FRAME})) i32.xor`);
}
