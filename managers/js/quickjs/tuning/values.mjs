// WebAssembly text for QuickJS's values. Each helper takes text and gives text.
import { JsString, Tag, VALUE_SIZE } from '../../../../build/managers/js/quickjs/binary.js';
import { advance, bailIf, set, word } from '../../../../scripts/tuning/text.mjs';

export const constant = (tag, payload = 0) => `(i64.const ${(BigInt(tag) << 32n) + BigInt(payload)})`;
export const UNDEFINED = constant(Tag.undefined);
const FLOAT_BIAS = constant(Tag.floatBias);

export const item = (start, index, size = VALUE_SIZE) => `(i32.add ${start} (i32.mul ${index} #${size}))`;
/** The address of a value on the interpreter's stack. The top one is 1. */
export const slot = (depth) => `(i32.sub %sp #${depth * VALUE_SIZE})`;
export const peek = (depth) => `(i64.load ${slot(depth)})`;

export const payload = (value) => `(i32.wrap_i64 ${value})`;
export const tagOf = (value) => payload(`(i64.shr_u ${value} (i64.const 32))`);
export const hasTag = (value, tag) => `(i32.eq ${tagOf(value)} #${tag})`;
export const lacksTag = (value, tag) => `(i32.ne ${tagOf(value)} #${tag})`;
/** Whether the tag is from `first` to `last`. */
export const tagIn = (value, first, last) => `(i32.le_u (i32.sub ${tagOf(value)} #${first}) #${last - first})`;
const isCounted = (value) => `(i32.ge_u ${tagOf(value)} #${Tag.first})`;

export const fromInt = (int) => `(i64.extend_i32_u ${int})`;
export const fromBool = (bit) => `(i64.or ${fromInt(bit)} ${constant(Tag.bool)})`;
const floatOf = (value) => `(f64.reinterpret_i64 (i64.add ${value} ${FLOAT_BIAS}))`;
/** Every NaN becomes the same one, since another could pass for a pointer. */
export const fromFloat = (float) => `${set('x', float)}
  (if (result i64) (f64.eq %x %x) (then (i64.sub (i64.reinterpret_f64 %x) ${FLOAT_BIAS})) (else ${constant(Tag.nan)}))`;

const count = (value, step) =>
  `(i32.store ${payload(value)} (local.tee $count (i32.add (i32.load ${payload(value)}) #${step})))`;
/** These take the text of a local. */
export const retain = (value) => `(if ${isCounted(value)} (then ${count(value, 1)}))`;
export const release = (value, whenDead) =>
  `(if ${isCounted(value)} (then ${count(value, -1)} (if (i32.le_s %count #0) (then ${whenDead}))))`;

// ---- Parts of an instruction in the fast path

export const operand = (kind = '') => `(i32.load${kind} offset=1 %pc)`;
export const BYTE = operand('8_u');
export const SHORT = operand('16_u');
/** Ends an instruction of `size` bytes, which has made the stack longer by `growth` values. */
export const step = (size, growth = 0) => advance('pc', size) + advance('sp', growth * VALUE_SIZE);
export const drop = (value) => release(value, `${set('dead', value)} (br $free)`);
/** For all but the last of the values that an instruction drops. No bailing out may follow. */
export const dropShared = (value) => `(if ${isCounted(value)} (then
  ${bailIf(`(i32.le_s (local.tee $count (i32.load ${payload(value)})) #1)`)}
  (i32.store ${payload(value)} (i32.sub %count #1))))`;

export const push = (value, size = 1) => `(i64.store %sp ${value}) ${step(size, 1)}`;
export const pushCopy = (value, size, check = '') => `${set('a', value)} ${check} ${retain('%a')} ${push('%a', size)}`;
/** Takes `count` values off the stack, and puts one there. */
export const give = (count, value, size = 1) => `(i64.store ${slot(count)} ${value}) ${step(size, 1 - count)}`;
export const TWO = set('a', peek(2)) + set('b', peek(1));
export const ARE_INTS = hasTag('(i64.or %a %b)', Tag.int);

export const toFloat = (name, value) => `(if ${hasTag(value, Tag.int)}
  (then ${set(name, `(f64.convert_i32_s ${payload(value)})`)})
  (else ${bailIf(tagIn(value, Tag.first, Tag.last))} ${set(name, floatOf(value))}))`;
export const lengthOf = (value) => `(i32.and ${word(payload(value), JsString.length)} #${JsString.lengthMask})`;
