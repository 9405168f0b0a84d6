// Gives QuickJS's interpreter a fast path, and calls that stay in its loop. Its stock dispatch becomes a function of its own,
// for one instruction. Together they would be too large: Node 20 allocates the registers of a huge function badly.
import { Allocator, AllocatorPointers, StackFrame, VALUE_SIZE } from '../../../../build/managers/js/quickjs/binary.js';
import { Op } from '../../../../build/src/sandbox/metering/instructions.js';
import { dropUnreached, fastPath, markFastPath } from '../../../../scripts/tuning/fast-path.mjs';
import { guessCallee, widenMemcmp } from '../../../../scripts/tuning/passes.mjs';
import { store } from '../../../../scripts/tuning/text.mjs';
import {
  addLocals,
  assemble,
  block,
  copy,
  flatten,
  isLocal,
  loopsIn,
  rewrite,
} from '../../../../scripts/tuning/tree.mjs';
import { Opcode } from '../opcodes.mjs';
import { keepSpareBlocks } from './blocks.mjs';
import { CALLER, CALLS, ENTER_FROM_C, FROM_FRAME, Frame, POP_FRAME, withCalls } from './calls.mjs';
import { INSTRUCTIONS } from './instructions.mjs';
import { Interpreter, Tuned } from './layout.mjs';
import { answerTraps, REPLACED_OPCODE } from './traps.mjs';

const ADDED_LOCALS = {
  i32: 'fuel at atom count first flags index object operands shape size truth',
  i64: 'a b c dead target',
  f64: 'x y',
};
/** Functions of at most so many instructions are inlined. */
const MAX_INLINED = 30;

const FAST_PATH = {
  instructions: new Map([...INSTRUCTIONS, ...CALLS]),
  opcode: '(i32.load8_u %pc)',
  opcodes: Opcode,
  replacedOpcode: REPLACED_OPCODE,
  sequence: [
    'put_field: get_loc_check',
    'put_array_el: get_loc_check',
    'post_inc: put_loc_check',
    'put_loc_check: drop goto8',
    'if_true8: drop',
    'if_false8: drop',
    'drop: goto8 get_loc_check',
    'goto8: get_loc_check',
    'put_loc8: get_loc_check',
    'lt: get_loc_check',
    'get_field2: get_loc_check call_method',
    'get_var_ref_check: get_arg0 get_loc_check',
    'get_loc_check: get_loc_check get_field',
    'get_loc_check: get_loc_check get_array_el',
    'get_loc_check',
    'get_arg0: get_field push_1 push_2',
    'get_arg1: get_field',
    'get_loc0: get_field',
    'push_1: add sub',
    'push_2: sub lt',
    'lt',
    'sub: return call1',
    'add: return',
  ],
};

const STOCK_PARAMETERS = ['context', 'frame', 'stackFrame', 'sp', 'pc'];
const Status = { next: 0, exception: 1, suspend: 2 };

const changed = () => new Error("QuickJS's interpreter has changed. Check Interpreter in tuning/layout.mjs.");
const holding = (parent, node) => parent.body.find((each) => flatten([each]).includes(node));
const isSame = (a, b) => a.op === b.op && a.index === b.index && String(a.bytes) === String(b.bytes);

/** Finds `nodes` among a block's own nodes, and gives its place. */
function placeOf(parent, nodes) {
  const at = parent.body.findIndex((_, start) => nodes.every((node, n) => isSame(node, parent.body[start + n] ?? {})));
  if (at < 0) throw changed();
  return at;
}

/** The blocks from `outer` inwards to `inner`. */
function pathTo(outer, inner) {
  return outer === inner ? [inner] : [outer, ...pathTo(holding(outer, inner), inner)];
}

/** Replaces each read of some locals in `parent` with code that works the value out. `formulas` has that code by the local's index. */
function substitute(parent, formulas) {
  const expand = (node) =>
    node.op === Op.localGet && formulas.has(node.index) ? formulas.get(node.index).flatMap(expand) : [node];
  rewrite(parent, (node) => {
    if (isLocal(node) && node.op !== Op.localGet && formulas.has(node.index)) throw changed();
    return expand(node);
  });
}

/** Removes the addresses that the C compiler works out before the loop, and gives the code for each by its local. */
function takeSums({ body }, dispatch) {
  const sums = new Map();
  let nodes = [];
  for (const node of body.splice(0, body.indexOf(dispatch))) {
    if (node.op === Op.localSet) sums.set(node.index, nodes);
    nodes = node.op === Op.localSet ? [] : [...nodes, node];
  }
  return sums;
}

/** Moves the stock dispatch into a new function, which gives `pc` and `sp` as one number, with a `Status` in the lowest bits. */
function moveStockOut(module, labels, sums) {
  const index = module.addFunction(STOCK_PARAMETERS.length, 'i64');
  const fn = module.functions[index];
  const { locals } = Interpreter;
  const leave = (sp, status) => `(return (i64.or (i64.shl (i64.extend_i32_u %pc) (i64.const 32))
    (i64.extend_i32_u (i32.or %${sp} #${status}))))`;
  const ways = [
    [labels.dispatch, leave('sp', Status.next)],
    [labels.exception, leave('exitSp', Status.exception)],
    [labels.exceptionAtSp, leave('sp', Status.exception)],
    [labels.suspend, `(i64.store offset=${Frame.yielded} %frame %yielded) ${leave('exitSp', Status.suspend)}`],
    [labels.done, '(unreachable)'],
  ];
  const moved = new Map(ways.map(([target]) => [target, block()]));
  fn.body = ways.reduce(
    (body, [target, text]) => [Object.assign(moved.get(target), { body }), ...assemble(text, locals)],
    copy(labels.dispatch.body, new Map(moved)),
  );
  const fromFrame = Object.entries(FROM_FRAME).map(([name, text]) => [locals[name], assemble(text, locals)]);
  substitute(fn, new Map([...fromFrame, ...sums]));
  const places = module.functions[Tuned.interpreter].locals.map((type) => fn.locals.push(type) - 1);
  for (const [place, name] of STOCK_PARAMETERS.entries()) places[locals[name]] = place;
  rewrite(fn, (node) => isLocal(node) && [{ op: node.op, index: places[node.index] }]);
  const parameters = Object.fromEntries(STOCK_PARAMETERS.map((name, place) => [name, place]));
  answerTraps(fn, { ...parameters, ...addLocals(fn, { i32: 'opcode' }) }, leave('sp', Status.next));
  return index;
}

function newDispatch(fuel, stock) {
  const leave = `(global.set ${fuel} %fuel)`;
  // For the stack of a timeout or a sample. The stock code saves its place only before what can run a script.
  const leaveForC = `${leave} ${store('%stackFrame', StackFrame.pc, '(i32.add %pc #1)')}`;
  const run = `(block $free ${fastPath(FAST_PATH, fuel)} (br $dispatch))
    ${leaveForC} (call ${Tuned.freeDeadValue} %runtime %dead) (br $dispatch)`;
  return `(block $stock ${withCalls(run, leave)})
    ${leaveForC}
    (local.set $a (call ${stock} ${STOCK_PARAMETERS.map((name) => `%${name}`).join(' ')}))
    (local.set $pc (i32.wrap_i64 (i64.shr_u %a (i64.const 32))))
    (br_if $dispatch (i32.eqz (i32.and (local.tee $sp (i32.wrap_i64 %a)) #${VALUE_SIZE - 1})))
    (local.set $exitSp (i32.and %sp #${-VALUE_SIZE}))
    (br_if $exception (i32.and %sp #${Status.exception}))
    (local.set $yielded (i64.load offset=${Frame.yielded} %frame))
    (br $suspend)`;
}

export function tuneQuickJs(module) {
  // No handler is ever set: fuel does that job.
  for (const poll of Tuned.polls) module.functions[poll].body = assemble('#0');
  const fn = module.functions[Tuned.interpreter];
  const loops = loopsIn(fn.body);
  const restart = loops[Interpreter.restartLoop];
  const dispatch = loops[Interpreter.dispatchLoop];
  const path = pathTo(restart, dispatch);
  const exits = Object.entries(Interpreter.exits).map(([name, depth]) => [name, path[depth]]);
  const labels = { restart, dispatch, ...Object.fromEntries(exits) };
  dropUnreached(dispatch, FAST_PATH.instructions, Interpreter.firstOpcode);
  const stock = moveStockOut(module, labels, takeSums(path.at(-2), dispatch));

  const locals = { ...Interpreter.locals, ...addLocals(fn, ADDED_LOCALS) };
  const code = (text) => assemble(text, locals, labels);
  const insertAfter = (node, text) => {
    const { body } = pathTo(fn, node).at(-2);
    body.splice(body.indexOf(node) + 1, 0, ...code(text));
  };
  for (const sum of ['(i32.sub (global.get 0) #SIZE)', '(i32.add %frame #SIZE)']) {
    const small = code(sum.replace('SIZE', Interpreter.frameSize));
    const large = code(sum.replace('SIZE', Frame.size));
    fn.body.splice(placeOf(fn, small), small.length, ...large);
  }
  const outside = pathTo(fn, restart).at(-2);
  outside.body.splice(outside.body.indexOf(restart), 0, ...code(ENTER_FROM_C));
  // The stock code's way out, which a frame that the interpreter has made takes only with an exception.
  insertAfter(labels.done, '(local.set $firstLocal (global.get 0))');
  insertAfter(
    labels.unlink,
    `(if ${CALLER} (then ${POP_FRAME} (local.set $exitSp %sp) (local.set $isException #1) (br $restart)))`,
  );
  substitute(restart, new Map([[locals.stackBottom, code(FROM_FRAME.stackBottom)]]));

  dispatch.body = code(newDispatch(module.fuel, stock));
  dispatch.shows = locals.pc;
  markFastPath(dispatch.body);

  const allocator = keepSpareBlocks(module);
  widenMemcmp(module.functions[Tuned.memcmp]);
  for (const [name, offset] of Object.entries(AllocatorPointers)) guessCallee(module, offset, Allocator[name]);
  return { isInlined: (index, size) => size <= MAX_INLINED || allocator.includes(index), chargedFirst: Tuned.hubs };
}
