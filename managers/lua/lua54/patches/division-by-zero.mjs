// `//` and `%` raised their error for a zero without saving the interpreter's state first. The error could name an
// earlier line, and its message could overwrite the function's local variables. Upstream: 02bab9fc.
import { CallInfo, INTERPRETER, State, Text } from '../../../../build/managers/lua/lua54/binary.js';

const SAVE_STATE = `
(func $saveState (param $L i32) (param $pc i32)
  (local $frame i32)
  (local.set $frame (i32.load offset=${State.callInfo} (local.get $L)))
  (i32.store offset=${CallInfo.savedPc} (local.get $frame) (local.get $pc))
  (i32.store offset=${State.top} (local.get $L) (i32.load offset=${CallInfo.top} (local.get $frame))))`;

export function divisionByZero(lua) {
  const { L, afterPc } = INTERPRETER.locals;
  const save = `(call $saveState (local.get ${L}) (local.get ${afterPc}))`;
  lua.add(SAVE_STATE);
  // Each operator has one instruction for a constant divisor, and one for a divisor in a register.
  for (const message of [Text.divideByZero, Text.moduloByZero])
    lua.replace('luaV_execute', `local.get ${L} i32.const ${message}`, `${save} $&`, 2);
}
