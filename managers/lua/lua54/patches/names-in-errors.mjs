// To tell a global from a field in an error's message, Lua worked out the name of the table, and of that table's table,
// and so on. A long chain of fields overflowed the stack, and any field or string named `_ENV` passed for the globals.
// Now only a variable counts, and the search stops after one step. Upstream: 7923dbbf and d1ee2a4d.
import { Text } from '../../../../build/managers/lua/lua54/binary.js';

/** `getobjname` branches on the instruction that has set a register. These are the targets, from LOADK to SELF. */
const ALL_CASES = 'br_table 7 8 11 11 11 11 6 11 1 3 4 5 11 11 11 11 11 10 11';
/** The same, with the default target for each instruction that reads a table. */
const CASES_WITHOUT_TABLES = 'br_table 7 8 11 11 11 11 6 11';
/** Where in its frame `getobjname` keeps the name of the table, for GETTABLE and for GETFIELD. */
const TABLE_NAME_OFFSETS = [8, 12];

const NAME_OF_VARIABLE = `
(func $nameOfVariable (param $proto i32) (param $pc i32) (param $register i32) (param $name i32) (result i32)
  (local $kind i32)
  (local.set $kind (call $nameOfVariableOrConstant (local.get $proto) (local.get $pc) (local.get $register) (local.get $name)))
  (if (i32.eq (local.get $kind) (i32.const ${Text.constant})) (then (i32.store (local.get $name) (i32.const 0))))
  (local.get $kind))`;

export function namesInErrors(lua) {
  lua.copy('getobjname', 'nameOfVariableOrConstant');
  lua.replace('nameOfVariableOrConstant', ALL_CASES, CASES_WITHOUT_TABLES);
  lua.add(NAME_OF_VARIABLE);
  for (const offset of TABLE_NAME_OFFSETS) {
    const place = `i32.const ${offset} i32.add`;
    lua.replace('getobjname', `${place} call $getobjname`, `${place} call $nameOfVariable`);
  }
  // The other two calls name a key, which only a constant does.
  lua.replace('getobjname', 'call $getobjname', 'call $nameOfVariableOrConstant', 2);
}
