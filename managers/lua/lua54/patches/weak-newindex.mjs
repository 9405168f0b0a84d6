// A table that only a weak metatable held, as its `__newindex`, could be freed while an assignment made it grow. That
// takes an emergency collection, which a plugin near its limit of memory has. Upstream: 983bc433.
import { Slot, State, Tag } from '../../../../build/managers/lua/lua54/binary.js';

/** How many `__newindex` tables the assignment has gone through. The program itself holds the table that it starts at. */
const STEPS = 'local.get 7';

const SET = `
;; Keeps the table on the stack meanwhile. Lua always leaves a few slots spare above the top.
(func $setInHeldTable (param $L i32) (param $table i32) (param $key i32) (param $slot i32) (param $value i32)
  (local $top i32)
  (local.set $top (i32.load offset=${State.top} (local.get $L)))
  (i32.store (local.get $top) (local.get $table))
  (i32.store8 offset=${Slot.tag} (local.get $top) (i32.const ${Tag.table}))
  (i32.store offset=${State.top} (local.get $L) (i32.add (local.get $top) (i32.const ${Slot.size})))
  (call $luaH_finishset (local.get $L) (local.get $table) (local.get $key) (local.get $slot) (local.get $value))
  (i32.store offset=${State.top} (local.get $L) (i32.sub (i32.load offset=${State.top} (local.get $L)) (i32.const ${Slot.size}))))`;

export function weakNewindex(lua) {
  const operands = 'local.get 0 local.get 6 local.get 2 local.get 4 local.get 3';
  lua.add(SET);
  lua.replace(
    'luaV_finishset',
    `${operands} call $luaH_finishset`,
    `${STEPS} if ${operands} call $setInHeldTable else $& end`,
  );
}
