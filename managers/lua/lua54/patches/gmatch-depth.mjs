// After an error, the function that `string.gmatch` gives kept its count of nested matches. Called again, it missed the
// limit on that count, and overflowed the stack. Now each match counts afresh. Upstream: efddc230.
import { Gmatch } from '../../../../build/managers/lua/lua54/binary.js';

const STATE = 'local.get 1';

export function gmatchDepth(lua) {
  lua.replace(
    'gmatch_aux',
    `${STATE} i32.const 0 i32.store8 offset=${Gmatch.captureCount}`,
    `$& (i32.store offset=${Gmatch.depthLeft} (${STATE}) (i32.const ${Gmatch.maxDepth}))`,
  );
}
