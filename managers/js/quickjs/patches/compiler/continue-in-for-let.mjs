// `continue` in `for (let …;;)` skips the code that gives the next turn its own copy of the loop's variables. A jump
// detaches the variables of the scopes inside its target's, so the loop is given the scope around it, as `for … of` is.
import { store } from '../../../../../scripts/tuning/text.mjs';
import { Block } from './parser.mjs';

/** Where the loop's `Block` is in the C function's frame. */
const LOOP_BLOCK = 28;

export function continueInForLet(patcher) {
  const statement = patcher.edit('js_parse_statement_or_decl', { loopScope: 2, frame: 3, outerScope: 7 });
  const setScope = (scope) => store('%frame', LOOP_BLOCK + Block.scope, scope);
  statement.replace(setScope('%loopScope'), setScope('%outerScope'));
}
