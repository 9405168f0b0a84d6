// The host writes into Lua's tables itself. It then has to tell the collector to visit the table again.
export function tableBarrier(lua) {
  lua.add(`(func $revisitTable (export "revisitTable") (param $L i32) (param $table i32)
    (call $luaC_barrierback (local.get $L) (local.get $table)))`);
}
