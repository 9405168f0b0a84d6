// QuickJS detaches a block's captured variables from the frame only where the code leaves the block by its end, `break`
// or `continue`. After an exception, or a `return` that `finally` cancels, the next run of the block overwrites what the
// earlier closures see. This also detaches them where the block is entered, which covers every way of leaving it.
import { store, word } from '../../../../../scripts/tuning/text.mjs';
import { CURRENT_FUNCTION, FunctionDefinition } from './parser.mjs';

/** Instructions that exist only in the compiler's first pass. */
const ENTER_SCOPE = 178;
const LEAVE_SCOPE = 179;
/** The name of the hidden variable for a script's result. */
const RESULT_ATOM = 85;
/** `JSVarDef`. */
const Variable = { name: 0, scope: 4 };

export function freshBlockVariables(patcher) {
  const pushScope = patcher.edit('push_scope', { parser: 0, function: 1, count: 3, scope: 4 });
  pushScope.expect(`#${ENTER_SCOPE} (call $emit_op)`);
  // A scope directly inside scope 0 is entered once in a call, so it has nothing to detach.
  pushScope.insertAfter(
    store('%function', FunctionDefinition.scopeCount, '(i32.add %count #1)'),
    `(if ${word('%function', FunctionDefinition.scope)} (then
      (call $emit_op ${CURRENT_FUNCTION} #${LEAVE_SCOPE})
      (call $dbuf_put_u16 (i32.add ${CURRENT_FUNCTION} #${FunctionDefinition.code}) %scope)))`,
  );

  // An exception jumps to the label of `catch`, so its variable's scope must be entered after that label.
  const statement = patcher.edit('js_parse_statement_or_decl', { parser: 0, catchLabel: 2 });
  const enter = '(drop (call $push_scope %parser))';
  const label = '(call $emit_label %parser %catchLabel)';
  statement.replace(`${enter} ${label}`, `${label} ${enter}`);

  // A block's variable counts as captured by `eval` only from that call on, which is after the block's entry.
  // So a function that calls `eval` now captures all of its variables at the start, and not only those of scope 0.
  const createFunction = patcher.edit('js_create_function', { function: 1, name: 4, variable: 6 });
  const captureIfNamed = `(br_if $skip
      (i32.or (i32.eqz (local.tee $name ${word('%variable', Variable.name)})) (i32.eq %name #${RESULT_ATOM})))
    (call $capture_var %function %variable)`;
  createFunction.replace(
    `(br_if $skip ${word('(local.tee $variable)', Variable.scope)}) ${captureIfNamed}`,
    `(local.set $variable) ${captureIfNamed}`,
  );
}
