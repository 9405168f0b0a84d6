// Calls from one script function to another, without a call in WebAssembly: the interpreter makes the callee's frame
// on the C stack and goes on in the same loop. That is faster, and takes none of the host's stack.
import {
  Allocator,
  Bytecode,
  ClassId,
  Context,
  DeepStack,
  HEAP_END_WORD,
  JsObject,
  Runtime,
  STACK_END,
  STACK_MARGIN,
  STACK_START,
  StackFrame,
  Tag,
  VALUE_SIZE,
} from '../../../../build/managers/js/quickjs/binary.js';
import { advance, bailIf, bailUnless, byte, set, store, word } from '../../../../scripts/tuning/text.mjs';
import { Opcode } from '../opcodes.mjs';
import { Constructor, Interpreter, Tuned } from './layout.mjs';
import { hasTag, item, payload, peek, release, retain, UNDEFINED } from './values.mjs';

const ADDED = Interpreter.frameSize;
/**
 * What is added to the interpreter's frame. `caller` is the frame that made this one, or 0 if C code did. While a
 * frame waits for a callee, `operands` is where that call's values start on its stack, plus its `Kind`.
 */
export const Frame = {
  this: ADDED,
  newTarget: ADDED + 8,
  argc: ADDED + 16,
  argv: ADDED + 20,
  stackFrame: ADDED + 24,
  caller: ADDED + 28,
  sp: ADDED + 32,
  operands: ADDED + 36,
  stackLimit: ADDED + 40,
  stackPointer: ADDED + 44,
  /** What a generator stops with. It is not waiting for a callee then. */
  yielded: ADDED + 40,
  size: ADDED + 48,
};

/** `construct` is `new` on a base class. During such a call, the first operand is the new object. */
const Kind = { plain: 0, tail: 1, construct: 2 };

const countOf = (what, bytecode = '%bytecode') => `(i32.load16_u offset=${Bytecode[what]} ${bytecode})`;
const isClass = (id) => `(i32.eq (i32.load16_u offset=${JsObject.classId} %object) #${id})`;
const STACK_POINTER = '(global.get 0)';
const STACK_LIMIT = word('%runtime', Runtime.stackLimit);

/** The interpreter's variables, as they can be read from `frame`, `stackFrame` and `context`. */
export const FROM_FRAME = {
  callerContext: '%context',
  runtime: word('%context', Context.runtime),
  this: `(i64.load offset=${Frame.this} %frame)`,
  newTarget: `(i64.load offset=${Frame.newTarget} %frame)`,
  argc: word('%frame', Frame.argc),
  argv: word('%frame', Frame.argv),
  function: `(i64.load offset=${StackFrame.function} %stackFrame)`,
  functionObject: word('%stackFrame', StackFrame.function),
  bytecode: word('%functionObject', JsObject.opaque),
  references: word('%functionObject', JsObject.references),
  arguments: word('%stackFrame', StackFrame.arguments),
  variables: word('%stackFrame', StackFrame.variables),
  stackBottom: item('%variables', countOf('variableCount')),
};

const fillFrame = (thisValue, newTarget, argc, argv, caller) => `
  ${store('%frame', Frame.this, thisValue, 'i64.store')} ${store('%frame', Frame.newTarget, newTarget, 'i64.store')}
  ${store('%frame', Frame.argc, argc)} ${store('%frame', Frame.argv, argv)}
  ${store('%frame', Frame.stackFrame, '%stackFrame')} ${store('%frame', Frame.caller, caller)}`;
export const ENTER_FROM_C = fillFrame('%this', '%newTarget', '%argc', '%argv', '#0');

/** Runs `body` for each address `at` from `start` up to `end`. */
const each = (start, end, body, size = VALUE_SIZE) => `
  (if (i32.lt_u (local.tee $at ${start}) ${end}) (then
    (loop $each ${body} ${advance('at', size)} (br_if $each (i32.lt_u %at ${end})))))`;
const free = (value) => release(value, `(call ${Tuned.freeDeadValue} %runtime ${value})`);
const freeFrom = (start) => each(start, '%sp', set('a', '(i64.load %at)') + free('%a'));

/** Each leaves the count of arguments in `count`, the first in `first`, the function in `b`, `this` in `c`, and `new.target` in `target`. */
function call(count, size, { isMethod = false, isTail = false } = {}) {
  const before = (values) => `(i32.sub %first #${values * VALUE_SIZE})`;
  return `${set('count', count)} ${set('first', item('%sp', '%count', -VALUE_SIZE))} ${advance('pc', size)}
    ${set('b', `(i64.load ${before(1)})`)} ${set('c', isMethod ? `(i64.load ${before(2)})` : UNDEFINED)}
    ${set('operands', `(i32.add ${before(isMethod ? 2 : 1)} #${isTail ? Kind.tail : Kind.plain})`)}
    ${set('target', UNDEFINED)} (br $call)`;
}
const COUNT = '(i32.load16_u offset=1 %pc)';

/** Under the arguments lie the function and `new.target`. A base class is left to the stock code unless they are the same. */
const CONSTRUCT = `${set('count', COUNT)} ${set('first', item('%sp', '%count', -VALUE_SIZE))}
  ${set('operands', `(i32.sub %first #${2 * VALUE_SIZE})`)}
  ${set('b', '(i64.load %operands)')} ${set('target', `(i64.load offset=${VALUE_SIZE} %operands)`)} ${set('c', UNDEFINED)}
  ${bailUnless(hasTag('%b', Tag.object))} ${set('object', payload('%b'))} ${bailUnless(isClass(ClassId.bytecodeFunction))}
  ${bailUnless(`(i32.and ${byte('%object', JsObject.flags)} #${Constructor.bit})`)}
  (if (i32.eqz (i32.and ${byte(word('%object', JsObject.opaque), Constructor.kind)} #${Constructor.derivedBit}))
    (then ${bailIf('(i64.ne %b %target)')} ${advance('operands', Kind.construct)}))
  ${advance('pc', 3)} (br $call)`;

/** The text for each opcode that calls or returns. No tail call and no return may be left to the stock code. */
export const CALLS = new Map([
  ...[0, 1, 2, 3].map((count) => [Opcode.call0 + count, call(`#${count}`, 1)]),
  [Opcode.call_constructor, CONSTRUCT],
  [Opcode.call, call(COUNT, 3)],
  [Opcode.tail_call, call(COUNT, 3, { isTail: true })],
  [Opcode.call_method, call(COUNT, 3, { isMethod: true })],
  [Opcode.tail_call_method, call(COUNT, 3, { isMethod: true, isTail: true })],
  [Opcode.return, `${set('result', peek(1))} ${advance('sp', -VALUE_SIZE)} (br $return)`],
  [Opcode.return_undef, `${set('result', UNDEFINED)} (br $return)`],
]);

export const CALLER = word('%frame', Frame.caller);
/**
 * What the first call from a frame that C code has made counts against the limit. Recursion that passes through C code
 * at every other call would else need more of the host's stack than the limit stands for.
 */
const FIRST_CALL_COST = 128;
const THROW = `${set('exitSp', '%sp')} (br $exception)`;

const DEEP_STACK = `(i32.load #${DeepStack.addressWord})`;
const IS_DEEP = `(i32.gt_u ${STACK_POINTER} #${STACK_END})`;
const LACKS_ROOM = `(i32.gt_u (i32.load #${HEAP_END_WORD}) (i32.load #${DeepStack.roomWord}))`;
/** Moves the stack pointer to the deep stack, and the new limit in `at` with it. */
const GO_DEEP = `
  (if (i32.or ${IS_DEEP} (i32.and (i32.eqz ${DEEP_STACK}) ${LACKS_ROOM}))
    (then (call ${Tuned.throwStackOverflow} %context) ${THROW}))
  (if (i32.eqz ${DEEP_STACK}) (then (i32.store #${DeepStack.addressWord} (call ${Allocator.malloc} #${DeepStack.bytes}))))
  ${set('at', `(i32.sub %at ${STACK_POINTER})`)}
  (global.set 0 (i32.and (i32.add ${DEEP_STACK} #${DeepStack.bytes}) #-16))
  ${set('at', `(i32.add %at ${STACK_POINTER})`)}`;

/**
 * As the start of `JS_CallInternal`. A function that is given too few arguments has its own copy of them. The limit
 * on the stack moves down with the frame, so that C code has as much room beneath it as it had before.
 */
const PUSH_FRAME = `
  ${set('shape', word('%object', JsObject.opaque))}
  ${set('index', `(select ${countOf('argumentCount', '%shape')} #0 (i32.lt_u %count ${countOf('argumentCount', '%shape')}))`)}
  ${set('flags', `(i32.add %index (i32.add ${countOf('variableCount', '%shape')} ${countOf('stackSize', '%shape')}))`)}
  ${set('size', `(i32.and #-16 ${item(item(`#${Frame.size + 15}`, '%flags'), countOf('referenceCount', '%shape'), 4)})`)}
  ${store('%frame', Frame.stackPointer, STACK_POINTER)} ${set('at', `(i32.sub ${STACK_LIMIT} %size)`)}
  (if (i32.lt_s (i32.sub %at #${STACK_MARGIN}) (select ${DEEP_STACK} #${STACK_START} ${IS_DEEP})) (then ${GO_DEEP}))
  ${store('%frame', Frame.stackLimit, STACK_LIMIT)}
  ${store('%runtime', Runtime.stackLimit, `(i32.add %at (select #0 #${FIRST_CALL_COST} ${CALLER}))`)}
  ${store('%frame', Frame.sp, '%sp')} ${store('%frame', Frame.operands, '%operands')}
  ${set('at', '%frame')}
  ${set('frame', `(i32.sub ${STACK_POINTER} #${Frame.size})`)}
  (global.set 0 (local.tee $variables (i32.sub ${STACK_POINTER} %size)))
  ${store('%frame', Interpreter.stackFrame + StackFrame.previous, '%stackFrame')}
  ${set('stackFrame', `(i32.add %frame #${Interpreter.stackFrame})`)}
  ${store('%runtime', Runtime.frame, '%stackFrame')}
  ${fillFrame('%c', '%target', '%count', '%first', '%at')}
  ${set('bytecode', '%shape')} ${set('references', word('%object', JsObject.references))}
  ${set('pc', word('%bytecode', Bytecode.code))} ${set('arguments', '%first')}
  ${store('%stackFrame', StackFrame.function, '%b', 'i64.store')}
  ${store('%stackFrame', StackFrame.mode, `(i32.load8_u offset=${Bytecode.mode} %bytecode)`)}
  ${store('%stackFrame', StackFrame.argumentCount, '(select %index %count %index)')}
  ${set('size', '%variables')}
  (if %index (then
    ${set('arguments', '%variables')} ${set('variables', item('%variables', '%index'))}
    ${each('%first', '%sp', `${set('a', '(i64.load %at)')} ${retain('%a')} (i64.store %size %a) ${advance('size', VALUE_SIZE)}`)}))
  ${set('sp', FROM_FRAME.stackBottom)}
  ${each('%size', '%sp', `(i64.store %at ${UNDEFINED})`)}
  ${set('first', item(STACK_POINTER, '%flags'))}
  ${store('%stackFrame', StackFrame.arguments, '%arguments')} ${store('%stackFrame', StackFrame.variables, '%variables')}
  ${store('%stackFrame', StackFrame.references, '%first')}
  ${each('%first', item('%first', countOf('referenceCount'), 4), '(i32.store %at #0)', 4)}`;

/** Goes back to the caller's frame. The callee's values have been freed. */
export const POP_FRAME = `
  ${set('frame', CALLER)} (global.set 0 ${word('%frame', Frame.stackPointer)})
  ${set('stackFrame', word('%frame', Frame.stackFrame))}
  ${store('%runtime', Runtime.frame, '%stackFrame')}
  ${store('%runtime', Runtime.stackLimit, word('%frame', Frame.stackLimit))}
  ${set('sp', word('%frame', Frame.sp))} ${set('operands', word('%frame', Frame.operands))}
  ${['functionObject', 'bytecode', 'references', 'arguments', 'variables'].map((name) => set(name, FROM_FRAME[name])).join(' ')}
  ${set('pc', word('%stackFrame', StackFrame.pc))}`;

const IS_TAIL = `(i32.and %operands #${Kind.tail})`;
const IS_CONSTRUCT = `(i32.and %operands #${Kind.construct})`;
/** The object takes the function's place on the stack, so that an exception frees it. `new.target` holds the function. */
const CREATE_THIS = `${set('c', `(call ${Tuned.createFromConstructor} %context %target #${ClassId.object})`)}
  (if ${hasTag('%c', Tag.exception)} (then ${THROW}))
  (i64.store (i32.sub %operands #${Kind.construct}) %c) (i32.store %object (i32.sub (i32.load %object) #1))`;
const GIVE_OBJECT = `${advance('operands', -Kind.construct)}
  (if (i32.eqz ${hasTag('%result', Tag.object)}) (then
    ${free('%result')} ${set('result', '(i64.load %operands)')} ${retain('%result')}))`;

/** Puts the code for calls and returns around `fastPath`, which leaves for `$call` and `$return`. Both run `leave` first. */
export const withCalls = (fastPath, leave) => `
  (block $returned
    (block $unwind
      (block $return
        (block $call ${fastPath})
        ${leave}
        ${store('%stackFrame', StackFrame.pc, '%pc')}
        (if ${IS_CONSTRUCT} (then ${CREATE_THIS}))
        ${set('object', payload('%b'))}
        (block $called
          (if ${hasTag('%b', Tag.object)} (then
            (if ${isClass(ClassId.bytecodeFunction)} (then ${PUSH_FRAME} (br $dispatch)))
            (if ${isClass(ClassId.nativeFunction)} (then
              ${set('result', `(call ${Tuned.callNative} %context %b %c %count %first #0)`)} (br $called)))))
          ${set('result', `(call ${Tuned.interpreter} %context %b %c ${UNDEFINED} %count %first #0)`)})
        (if ${hasTag('%result', Tag.exception)} (then ${THROW}))
        (br_if $unwind ${IS_TAIL})
        (br $returned))
      ${leave})
    (loop $tailCalls
      (if (i32.eqz ${CALLER}) (then ${set('exitSp', '%sp')} (br $done)))
      (if ${countOf('referenceCount')} (then (call ${Tuned.closeReferences} %runtime %bytecode %stackFrame)))
      ${freeFrom(STACK_POINTER)}
      ${POP_FRAME}
      (br_if $tailCalls ${IS_TAIL})))
  (if ${IS_CONSTRUCT} (then ${GIVE_OBJECT}))
  ${freeFrom('%operands')}
  (i64.store %operands %result)
  ${set('sp', `(i32.add %operands #${VALUE_SIZE})`)}
  (br $dispatch)`;
