// `for await` closes its iterator as `for … of` does, and does not wait for the promise that `return` gives. So the code
// after the loop runs before a generator's `finally` has finished, and an error there is lost. It also calls `return` on
// an iterator that has finished. This emits the right code for each way out of the loop.
// While the loop runs, the stack holds the iterator, its `next` method, and a mark for exceptions.
import { byte, set, store, word } from '../../../../../scripts/tuning/text.mjs';
import { Opcode } from '../../opcodes.mjs';
import { Block, CURRENT_FUNCTION, CURRENT_SCOPE, FunctionDefinition } from './parser.mjs';

/** Where the loop's `Block` is in the frame of the C function that parses it. */
const LOOP_BLOCK = 80;
/** QuickJS ignores a count of values to drop that is below 3 in a block with an iterator, so this marks `for await`. */
const AWAITS = -1;
const NO_LABEL = -1;
const RETURN_ATOM = 6;
const ASYNC_GENERATOR = 3;

const emit = (...names) => names.map((name) => `(call $emit_op ${CURRENT_FUNCTION} #${Opcode[name]})`).join(' ');
const jump = (name, label) => `(drop (call $emit_goto %parser #${Opcode[name]} %${label}))`;
const place = (label) => `(call $emit_label %parser %${label})`;
const withLabels = (...labels) =>
  [
    ...labels.map((label) => `(local $${label} i32)`),
    ...labels.map((label) => set(label, '(call $new_label %parser)')),
  ].join(' ');
const awaits = (block, offset = 0) => `(i32.eq ${word(block, offset + Block.dropCount)} #${AWAITS})`;
const INNERMOST_BLOCK = word(CURRENT_FUNCTION, FunctionDefinition.innermostBlock);
const setInnermostBlock = (block) => store(CURRENT_FUNCTION, FunctionDefinition.innermostBlock, block);
/** Takes the iterator from the top of the stack. */
const CLOSE = '(call $emit_awaited_close %parser)';

const FUNCTIONS = {
  emit_awaited_close: `(param $parser i32) ${withLabels('noMethod', 'closed')}
    ${emit('get_field2')} (call $emit_atom %parser #${RETURN_ATOM})
    ${emit('dup', 'is_undefined_or_null')} ${jump('if_true', 'noMethod')}
    ${emit('call_method')} (call $dbuf_put_u16 (i32.add ${CURRENT_FUNCTION} #${FunctionDefinition.code}) #0)
    ${emit('await', 'iterator_check_object')} ${jump('goto', 'closed')}
    ${place('noMethod')} ${emit('drop')}
    ${place('closed')} ${emit('drop')}`,

  /** Compiles the body as if it were in `try`, with a `catch` that closes the iterator and throws again. */
  parse_awaiting_body: `(param $parser i32) (result i32) (local $block i32) (local $hasFailed i32)
    ${withLabels('thrown', 'closeThrew', 'emptyFinally', 'end')}
    ${store(INNERMOST_BLOCK, Block.dropCount, `#${AWAITS}`)}
    (global.set 0 (local.tee $block (i32.sub (global.get 0) #${Block.size})))
    (memory.fill %block #0 #${Block.size})
    ${store('%block', Block.outer, INNERMOST_BLOCK)}
    ${store('%block', Block.breakLabel, `#${NO_LABEL}`)}
    ${store('%block', Block.continueLabel, `#${NO_LABEL}`)}
    ${store('%block', Block.dropCount, '#1')}
    ${store('%block', Block.finallyLabel, '%emptyFinally')}
    ${store('%block', Block.scope, CURRENT_SCOPE)}
    ${setInnermostBlock('%block')}
    ${jump('catch', 'thrown')}
    ${set('hasFailed', '(call $js_parse_statement %parser)')}
    (global.set 0 (i32.add %block #${Block.size}))
    (if %hasFailed (then (return %hasFailed)))
    ${setInnermostBlock(word('%block', Block.outer))}
    ${emit('drop')} ${jump('goto', 'end')}
    ;; The body's exception goes beneath the iterator, and wins over any from closing it.
    ${place('thrown')} ${emit('nip', 'nip', 'swap')} ${jump('catch', 'closeThrew')}
    ${emit('dup2', 'drop')} ${CLOSE} ${emit('drop', 'drop', 'throw')}
    ${place('closeThrew')} ${emit('drop', 'drop', 'throw')}
    ${place('emptyFinally')} ${emit('ret')}
    ${place('end')}
    #0`,

  emit_awaiting_loop_end: `(param $parser i32) (param $break i32) ${withLabels('end')}
    ${emit('drop', 'drop', 'drop')} ${jump('goto', 'end')}
    ${place('break')} ${emit('drop', 'drop')} ${CLOSE}
    ${place('end')}`,
};

export function forAwaitClosing(patcher) {
  patcher.define(FUNCTIONS);
  const locals = { parser: 0, isPlainLoop: 1, closingOpcode: 1, block: 1, frame: 3, body: 16, break: 17 };
  const statement = patcher.edit('js_parse_statement_or_decl', locals);
  const parseBody = '(call $js_parse_statement %parser)';
  statement.replace(
    `${place('body')} ${parseBody}`,
    `${place('body')} (if (result i32) %isPlainLoop (then ${parseBody}) (else (call $parse_awaiting_body %parser)))`,
  );
  const endLoop = `${place('break')} (call $emit_op ${CURRENT_FUNCTION} %closingOpcode)`;
  statement.replace(
    endLoop,
    `(if ${awaits('%frame', LOOP_BLOCK)} (then (call $emit_awaiting_loop_end %parser %break)) (else ${endLoop}))`,
  );
  // For `break` or `continue` to a label outside the loop.
  statement.replace(
    emit('iterator_close'),
    `(if ${awaits('%block')} (then ${emit('drop', 'drop')} ${CLOSE}) (else ${emit('iterator_close')}))`,
  );

  // `return` already waits, but in an async generator only, and there for every iterator.
  const emitReturn = patcher.edit('emit_return', { parser: 0, function: 1, block: 2 });
  emitReturn.replace(
    `(i32.eq ${byte(`(local.tee $function ${CURRENT_FUNCTION})`, FunctionDefinition.kind)} #${ASYNC_GENERATOR})`,
    `${set('function', CURRENT_FUNCTION)} ${awaits('%block')}`,
  );
  emitReturn.replace(emit('iterator_check_object', 'await'), emit('await', 'iterator_check_object'));
}
