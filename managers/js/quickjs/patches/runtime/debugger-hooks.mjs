// `debugger;` compiles to nothing, so there is no place for a trap. This gives it a few instructions that do nothing.
// While a debugger is attached, the host also hears of each function that is compiled, and of each error that is made.
import { Trap } from '../../../../../build/managers/js/quickjs/binary.js';
import { word } from '../../../../../scripts/tuning/text.mjs';
import { CURRENT_FUNCTION, Parser } from '../compiler/parser.mjs';

const DEBUGGER_TOKEN = -58;

const tellHost = (value, id) => `(if (i32.load #${Trap.isOnWord}) (then
  (drop (call $qts_host_call_function %context #0 #0 (i32.wrap_i64 ${value}) #${id}))))`;

export function debuggerHooks(patcher) {
  const emit = Trap.debuggerStatement.map((opcode) => `(call $emit_op ${CURRENT_FUNCTION} #${opcode})`).join(' ');
  patcher.edit('js_parse_statement_or_decl', { parser: 0, context: 13 }).insertAfter(
    '(local.set $context (i32.load %parser))',
    `(if (i32.eq ${word('%parser', Parser.token)} #${DEBUGGER_TOKEN})
      (then (call $emit_source_pos %parser ${word('%parser', Parser.tokenPlace)}) ${emit}))`,
  );
  patcher.override(
    'js_create_function',
    `(param $context i32) (param $definition i32) (result i64) (local $made i64)
    (local.set $made (call $stock %context %definition))
    (if (i32.wrap_i64 %made) (then ${tellHost('%made', Trap.compiledId)}))
    %made`,
  );
  patcher.override(
    'build_backtrace',
    `(param $context i32) (param $error i64) (param $file i32) (param $line i32) (param $column i32) (param $flags i32)
    (call $stock %context %error %file %line %column %flags)
    ${tellHost('%error', Trap.errorId)}`,
  );
}
