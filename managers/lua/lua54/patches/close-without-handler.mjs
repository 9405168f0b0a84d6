// A coroutine that was closed in the middle of an `xpcall` kept that call's message handler. An error in a `__close`
// metamethod then went to whatever had taken the handler's place on the stack, and was lost. Upstream: 3fe7be95.
import { State, Status } from '../../../../build/managers/lua/lua54/binary.js';

const L = 'local.get 0';

export function closeWithoutHandler(lua) {
  const clearStatus = `${L} i32.const ${Status.ok} i32.store8 offset=${State.status}`;
  const clearHandler = `(i32.store offset=${State.messageHandler} (${L}) (i32.const 0))`;
  // The C compiler has put a copy of `luaE_resetthread` into each of these.
  for (const name of ['lua_resetthread', 'luaD_throw']) lua.replace(name, clearStatus, `$& ${clearHandler}`);
}
