// Functions that read a script function's bytecode backwards, to find the instruction that made a value on the stack.
// They share a record in the local `trace`. A position is an instruction's distance from the start of the code.
import { Bytecode } from '../../../../../build/managers/js/quickjs/binary.js';
import { advance, byte, set, word } from '../../../../../scripts/tuning/text.mjs';
import { Opcode } from '../../opcodes.mjs';
import { item } from '../../tuning/values.mjs';

/**
 * `origins` has a word for each position: 0 if no instruction starts there, or else 1 more than the position of one that
 * leads there. `IS_JOIN` is added if several do.
 */
export const Trace = { bytecode: 0, origins: 4, size: 8 };
const IS_JOIN = 2 ** 30;
export const UNKNOWN = -1;

/** QuickJS's table `opcode_info`. The rows of the compiler's own instructions lie before those of the short ones. */
const OpcodeInfo = { at: 27968, rowSize: 4, compilerRows: 19, size: 0, pops: 1, pushes: 2, format: 3 };
/** `OPCodeFormat`: the kinds of operand. */
const Format = {
  none_int: 1,
  none_loc: 2,
  none_arg: 3,
  none_var_ref: 4,
  loc8: 7,
  label8: 9,
  label16: 12,
  npop: 13,
  npopx: 14,
  npop_u16: 15,
  loc: 16,
  arg: 17,
  var_ref: 18,
  label: 22,
};

const CODE = word(word('%trace', Trace.bytecode), Bytecode.code);
export const operand = (kind = '') => `(i32.load${kind} offset=1 (i32.add ${CODE} %at))`;
const info = (field) => byte('%info', OpcodeInfo.at + OpcodeInfo[field]);
/** Not nested, since wabt's parser has a small stack. */
export const isAnyOf = (value, numbers) =>
  `(block (result i32) #0 ${numbers.map((number) => `(i32.or (i32.eq ${value} #${number}))`).join(' ')})`;
export const isOpcode = (...names) =>
  isAnyOf(
    '%opcode',
    names.map((name) => Opcode[name]),
  );
export const hasFormat = (...names) =>
  isAnyOf(
    info('format'),
    names.map((name) => Format[name]),
  );

export const INSTRUCTION_LOCALS = '(local $opcode i32) (local $info i32)';
/** Reads the instruction at the position `at` into those locals. */
export const READ_INSTRUCTION = `${set('opcode', `(i32.load8_u (i32.add ${CODE} %at))`)}
  ${set('info', `(select #${OpcodeInfo.compilerRows} #0 (i32.ge_u %opcode #${Opcode.push_minus1}))`)}
  ${set('info', `(i32.mul (i32.add %info %opcode) #${OpcodeInfo.rowSize})`)}`;
/** How many values it takes from the stack. */
export const POPS = `(i32.add ${info('pops')}
  (if (result i32) ${hasFormat('npop', 'npop_u16')}
    (then ${operand('16_u')})
    (else (select (i32.sub %opcode #${Opcode.call0}) #0 ${hasFormat('npopx')}))))`;

const originOf = (position) => item(word('%trace', Trace.origins), position, 4);
const link = (to) => `(call $link_positions %trace %at ${to} %end)`;
const linkJump = (format, kind) =>
  `(if ${hasFormat(format)} (then ${link(`(i32.add (i32.add %at #1) ${operand(kind)})`)}))`;
const JUMPS = ['goto', 'goto8', 'goto16', 'ret'];
const EXITS = ['return', 'return_undef', 'return_async', 'throw', 'throw_error', 'tail_call', 'tail_call_method'];
/** For an instruction that only moves or copies a value: the depth that it had before, by the depth that it has after. */
const MOVES = {
  dup: [0, 0],
  swap: [1, 0],
  perm3: [0, 2, 1],
  to_propkey: [0],
  get_field2: [undefined, 0],
  get_array_el2: [undefined, 1],
};
const FOLLOW_MOVES = Object.entries(MOVES).flatMap(([name, depths]) =>
  depths.flatMap((before, after) =>
    before === undefined
      ? []
      : `(if (i32.and ${isOpcode(name)} (i32.eq %depth #${after})) (then ${set('depth', `#${before}`)} (br $back)))`,
  ),
);

export const BYTECODE_READER = {
  /** Only forward steps are noted, so every walk backwards ends. */
  link_positions: `(param $trace i32) (param $from i32) (param $to i32) (param $end i32)
    (if (i32.or (i32.le_s %to %from) (i32.gt_s %to %end)) (then (return)))
    (i32.store ${originOf('%to')} (i32.or (i32.add %from #1) (select #${IS_JOIN} #0 (i32.load ${originOf('%to')}))))`,

  /** Fills `origins`, and gives the position of the instruction that ends at `end`. */
  find_origins: `(param $trace i32) (param $end i32) (result i32) (local $at i32) (local $next i32) ${INSTRUCTION_LOCALS}
    (memory.fill ${originOf('#0')} #0 (i32.mul (i32.add %end #1) #4))
    (loop $instructions
      ${set('at', '%next')}
      ${READ_INSTRUCTION}
      ${set('next', `(i32.add %at ${info('size')})`)}
      (if (i32.eqz ${isOpcode(...JUMPS, ...EXITS)}) (then ${link('%next')}))
      ${linkJump('label8', '8_s')}
      ${linkJump('label16', '16_s')}
      ${linkJump('label', '')}
      (br_if $instructions (i32.lt_u %next %end)))
    (select %at #${UNKNOWN} (i32.eq %next %end))`,

  /** Gives the position of what made the value that has `depth` others above it when the instruction at `at` starts. */
  find_producer: `(param $trace i32) (param $at i32) (param $depth i32) (result i32)
    (local $origin i32) ${INSTRUCTION_LOCALS}
    (loop $back
      ${set('origin', `(i32.load ${originOf('%at')})`)}
      (if (i32.eqz %origin) (then (return #${UNKNOWN})))
      ;; Where branches join, as after "a ? b : c", the top value may come from either.
      (if (i32.and (i32.ge_u %origin #${IS_JOIN}) (i32.eqz %depth)) (then (return #${UNKNOWN})))
      ${set('at', `(i32.and %origin #${IS_JOIN - 1})`)}
      ${advance('at', -1)}
      ${READ_INSTRUCTION}
      ${FOLLOW_MOVES.join('\n')}
      (if (i32.ge_u %depth ${info('pushes')}) (then
        ${set('depth', `(i32.add (i32.sub %depth ${info('pushes')}) ${POPS})`)}
        (br $back))))
    %at`,
};
