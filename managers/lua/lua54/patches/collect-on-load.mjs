// Loading a binary chunk never ran the collector, so a loop of such loads filled all the memory that the plugin may have.
// Upstream: f1bb2773.
import { Global, State } from '../../../../build/managers/lua/lua54/binary.js';

export function collectOnLoad(lua) {
  lua.override(
    'call $luaD_rawrunprotected',
    `(func $lua_load (param $L i32) (param $reader i32) (param $data i32) (param $name i32) (param $mode i32) (result i32)
      (if (i32.gt_s (i32.load offset=${Global.debt} (i32.load offset=${State.global} (local.get $L))) (i32.const 0))
        (then (call $luaC_step (local.get $L))))
      (call $stock.lua_load (local.get $L) (local.get $reader) (local.get $data) (local.get $name) (local.get $mode)))`,
  );
}
