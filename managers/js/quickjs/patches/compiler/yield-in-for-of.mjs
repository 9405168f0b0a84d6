// A loop counts as having an iterator while the expression after `of` is compiled. A `yield` there would close an
// iterator that is not on the stack yet, so the function is refused with "stack underflow". Upstream: 69090b9.
import { byte, store } from '../../../../../scripts/tuning/text.mjs';
import { Opcode } from '../../opcodes.mjs';
import { Block, BlockFlag, CURRENT_FUNCTION, CURRENT_SCOPE } from './parser.mjs';

/** Where the loop's `Block` is in the C function's frame. */
const LOOP_BLOCK = 80;
const FLAGS = LOOP_BLOCK + Block.flags;
const MARK = store('%frame', FLAGS, `(i32.or ${byte('%frame', FLAGS)} #${BlockFlag.hasIterator})`, 'i32.store8');

export function yieldInForOf(patcher) {
  const statement = patcher.edit('js_parse_statement_or_decl', { parser: 0, frame: 3, isForOf: 7, outerScope: 14 });
  statement.replace(MARK, '');
  statement.insertBefore(
    `(call $close_scopes %parser ${CURRENT_SCOPE} %outerScope) ${CURRENT_FUNCTION} #${Opcode.for_of_start}`,
    `(if %isForOf (then ${MARK}))`,
  );
}
