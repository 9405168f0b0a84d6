// `label[hp > 0]` was compiled wrongly when `label` was an upvalue. The compiler loaded the table between the comparison
// and the use of its result, where a jump skips it. Now the comparison gets its register first. Upstream: 782ef85b.
import { Expression } from '../../../../build/managers/lua/lua54/binary.js';

const EXPRESSION = 'local.get 1';

export function comparisonAsIndex(lua) {
  const hasJumps = `${EXPRESSION} i32.load offset=${Expression.trueJumps}
    ${EXPRESSION} i32.load offset=${Expression.falseJumps} i32.ne`;
  const isComparison = `(i32.eq (i32.load offset=${Expression.kind} (${EXPRESSION})) (i32.const ${Expression.comparison}))`;
  lua.replace('luaK_exp2val', hasJumps, `$& ${isComparison} i32.or`);
}
