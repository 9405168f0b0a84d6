// `..` checked that the length of its result fits 32 bits, but left out the string's header. A length just under 4 GB
// then got a block of a few bytes, and the copy overwrote the heap. Upstream: 5853c37a.
import { LuaString } from '../../../../build/managers/lua/lua54/binary.js';

const LENGTH_SO_FAR = 'local.get 4';
/** A string also ends with a zero byte. */
const MAX_LENGTH = 2 ** 32 - 1 - LuaString.contents - 1;

export function concatOverflow(lua) {
  lua.replace(
    'luaV_concat',
    `${LENGTH_SO_FAR} i32.const -1 i32.xor`,
    `(i32.sub (i32.const ${MAX_LENGTH}) (${LENGTH_SO_FAR}))`,
  );
}
