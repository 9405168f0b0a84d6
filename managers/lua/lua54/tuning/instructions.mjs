// The usual cases of Lua's most common instructions, as WebAssembly text that calls no function. An instruction
// either leaves for `$stock` before it has changed anything, or is done whole, and moves `pc`. None runs under a hook.
import {
  CallInfo,
  Closure,
  INSTRUCTION_SIZE,
  Inner,
  Proto,
  Slot,
  State,
  Table,
  Tag,
} from '../../../../build/managers/lua/lua54/binary.js';
import { advance, bailIf, bailUnless, byte, set, store, word } from '../../../../scripts/tuning/text.mjs';

/** A lookup that takes more steps, along hash chains and `__index` tables, is left to the stock code. */
const MAX_PROBES = 12;
const { table: TABLE, node: NODE, collector: COLLECTOR, callInfo: CALL } = Inner;

// ---- Operands. An instruction has 7 bits of opcode, 8 of A, the bit k, 8 of B and 8 of C.

const INSTRUCTION = '(i32.load %pc)';
const A = `(i32.and (i32.shr_u (i32.load16_u %pc) #7) #255)`;
const B = byte('%pc', 2);
const C = byte('%pc', 3);
const K = `(i32.shr_u ${byte('%pc', 1)} #7)`;
const BX = `(i32.shr_u ${INSTRUCTION} #15)`;
/** Signed operands are kept with half of their range added. */
const signed = (operand, bits) => `(i64.extend_i32_s (i32.sub ${operand} #${2 ** (bits - 1) - 1}))`;
const slots = (count) => `(i32.mul ${count} #${Slot.size})`;
const register = (index) => `(i32.add %base ${slots(index)})`;
const constant = (index) => `(i32.add %constants ${slots(index)})`;
const upvalue = (index) =>
  word(word(`(i32.add %closure (i32.mul ${index} #4))`, Closure.firstUpvalue), Inner.upvalue.value);
const REGISTER_OR_CONSTANT = `(i32.add (select %constants %base ${K}) ${slots(C)})`;
const next = (count = 1) => advance('pc', count * INSTRUCTION_SIZE);

// ---- Values. These take the text of a local that holds a value's address.

const tagOf = (value) => byte(value, Slot.tag);
const is = (value, tag) => `(i32.eq ${tagOf(value)} #${tag})`;
const isNot = (value, tag) => `(i32.ne ${tagOf(value)} #${tag})`;
const isPresent = (value) => `(i32.and ${tagOf(value)} #${Tag.typeMask})`;
const isTrue = (value) => `(i32.and (i32.ne ${isPresent(value)} #0) ${isNot(value, Tag.false)})`;
const setTag = (value, tag) => store(value, Slot.tag, tag, 'i32.store8');
const move = (to, from) => `(i64.store ${to} (i64.load ${from})) ${setTag(to, tagOf(from))}`;
const RA = set('a', register(A));
const give = (type, value, tag, size) => `${RA} (${type}.store %a ${value}) ${setTag('%a', `#${tag}`)} ${next(size)}`;
const giveCopy = (from) => `${RA} ${move('%a', from)} ${next()}`;
const giveTag = (tag) => `${setTag(register(A), `#${tag}`)} ${next()}`;
const load = (address) => `${set('b', address)} ${giveCopy('%b')}`;

// ---- Numbers. An operation that succeeds skips the next instruction, which would call a metamethod.

const toFloat = (name, value) => `(if ${is(value, Tag.float)}
  (then ${set(name, `(f64.load ${value})`)})
  (else ${bailIf(isNot(value, Tag.integer))} ${set(name, `(f64.convert_i64_s (i64.load ${value}))`)}))`;
const areBoth = (tag, first, second) => `(i32.and ${is(first, tag)} ${is(second, tag)})`;
const onFloats = (op) =>
  `${toFloat('x', '%b')} ${toFloat('y', '%c')} ${give('f64', `(f64.${op} %x %y)`, Tag.float, 2)}`;
const onIntegers = (op) => give('i64', `(i64.${op} (i64.load %b) (i64.load %c))`, Tag.integer, 2);
const ARE_INTEGERS = areBoth(Tag.integer, '%b', '%c');
const onEither = (op) => `(if ${ARE_INTEGERS} (then ${onIntegers(op)}) (else ${onFloats(op)}))`;
/** For operands that are not negative, the processor rounds down as Lua does. Division is also much quicker in 32 bits. */
const onNaturals = (op) => `${bailUnless(ARE_INTEGERS)}
  ${bailIf('(i64.gt_u (i64.or (i64.load %b) (i64.sub (i64.load %c) (i64.const 1))) (i64.const 0x7fffffff))')}
  ${give('i64', `(i64.extend_i32_u (i32.${op} (i32.load %b) (i32.load %c)))`, Tag.integer, 2)}`;
const onBits = (op) => `${bailUnless(ARE_INTEGERS)} ${onIntegers(op)}`;
const OPERATIONS = {
  ADD: onEither('add'),
  SUB: onEither('sub'),
  MUL: onEither('mul'),
  DIV: onFloats('div'),
  MOD: onNaturals('rem_u'),
  IDIV: onNaturals('div_u'),
  BAND: onBits('and'),
  BOR: onBits('or'),
  BXOR: onBits('xor'),
};
const ARITHMETIC = Object.entries(OPERATIONS).flatMap(([name, text]) => [
  [name, `${set('b', register(B))} ${set('c', register(C))} ${text}`],
  [`${name}K`, `${set('b', register(B))} ${set('c', constant(C))} ${text}`],
]);
const withImmediate = (value, operand, onInteger, onFloat) => `(if ${is(value, Tag.integer)}
  (then ${onInteger(`(i64.load ${value}) ${signed(operand, 8)}`)})
  (else ${bailIf(isNot(value, Tag.float))} ${onFloat(`(f64.load ${value}) (f64.convert_i64_s ${signed(operand, 8)})`)}))`;

// ---- Branches. A test is followed by a jump, which is taken if its outcome is k.

const jumpAt = (offset) => `(i32.add #${offset + INSTRUCTION_SIZE - (2 ** 24 - 1) * INSTRUCTION_SIZE}
  (i32.add %pc (i32.mul (i32.shr_u ${word('%pc', offset)} #7) #${INSTRUCTION_SIZE})))`;
const decide = (truth) => `(if (i32.eq ${truth} ${K}) (then ${set('pc', jumpAt(INSTRUCTION_SIZE))}) (else ${next(2)}))`;
const compare = (op) => `${RA} ${set('b', register(B))}
  (if ${areBoth(Tag.integer, '%a', '%b')}
    (then ${decide(`(i64.${op}_s (i64.load %a) (i64.load %b))`)})
    (else ${bailUnless(areBoth(Tag.float, '%a', '%b'))} ${decide(`(f64.${op} (f64.load %a) (f64.load %b))`)}))`;
const compareImmediate = (op, sign = '_s') =>
  RA +
  withImmediate(
    '%a',
    B,
    (both) => decide(`(i64.${op}${sign} ${both})`),
    (both) => decide(`(f64.${op} ${both})`),
  );
/** Values of different types are never equal. Tables that are not the same may have a metamethod. */
const equal = (other) => `${RA} ${set('b', other)} ${set('c', '#0')}
  (if (i32.eqz (i32.and (i32.xor ${tagOf('%a')} ${tagOf('%b')}) #${Tag.typeMask})) (then
    (if ${areBoth(Tag.integer, '%a', '%b')}
      (then ${set('c', '(i64.eq (i64.load %a) (i64.load %b))')})
      (else
        ${set('c', '(i32.eq (i32.load %a) (i32.load %b))')}
        (if (i32.eqz ${areBoth(Tag.shortString, '%a', '%b')}) (then
          (if ${isPresent('%a')}
            (then ${bailUnless(`(i32.and %c ${areBoth(TABLE.tag, '%a', '%b')})`)})
            (else ${set('c', '#1')}))))))))
  ${decide('%c')}`;
/** The four slots of a loop over integers are its index, the count of turns left, its step, and the variable. */
const FOR_LOOP = `${RA} ${bailIf(`(i32.ne ${byte('%a', 2 * Slot.size + Slot.tag)} #${Tag.integer})`)}
  (if (i64.ne (local.tee $n (i64.load offset=${Slot.size} %a)) (i64.const 0)) (then
    ${store('%a', Slot.size, '(i64.sub %n (i64.const 1))', 'i64.store')}
    (i64.store %a (local.tee $n (i64.add (i64.load %a) (i64.load offset=${2 * Slot.size} %a))))
    ${store('%a', 3 * Slot.size, '%n', 'i64.store')} ${store('%a', 3 * Slot.size + Slot.tag, `#${Tag.integer}`, 'i32.store8')}
    ${set('pc', `(i32.sub %pc (i32.mul ${BX} #${INSTRUCTION_SIZE}))`)}))
  ${next()}`;

// ---- Tables. A lookup leaves the address of the value in `b`.

const tableAt = (address) => `${set('b', address)} ${bailIf(isNot('%b', TABLE.tag))} ${set('table', '(i32.load %b)')}`;
const firstNode = (table, key) => `(i32.add ${word(table, TABLE.nodes)} (i32.mul #${NODE.size}
  (i32.and ${word(key, Inner.string.hash)} (i32.xor (i32.shl #-1 ${byte(table, TABLE.nodeBits)}) #-1))))`;
const hasKey = (key) =>
  `(i32.and (i32.eq ${word('%b', NODE.key)} ${key}) (i32.eq ${byte('%b', NODE.keyTag)} #${Tag.shortString}))`;
const FOLLOW = `(if (local.tee $step ${word('%b', NODE.next)}) (then
  ${set('b', `(i32.add %b (i32.mul %step #${NODE.size}))`)} (br $probes)))`;
/** Finds the short string `key` in `table`, with a value that is not nil. `whenAbsent` must branch. */
const field = (whenAbsent) => `${set('b', firstNode('%table', '%key'))}
  (block $found
    (if ${hasKey('%key')} (then (br_if $found ${isPresent('%b')})))
    ${set('count', `#${MAX_PROBES}`)}
    (loop $probes
      ${bailUnless('(local.tee $count (i32.sub %count #1))')}
      (if ${hasKey('%key')} (then (br_if $found ${isPresent('%b')})) (else ${FOLLOW}))
      ${whenAbsent}))`;
const GLOBAL = word('%L', State.global);
/** Goes from the metatable in `table` to the table that its `__index` names, if that is at most second in its chain. */
const TO_INDEX = `
  ${set('step', word(GLOBAL, Inner.global.indexName))} ${set('b', firstNode('%table', '%step'))}
  (if (i32.eqz ${hasKey('%step')}) (then
    ${set('b', `(i32.add %b (i32.mul ${word('%b', NODE.next)} #${NODE.size}))`)} ${bailUnless(hasKey('%step'))}))
  ${tableAt('%b')}`;
const INHERIT = `${TO_INDEX} ${set('b', firstNode('%table', '%key'))} (br $probes)`;
const orNil = (lookup) => `(block $given ${lookup(`${giveTag(Tag.nil)} (br $given)`)} ${giveCopy('%b')})`;
const METATABLE = `(local.tee $table ${word('%table', TABLE.metatable)})`;
const readField = (giveNil) => field(`(if (i32.eqz ${METATABLE}) (then ${giveNil})) ${INHERIT}`);
/** Finds the integer `index` in the table's array. */
const element = (index, whenNil = '') => `
  ${bailIf(`(i64.ge_u (local.tee $n (i64.sub ${index} (i64.const 1))) (i64.load32_u offset=${TABLE.arraySize} %table))`)}
  ${set('b', `(i32.add ${word('%table', TABLE.array)} ${slots('(i32.wrap_i64 %n)')})`)}
  (if (i32.eqz ${isPresent('%b')}) (then ${bailIf(word('%table', TABLE.metatable))} ${whenNil}))`;
const keyAt = (address) => set('key', `(i32.load ${address})`);
const byKey = (address, integer, string) => `${set('c', address)}
  (if ${is('%c', Tag.integer)} (then ${integer}) (else ${bailIf(isNot('%c', Tag.shortString))} ${keyAt('%c')} ${string}))`;
/** Putting an unmarked (white) object into a marked (black) one needs the collector's barrier, so it is left to the stock code. */
const assign = (owner, value) => `${set('c', value)}
  (if (i32.and ${tagOf('%c')} #${COLLECTOR.collectable}) (then
    (if (i32.and ${byte(owner, Table.marked)} #${COLLECTOR.black}) (then
      ${bailIf(`(i32.and ${byte('(i32.load %c)', Table.marked)} #${COLLECTOR.white})`)}))))
  ${move('%b', '%c')} ${next()}`;
const ASSIGN = assign('%table', REGISTER_OR_CONSTANT);
const FIND_FIELD = field('(br $stock)');
const METHOD = `${set('c', REGISTER_OR_CONSTANT)} ${bailIf(isNot('%c', Tag.shortString))} ${keyAt('%c')}
  ${set('c', register(B))}
  (if ${is('%c', TABLE.tag)}
    (then ${set('table', '(i32.load %c)')})
    (else ${bailIf(`(i32.ne ${isPresent('%c')} #${Inner.string.type})`)}
      ${bailUnless(`(local.tee $table ${word(GLOBAL, Inner.global.stringMetatable)})`)} ${TO_INDEX}))
  ${readField('(br $stock)')}
  ${set('a', `(i32.add ${register(A)} #${Slot.size})`)} ${move('%a', '%c')} ${giveCopy('%b')}`;

// ---- Calls between Lua functions

const IF_HOOKED = bailIf(word('%L', Inner.state.hookMask));
/** Goes on in the frame `callInfo`, whose function is at `a`. */
const RESUME = `${store('%L', State.callInfo, '%callInfo')}
  ${set('closure', '(i32.load %a)')} ${set('base', `(i32.add %a #${Slot.size})`)}
  ${set('constants', word(word('%closure', Closure.function), Inner.proto.constants))}`;
/** It needs a fixed count of arguments, none of them missing, room on the stack, and a spare `CallInfo`. */
const CALL_LUA = `${RA} ${bailIf(isNot('%a', Tag.luaClosure))} ${IF_HOOKED}
  ${set('b', word('(i32.load %a)', Closure.function))}
  ${bailIf(`(i32.le_u ${B} ${byte('%b', Inner.proto.parameterCount)})`)}
  ${set('c', `(i32.add %a ${slots(B)})`)} ${set('count', slots(byte('%b', Inner.proto.stackSize)))}
  ${bailIf(`(i32.ge_s %count (i32.sub ${word('%L', Inner.state.stackLast)} %c))`)}
  ${bailUnless(`(local.tee $step ${word('%callInfo', CALL.next)})`)}
  ${store('%L', State.top, '%c')} ${store('%callInfo', CallInfo.savedPc, `(i32.add %pc #${INSTRUCTION_SIZE})`)}
  ${set('callInfo', '%step')}
  ${store('%callInfo', CALL.wanted, `(i32.sub ${C} #1)`, 'i32.store16')} ${store('%callInfo', CallInfo.status, '#0', 'i32.store16')}
  ${store('%callInfo', CallInfo.func, '%a')} ${RESUME} ${store('%callInfo', CallInfo.top, '(i32.add %base %count)')}
  ${store('%callInfo', CallInfo.savedPc, `(local.tee $pc ${word('%b', Proto.code)})`)}`;
const WANTED = `(i32.load16_s offset=${CALL.wanted} %callInfo)`;
const giveBack = (count, results) => `${IF_HOOKED}
  ${bailIf(`(i32.and ${byte('%callInfo', CallInfo.status)} #${CALL.fresh})`)} ${bailIf(`(i32.gt_s ${WANTED} #${count})`)}
  ${set('b', `(i32.sub %base #${Slot.size})`)} ${results} ${store('%L', State.top, '%b')}
  ${set('callInfo', word('%callInfo', CallInfo.previous))} ${set('a', word('%callInfo', CallInfo.func))} ${RESUME}
  ${set('pc', word('%callInfo', CallInfo.savedPc))}`;

/** The text for each instruction, by its name. */
export const INSTRUCTIONS = {
  MOVE: load(register(B)),
  LOADI: give('i64', signed(BX, 17), Tag.integer),
  LOADF: give('f64', `(f64.convert_i64_s ${signed(BX, 17)})`, Tag.float),
  LOADK: load(constant(BX)),
  LOADFALSE: giveTag(Tag.false),
  LFALSESKIP: giveTag(Tag.false) + next(),
  LOADTRUE: giveTag(Tag.true),
  LOADNIL: bailIf(B) + giveTag(Tag.nil),
  GETUPVAL: load(upvalue(B)),
  SETUPVAL: `${set('table', word(`(i32.add %closure (i32.mul ${B} #4))`, Closure.firstUpvalue))}
    ${set('b', word('%table', Inner.upvalue.value))} ${assign('%table', register(A))}`,
  GETTABUP: tableAt(upvalue(B)) + keyAt(constant(C)) + orNil(readField),
  GETFIELD: tableAt(register(B)) + keyAt(constant(C)) + orNil(readField),
  GETTABLE: tableAt(register(B)) + orNil((nil) => byKey(register(C), element('(i64.load %c)', nil), readField(nil))),
  GETI: tableAt(register(B)) + orNil((nil) => element(`(i64.extend_i32_u ${C})`, nil)),
  SETTABUP: tableAt(upvalue(A)) + keyAt(constant(B)) + FIND_FIELD + ASSIGN,
  SETFIELD: tableAt(register(A)) + keyAt(constant(B)) + FIND_FIELD + ASSIGN,
  SETTABLE: tableAt(register(A)) + byKey(register(B), element('(i64.load %c)'), FIND_FIELD) + ASSIGN,
  SETI: tableAt(register(A)) + element(`(i64.extend_i32_u ${B})`) + ASSIGN,
  SELF: METHOD,
  ADDI:
    set('b', register(B)) +
    withImmediate(
      '%b',
      C,
      (both) => give('i64', `(i64.add ${both})`, Tag.integer, 2),
      (both) => give('f64', `(f64.add ${both})`, Tag.float, 2),
    ),
  ...Object.fromEntries(ARITHMETIC),
  JMP: set('pc', jumpAt(0)),
  EQ: equal(register(B)),
  EQK: equal(constant(B)),
  LT: compare('lt'),
  LE: compare('le'),
  EQI: compareImmediate('eq', ''),
  LTI: compareImmediate('lt'),
  LEI: compareImmediate('le'),
  GTI: compareImmediate('gt'),
  GEI: compareImmediate('ge'),
  TEST: RA + decide(isTrue('%a')),
  FORLOOP: FOR_LOOP,
  CALL: CALL_LUA,
  RETURN0: giveBack(0, ''),
  RETURN1: giveBack(1, `(if ${WANTED} (then ${RA} ${move('%b', '%a')} ${set('b', '%base')}))`),
};
