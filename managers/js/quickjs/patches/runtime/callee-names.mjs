// QuickJS says "not a function" without saying what is not. Once a call has failed, this reads the caller's bytecode
// to see where the value came from, and says "door.opne is not a function". A call that succeeds runs none of it.
import {
  BYTECODE_CLASSES,
  Bytecode,
  Context,
  JsObject,
  Runtime,
  StackFrame,
  Tag,
} from '../../../../../build/managers/js/quickjs/binary.js';
import { advance, set, store, word } from '../../../../../scripts/tuning/text.mjs';
import { Opcode } from '../../opcodes.mjs';
import { LENGTH_ATOM, VariableDefinition } from '../../tuning/layout.mjs';
import { hasTag, item } from '../../tuning/values.mjs';
import {
  BYTECODE_READER,
  hasFormat,
  INSTRUCTION_LOCALS,
  isAnyOf,
  isOpcode,
  operand,
  POPS,
  READ_INSTRUCTION,
  Trace,
  UNKNOWN,
} from './bytecode-reader.mjs';

/** The address of the text "not a function". */
const NOT_A_FUNCTION = 10953;
const ClosureVariable = { name: 4, size: 8 };
/** An atom with its top bit set stands for the whole number in its other bits. */
const INTEGER_ATOM = -(2 ** 31);
/** How many members and calls of a chain are named, at most. */
const MAX_LINKS = 6;
/** QuickJS cuts a message at 255 bytes, so a name that is longer than this is written again with fewer links. */
const MAX_NAME_BYTES = 200;
const MAX_ATOM_BYTES = 64;

/** A record on the C stack, which begins with a `Trace`. `text` is a pointer, as `printf` takes its arguments. */
const Message = { runtime: Trace.size, length: 12, format: 16, text: 20, atomBuffer: 24, bytes: 88, size: 352 };
const CAPACITY = 255;

const LENGTH = word('%trace', Message.length);
const BYTECODE = word('%trace', Trace.bytecode);
const packed = (text) => Buffer.from(text.padEnd(8, '\0')).readBigInt64LE();
const write = (text) =>
  text
    .match(/.{1,8}/g)
    .map((part) => `(call $write_packed %trace (i64.const ${packed(part)}))`)
    .join(' ');
const writeAtom = (atom) => `(call $write_atom %trace ${atom})`;
const producer = (depth) => `(call $find_producer %trace %at ${depth})`;
const describe = (at) => `(call $describe_value %trace ${at} (i32.sub %links #1))`;
const when = (condition, text) => `(if ${condition} (then ${text} (return)))`;

const definition = (index) => item(word(BYTECODE, Bytecode.variableDefinitions), index, VariableDefinition.size);
const argumentName = (index) => writeAtom(word(definition(index), VariableDefinition.name));
const localName = (index) =>
  argumentName(`(i32.add ${index} (i32.load16_u offset=${Bytecode.argumentCount} ${BYTECODE}))`);
const capturedName = (index) =>
  writeAtom(word(item(word(BYTECODE, Bytecode.closureVariables), index, ClosureVariable.size), ClosureVariable.name));
/** The instructions that have their variable in their opcode come in rows of four. */
const INDEX_IN_OPCODE = `(i32.and (i32.sub %opcode #${Opcode.get_loc0}) #3)`;
const integer = (value) => `${set('integer', value)}
  (if (i32.lt_s %integer #0) (then ${write('-')} ${set('integer', '(i32.sub #0 %integer)')}))
  ${writeAtom(`(i32.or %integer #${INTEGER_ATOM})`)}`;

const IS_CALL = `(i32.or ${hasFormat('npopx')}
  ${isOpcode('call', 'tail_call', 'call_method', 'tail_call_method', 'call_constructor', 'apply', 'eval')})`;
const IS_NEW = `(i32.or ${isOpcode('call_constructor')} (i32.and ${isOpcode('apply')} ${operand('8_u')}))`;
/** The callee is the deepest of a call's operands, except that a method's object lies beneath it. */
const CALLEE = producer(`(i32.sub ${POPS} (i32.add #1 ${isOpcode('call_method', 'tail_call_method')}))`);

const WRITERS = {
  write_byte: `(param $trace i32) (param $byte i32)
    (if (i32.ge_u ${LENGTH} #${CAPACITY}) (then (return)))
    ;; The second byte ends the text.
    (i32.store16 offset=${Message.bytes} (i32.add %trace ${LENGTH}) (i32.and %byte #0xff))
    ${store('%trace', Message.length, `(i32.add ${LENGTH} #1)`)}`,

  write_packed: `(param $trace i32) (param $bytes i64)
    (loop $each
      (call $write_byte %trace (i32.wrap_i64 %bytes))
      (br_if $each (i64.ne (local.tee $bytes (i64.shr_u %bytes (i64.const 8))) (i64.const 0))))`,

  write_atom: `(param $trace i32) (param $atom i32) (local $text i32) (local $end i32)
    ${set('text', `(call $JS_AtomGetStrRT ${word('%trace', Message.runtime)} (i32.add %trace #${Message.atomBuffer}) %atom)`)}
    ${set('end', `(i32.add %text #${MAX_ATOM_BYTES})`)}
    (loop $each
      (if (i32.eqz (i32.load8_u %text)) (then (return)))
      (call $write_byte %trace (i32.load8_u %text))
      ${advance('text', 1)}
      (br_if $each (i32.lt_u %text %end)))`,

  /** Writes the expression whose last instruction is at `at`, in V8's words where it has no name. */
  describe_value: `(param $trace i32) (param $at i32) (param $links i32) (local $integer i32) ${INSTRUCTION_LOCALS}
    (block $unnamed
      (br_if $unnamed (i32.eq %at #${UNKNOWN}))
      ${READ_INSTRUCTION}
      ${when(hasFormat('loc'), localName(operand('16_u')))}
      ${when(hasFormat('loc8'), localName(operand('8_u')))}
      ${when(hasFormat('none_loc'), localName(INDEX_IN_OPCODE))}
      ${when(hasFormat('arg'), argumentName(operand('16_u')))}
      ${when(hasFormat('none_arg'), argumentName(INDEX_IN_OPCODE))}
      ${when(hasFormat('var_ref'), capturedName(operand('16_u')))}
      ${when(hasFormat('none_var_ref'), capturedName(INDEX_IN_OPCODE))}
      ${when(hasFormat('none_int'), integer(`(i32.sub %opcode #${Opcode.push_0})`))}
      ${when(isOpcode('push_i8'), integer(operand('8_s')))}
      ${when(isOpcode('push_i16'), integer(operand('16_s')))}
      ${when(isOpcode('push_i32'), integer(operand()))}
      ${when(isOpcode('push_atom_value'), `${write('"')} ${writeAtom(operand())} ${write('"')}`)}
      ${when(isOpcode('undefined'), write('undefined'))}
      ${when(isOpcode('null'), write('null'))}
      ${when(isOpcode('get_super'), write('super'))}
      (br_if $unnamed (i32.eqz %links))
      ${when(isOpcode('get_field', 'get_field2'), `${describe(producer('#0'))} ${write('.')} ${writeAtom(operand())}`)}
      ${when(isOpcode('get_length'), `${describe(producer('#0'))} ${write('.')} ${writeAtom(`#${LENGTH_ATOM}`)}`)}
      ${when(isOpcode('get_private_field'), `${describe(producer('#1'))} ${write('.')} ${describe(producer('#0'))}`)}
      ${when(
        isOpcode('get_array_el', 'get_array_el2'),
        `${describe(producer('#1'))} (call $describe_key %trace ${producer('#0')} %links)`,
      )}
      (br_if $unnamed ${IS_NEW})
      ${when(IS_CALL, `${describe(CALLEE)} ${write('(...)')}`)})
    ${write('(intermediate value)')}`,

  describe_key: `(param $trace i32) (param $at i32) (param $links i32) ${INSTRUCTION_LOCALS}
    (if (i32.ne %at #${UNKNOWN}) (then
      ${READ_INSTRUCTION}
      ${when(isOpcode('push_atom_value'), `${write('.')} ${writeAtom(operand())}`)}))
    ${write('[')} ${describe('%at')} ${write(']')}`,

  /** Writes nothing unless the instruction that ends at `end` is a call. */
  describe_failed_call: `(param $trace i32) (param $end i32) (local $at i32) (local $links i32) ${INSTRUCTION_LOCALS}
    ${set('at', '(call $find_origins %trace %end)')}
    (if (i32.eq %at #${UNKNOWN}) (then (return)))
    ${READ_INSTRUCTION}
    (if (i32.eqz ${IS_CALL}) (then (return)))
    ${set('links', `#${MAX_LINKS}`)}
    (loop $shorter
      ${store('%trace', Message.length, '#0')}
      (call $describe_value %trace ${CALLEE} %links)
      ${advance('links', -1)}
      (br_if $shorter (i32.and (i32.gt_u ${LENGTH} #${MAX_NAME_BYTES}) (i32.ge_s %links #0))))
    ${write(' is not a ')}
    (if ${IS_NEW} (then ${write('constructor')}) (else ${write('function')}))`,
};

const HAS_BYTECODE = isAnyOf(`(i32.load16_u offset=${JsObject.classId} %function)`, BYTECODE_CLASSES);

/** Gives 0, and throws nothing, if it has no name for the value. A built-in function's argument is named by its value. */
const THROW_WITH_NAME = `(param $context i32) (param $value i64) (result i32)
  (local $trace i32) (local $frame i32) (local $function i32) (local $end i32)
  (global.set 0 (local.tee $trace (i32.sub (global.get 0) #${Message.size})))
  ${store('%trace', Message.runtime, word('%context', Context.runtime))}
  ${store('%trace', Message.length, '#0')}
  (block $noScript
    (br_if $noScript (i32.eqz (local.tee $frame ${word(word('%context', Context.runtime), Runtime.frame)})))
    (br_if $noScript (i32.eqz ${hasTag(`(i64.load offset=${StackFrame.function} %frame)`, Tag.object)}))
    ${set('function', word('%frame', StackFrame.function))}
    (br_if $noScript (i32.eqz ${HAS_BYTECODE}))
    ${store('%trace', Trace.bytecode, word('%function', JsObject.opaque))}
    ${set('end', `(i32.sub ${word('%frame', StackFrame.pc)} ${word(BYTECODE, Bytecode.code)})`)}
    (br_if $noScript (i32.gt_u %end ${word(BYTECODE, Bytecode.codeSize)}))
    ${store('%trace', Trace.origins, '(call $malloc (i32.mul (i32.add %end #1) #4))')}
    (call $describe_failed_call %trace %end)
    (call $free ${word('%trace', Trace.origins)}))
  (if (i32.eqz ${LENGTH}) (then
    (if ${hasTag('%value', Tag.undefined)} (then ${write('undefined is not a function')}))
    (if ${hasTag('%value', Tag.null)} (then ${write('null is not a function')}))))
  (if ${LENGTH} (then
    ${store('%trace', Message.format, `#${packed('%s')}`)}
    ${store('%trace', Message.text, `(i32.add %trace #${Message.bytes})`)}
    (call $JS_ThrowTypeError %context (i32.add %trace #${Message.format}) (i32.add %trace #${Message.text}))))
  ${LENGTH}
  (global.set 0 (i32.add %trace #${Message.size}))`;

export function calleeNames(patcher) {
  patcher.define({ ...BYTECODE_READER, ...WRITERS, throw_with_name: THROW_WITH_NAME });
  const tryNameFirst = (name, stockThrow) =>
    patcher
      .edit(name, { context: 0, callee: 1 })
      .replace(stockThrow, `(if (i32.eqz (call $throw_with_name %context %callee)) (then ${stockThrow}))`);
  for (const name of ['JS_CallInternal', 'JS_CallConstructorInternal', 'check_function'])
    tryNameFirst(name, `(call $JS_ThrowTypeError %context #${NOT_A_FUNCTION} #0)`);
  tryNameFirst('JS_CallConstructorInternal', '(call $JS_ThrowTypeErrorNotAConstructor %context %callee)');
}
