// Every call in a chain such as `menu:add():show()` had the line on which the chain starts. Now each has the line on
// which its own arguments start. Upstream: 5ab6a575.
import { Lexer } from '../../../../build/managers/lua/lua54/binary.js';

const LEXER = 'local.get 0';
const LINE_OF_CHAIN = 'local.get 6';

export function callLines(lua) {
  // One place compiles a method's call, and one any other call.
  lua.replace(
    'suffixedexp',
    `${LINE_OF_CHAIN} call $funcargs`,
    `${LEXER} i32.load offset=${Lexer.line} call $funcargs`,
    2,
  );
}
