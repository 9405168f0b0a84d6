// The collector visited a table with weak keys and weak values only once in a cycle. A metatable that the table got after
// that visit was freed while in use. Now the table is visited again at the end, as other weak tables are. Upstream: 1b0f943d.
import { Global, Table } from '../../../../build/managers/lua/lua54/binary.js';

const GLOBAL = 'local.get 0';
const TABLE = 'local.get 1';

const LINK = `
(func $linkAllWeakTable (param $global i32) (param $table i32)
  (local $list i32)
  (local.set $list (i32.add (local.get $global)
    (select (i32.const ${Global.visitAgainList}) (i32.const ${Global.allWeakList})
      (i32.eq (i32.load8_u offset=${Global.collectorPhase} (local.get $global)) (i32.const ${Global.propagating})))))
  (i32.store offset=${Table.nextInList} (local.get $table) (i32.load (local.get $list)))
  (i32.store (local.get $list) (local.get $table)))`;

export function allWeakMetatable(lua) {
  lua.add(LINK);
  lua.replace(
    'propagatemark',
    `${TABLE} ${GLOBAL} i32.load offset=${Global.allWeakList} i32.store offset=${Table.nextInList}
      ${GLOBAL} ${TABLE} i32.store offset=${Global.allWeakList}`,
    `${GLOBAL} ${TABLE} call $linkAllWeakTable`,
  );
}
