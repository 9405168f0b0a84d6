// In `a: b: for (…)`, only `b` is the loop's label, so `continue a` is a syntax error. This marks a label that has
// another right after it, and has `continue` take the last label of such a row.
import { byte, set, store, word } from '../../../../../scripts/tuning/text.mjs';
import { Block, BlockFlag, CURRENT_FUNCTION, FunctionDefinition, Parser } from './parser.mjs';

/** Where a labelled statement's `Block` is in the C function's frame. */
const LABEL_BLOCK = 80;
const NAME_TOKEN = -125;
/** A bit of a block's flags that QuickJS does not use. */
const PRECEDES_NAME = 4;
const BREAK_TOKEN = -68;

/** A plain statement that begins with a name can hold a `continue` only if that name is a label. */
const LAST_LABEL_OF_ROW = `(param $block i32) (param $label i32) (result i32) (local $last i32)
  (loop $outwards
    (if (i32.eqz %block) (then (return %label)))
    (if (i32.ne ${byte('%block', Block.flags)} #${BlockFlag.isPlainStatement | PRECEDES_NAME})
      (then ${set('last', word('%block', Block.label))}))
    (if (i32.ne ${word('%block', Block.label)} %label) (then
      ${set('block', word('%block', Block.outer))}
      (br $outwards))))
  %last`;

export function stackedLabels(patcher) {
  patcher.define({ last_label_of_row: LAST_LABEL_OF_ROW });
  const statement = patcher.edit('js_parse_statement_or_decl', { parser: 0, token: 2, frame: 3, label: 5, isBreak: 7 });
  const setFlags = (flags) => store('%frame', LABEL_BLOCK + Block.flags, `#${flags}`, 'i32.store8');
  statement.insertAfter(
    setFlags(BlockFlag.isPlainStatement),
    `(if (i32.eq ${word('%parser', Parser.token)} #${NAME_TOKEN})
      (then ${setFlags(BlockFlag.isPlainStatement | PRECEDES_NAME)}))`,
  );
  const innermost = word(CURRENT_FUNCTION, FunctionDefinition.innermostBlock);
  statement.insertAfter(
    set('isBreak', `(i32.eq %token #${BREAK_TOKEN})`),
    `(if (i32.and (i32.eqz %isBreak) (i32.ne %label #0))
      (then ${set('label', `(call $last_label_of_row ${innermost} %label)`)}))`,
  );
}
