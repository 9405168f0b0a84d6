// The usual cases of QuickJS's most common instructions, as WebAssembly text that calls no function.
// An instruction either leaves for `$stock` before it has changed anything, or is done whole, and moves `pc` and `sp`.
// Its last step may be to leave for `$free`, with a value in `dead` that nothing refers to any more.
import {
  Bytecode,
  JsString,
  Runtime,
  StackFrame,
  Tag,
  VALUE_SIZE,
} from '../../../../build/managers/js/quickjs/binary.js';
import { advance, bailIf, bailUnless, set, word } from '../../../../scripts/tuning/text.mjs';
import { Opcode } from '../opcodes.mjs';
import { FROM_FRAME } from './calls.mjs';
import { Reference, VariableDefinition } from './layout.mjs';
import { PROPERTY_INSTRUCTIONS } from './properties.mjs';
import {
  ARE_INTS,
  BYTE,
  constant,
  drop,
  dropShared,
  fromBool,
  fromFloat,
  fromInt,
  give,
  hasTag,
  item,
  lacksTag,
  lengthOf,
  operand,
  payload,
  peek,
  push,
  pushCopy,
  retain,
  SHORT,
  slot,
  step,
  TWO,
  tagIn,
  toFloat,
  UNDEFINED,
} from './values.mjs';

// ---- Variables

/** A constant goes in an offset, since V8 would work a sum out before the loop and keep it in memory. */
const indexed = (start, index, size = VALUE_SIZE) =>
  typeof index === 'number' ? `offset=${index * size} ${start}` : item(start, index, size);
/** Each gives the text that goes first, and the operands for a load or a store. */
const PLACES = {
  loc: (index) => ['', indexed('%variables', index)],
  arg: (index) => ['', indexed('%arguments', index)],
  var_ref: (index) => [set('at', word(`(i32.load ${indexed('%references', index, 4)})`, Reference.value)), '%at'],
};
const IS_SET = bailIf(hasTag('%a', Tag.uninitialized));
const assign = ([first, address], size, check, keeps) => `${first} ${set('a', `(i64.load ${address})`)} ${check}
  ${set('b', peek(1))} ${keeps ? retain('%b') : ''} (i64.store ${address} %b) ${step(size, keeps ? 0 : -1)} ${drop('%a')}`;
const ACCESSES = {
  get: ([first, address], size, check = '') => first + pushCopy(`(i64.load ${address})`, size, check),
  put: (place, size, check = '') => assign(place, size, check, false),
  set: (place, size, check = '') => assign(place, size, check, true),
};

function* variables() {
  for (const [verb, access] of Object.entries(ACCESSES)) {
    for (const [noun, place] of Object.entries(PLACES)) {
      const name = `${verb}_${noun}`;
      yield [Opcode[name], access(place(SHORT), 3)];
      yield [Opcode[`${name}8`], access(place(BYTE), 2)];
      yield [Opcode[`${name}_check`], access(place(SHORT), 3, IS_SET)];
      for (let index = 0; index < 4; index++) yield [Opcode[`${name}0`] + index, access(place(index), 1)];
    }
  }
}

const DEFINITION = item(
  word('%bytecode', Bytecode.variableDefinitions),
  `(i32.add ${SHORT} (i32.load16_u offset=${Bytecode.argumentCount} %bytecode))`,
  VariableDefinition.size,
);
const REFERENCE_INDEX = `(i32.load16_u offset=${VariableDefinition.referenceIndex} ${DEFINITION})`;
/** There is nothing to close unless a function has captured the variable since it was last closed. */
const CLOSE = `${bailIf(word(item(word('%stackFrame', StackFrame.references), REFERENCE_INDEX, 4), 0))} ${step(3)}`;

// ---- Numbers. A result is an int or a float as it is in the stock code.

const FLOATS = toFloat('x', '%a') + toFloat('y', '%b');
const FITS = '(i64.eq %c (i64.extend32_s %c))';

/** Leaves the result in `c`. */
const calculate = (op) => `(block $calculated
  (if ${ARE_INTS} (then
    ${set('c', `(i64.${op} (i64.extend32_s %a) (i64.extend32_s %b))`)}
    ${op === 'mul' ? `(if (i64.eqz %c) (then ${bailIf(`(i32.lt_s ${payload('(i64.or %a %b)')} #0)`)}))` : ''}
    (if ${FITS} (then ${set('c', fromInt(payload('%c')))} (br $calculated)))))
  ${FLOATS} ${set('c', fromFloat(`(f64.${op} %x %y)`))})`;
const arithmetic = (op) => `${TWO} ${calculate(op)} ${give(2, '%c')}`;
const DIVIDE = `${TWO} ${FLOATS} ${set('c', fromFloat('(f64.div %x %y)'))}
  (if ${ARE_INTS} (then
    (if (i64.eq (i64.reinterpret_f64 %x) (i64.reinterpret_f64 (f64.convert_i32_s (local.tee $index (i32.trunc_sat_f64_s %x)))))
      (then ${set('c', fromInt('%index'))}))))
  ${give(2, '%c')}`;
const onInts = (op, check = '') =>
  `${TWO} ${bailUnless(ARE_INTS)} ${check} ${give(2, fromInt(`(i32.${op} ${payload('%a')} ${payload('%b')})`))}`;
const IS_NATURAL = bailIf(`(i32.lt_s ${payload('%a')} #0)`);
/** Leaves the int `a` plus `amount` in `c`. */
const stepped = (amount) => `${bailIf(lacksTag('%a', Tag.int))}
  ${set('c', `(i64.add (i64.extend32_s %a) (i64.const ${amount}))`)} ${bailUnless(FITS)} ${set('c', fromInt(payload('%c')))}`;
const LOCAL = `${set('at', item('%variables', BYTE))} ${set('a', '(i64.load %at)')}`;

// ---- Branches

const jump = (kind) => set('pc', `(i32.add (i32.add %pc #1) ${operand(kind)})`);
const jumpIf = (condition, kind, size) => `(if ${condition} (then ${jump(kind)}) (else ${advance('pc', size)}))`;
/** Leaves in `truth` whether the top value counts as true. */
const TRUTH = `${set('a', peek(1))}
  (if ${tagIn('%a', Tag.int, Tag.undefined)}
    (then ${set('truth', payload('%a'))})
    (else ${bailIf(lacksTag('%a', Tag.object))} ${set('truth', '#1')}))`;
const IS_FALSE = '(i32.eqz %truth)';
const branch = (condition, kind, size) => `${TRUTH} ${jumpIf(condition, kind, size)} ${step(0, -1)} ${drop('%a')}`;
/** Takes `count` values off the stack for `truth`. If a short branch follows, as it mostly does, that is taken too. */
const decide = (count) => `${step(1, -count)}
  (if (i32.eq (i32.load8_u %pc) #${Opcode.if_false8})
    (then ${jumpIf(IS_FALSE, '8_s', 2)})
    (else (i64.store %sp ${fromBool('%truth')}) ${step(0, 1)}))`;
const compare = (op, sign = '_s') => `${TWO}
  (if ${ARE_INTS}
    (then ${set('truth', `(i32.${op}${sign} ${payload('%a')} ${payload('%b')})`)})
    (else ${FLOATS} ${set('truth', `(f64.${op} %x %y)`)}))
  ${decide(2)}`;
/** Objects, ints, booleans, `null` and `undefined` are the same only if their bits are. So are strings that are names. */
const isUnique = (value) => tagIn(value, Tag.object, Tag.undefined);
const isName = (value) =>
  `(i32.eq (i32.shr_u ${word(payload(value), JsString.kind)} #${JsString.kindShift}) #${JsString.plainKind})`;
const characterOf = (value) => `(i32.load8_u offset=${JsString.contents} ${payload(value)})`;
const isOneByte = (value) => `(i32.eq ${word(payload(value), JsString.length)} #1)`;
const identical = (isNegated) => `${TWO} ${set('truth', '(i64.eq %a %b)')}
  (block $compared
    (br_if $compared (i32.and ${isUnique('%a')} ${isUnique('%b')}))
    (if ${hasTag('%a', Tag.string)} (then
      (br_if $compared ${isUnique('%b')})
      ${bailIf(lacksTag('%b', Tag.string))}
      (br_if $compared (i32.or %truth (i32.ne ${lengthOf('%a')} ${lengthOf('%b')})))
      (br_if $compared (i32.and ${isName('%a')} ${isName('%b')}))
      ${bailUnless(`(i32.and ${isOneByte('%a')} ${isOneByte('%b')})`)}
      ${set('truth', `(i32.eq ${characterOf('%a')} ${characterOf('%b')})`)}
      (br $compared)))
    ${FLOATS} ${set('truth', '(f64.eq %x %y)')})
  ${isNegated ? set('truth', IS_FALSE) : ''} ${dropShared('%b')} ${decide(2)} ${drop('%a')}`;
const test = (condition) => `${set('a', peek(1))} ${set('truth', condition)} ${decide(1)} ${drop('%a')}`;

// ---- The stack

/** Replaces the top values, which are named from the deepest, and retains each that is there more often afterwards. */
function shuffle(before, after) {
  const loads = [...before].map((name, at) => set(name, peek(before.length - at)));
  const stores = [...after].map((name, at) => {
    const isCopy = after.indexOf(name) !== at;
    return `${isCopy ? retain(`%${name}`) : ''} ${before[at] === name ? '' : `(i64.store ${slot(before.length - at)} %${name})`}`;
  });
  return [...loads, ...stores, step(1, after.length - before.length)].join(' ');
}
const pooled = (index) => `(i64.load ${item(word('%bytecode', Bytecode.constants), index)})`;
/** A negative atom is an integer, whose string has to be made. */
const PUSH_NAME = `${set('atom', operand())} ${bailIf('(i32.lt_s %atom #0)')}
  ${set('a', `(i64.or ${constant(Tag.string)} ${fromInt(`(i32.load ${item(word('%runtime', Runtime.atoms), '%atom', 4)})`)})`)}
  ${pushCopy('%a', 5, bailUnless(isName('%a')))}`;

const NAMED = {
  push_i32: push(fromInt(operand()), 5),
  push_i16: push(fromInt(operand('16_s')), 3),
  push_i8: push(fromInt(operand('8_s')), 2),
  push_minus1: push(fromInt('#-1')),
  push_const: pushCopy(pooled(operand()), 5),
  push_const8: pushCopy(pooled(BYTE), 2),
  push_atom_value: PUSH_NAME,
  push_this: pushCopy(FROM_FRAME.this, 1, bailIf(lacksTag('%a', Tag.object))),
  undefined: push(UNDEFINED),
  null: push(constant(Tag.null)),
  push_false: push(constant(Tag.bool)),
  push_true: push(constant(Tag.bool, 1)),
  drop: `${set('a', peek(1))} ${step(1, -1)} ${drop('%a')}`,
  nip: `${TWO} ${give(2, '%b')} ${drop('%a')}`,
  dup: shuffle('a', 'aa'),
  dup2: shuffle('ab', 'abab'),
  insert2: shuffle('ab', 'bab'),
  insert3: shuffle('abc', 'cabc'),
  perm3: shuffle('abc', 'bac'),
  swap: shuffle('ab', 'ba'),
  get_var: ACCESSES.get(PLACES.var_ref(SHORT), 3, IS_SET),
  set_loc_uninitialized: `${set('at', item('%variables', SHORT))} ${set('a', '(i64.load %at)')}
    (i64.store %at ${constant(Tag.uninitialized)}) ${step(3)} ${drop('%a')}`,
  ...PROPERTY_INSTRUCTIONS,
  to_propkey: `${bailIf(lacksTag(peek(1), Tag.int))} ${step(1)}`,
  goto: jump(''),
  goto16: jump('16_s'),
  goto8: jump('8_s'),
  if_false: branch(IS_FALSE, '', 5),
  if_true: branch('%truth', '', 5),
  if_false8: branch(IS_FALSE, '8_s', 2),
  if_true8: branch('%truth', '8_s', 2),
  lnot: `${TRUTH} ${set('truth', IS_FALSE)} ${decide(1)} ${drop('%a')}`,
  is_undefined: test(hasTag('%a', Tag.undefined)),
  is_null: test(hasTag('%a', Tag.null)),
  is_undefined_or_null: test(tagIn('%a', Tag.null, Tag.undefined)),
  lt: compare('lt'),
  lte: compare('le'),
  gt: compare('gt'),
  gte: compare('ge'),
  eq: compare('eq', ''),
  neq: compare('ne', ''),
  strict_eq: identical(false),
  strict_neq: identical(true),
  add: arithmetic('add'),
  sub: arithmetic('sub'),
  mul: arithmetic('mul'),
  div: DIVIDE,
  mod: onInts('rem_u', IS_NATURAL + bailIf(`(i32.le_s ${payload('%b')} #0)`)),
  shl: onInts('shl'),
  sar: onInts('shr_s'),
  shr: onInts('shr_u', bailIf(`(i32.lt_s (i32.shr_u ${payload('%a')} ${payload('%b')}) #0)`)),
  and: onInts('and'),
  or: onInts('or'),
  xor: onInts('xor'),
  inc: `${set('a', peek(1))} ${stepped(1)} ${give(1, '%c')}`,
  dec: `${set('a', peek(1))} ${stepped(-1)} ${give(1, '%c')}`,
  post_inc: `${set('a', peek(1))} ${stepped(1)} ${push('%c')}`,
  post_dec: `${set('a', peek(1))} ${stepped(-1)} ${push('%c')}`,
  close_loc: CLOSE,
  inc_loc: `${LOCAL} ${stepped(1)} (i64.store %at %c) ${step(2)}`,
  dec_loc: `${LOCAL} ${stepped(-1)} (i64.store %at %c) ${step(2)}`,
  add_loc: `${LOCAL} ${set('b', peek(1))} ${calculate('add')} (i64.store %at %c) ${step(2, -1)}`,
};

/** The text for each opcode. */
export const INSTRUCTIONS = new Map([
  ...Object.entries(NAMED).map(([name, text]) => [Opcode[name], text]),
  // `set_arg` is for a fifth or later argument. It is too rare to take one of the fast path's limited places.
  ...[...variables()].filter(([opcode]) => opcode !== undefined && opcode !== Opcode.set_arg),
  ...Array.from({ length: 8 }, (_, value) => [Opcode.push_0 + value, push(constant(Tag.int, value))]),
]);
