// Gives Lua's interpreter a fast path, which it takes unless a hook or a moved stack has set its `trap`.
import {
  CallInfo,
  Closure,
  INSTRUCTION_SIZE,
  INTERPRETER,
  OPCODES,
  Tuned,
} from '../../../../build/managers/lua/lua54/binary.js';
import { Op } from '../../../../build/src/sandbox/metering/instructions.js';
import { fastPath, markFastPath } from '../../../../scripts/tuning/fast-path.mjs';
import { widenMemcmp } from '../../../../scripts/tuning/passes.mjs';
import { store } from '../../../../scripts/tuning/text.mjs';
import { addLocals, assemble, flatten, loopsIn } from '../../../../scripts/tuning/tree.mjs';
import { INSTRUCTIONS } from './instructions.mjs';
import { addWatchedInterpreter, MARK } from './watched.mjs';

const ADDED_LOCALS = { i32: 'fuel a b c count key step table', i64: 'n', f64: 'x y' };

const opcodes = Object.fromEntries(OPCODES.split(/\s+/).map((name, number) => [name, number]));
const FAST_PATH = {
  instructions: new Map(Object.entries(INSTRUCTIONS).map(([name, text]) => [opcodes[name], MARK + text])),
  opcode: '(i32.and (i32.load8_u %pc) #127)',
  opcodes,
  sequence: [
    'GETUPVAL: MOVE',
    'GETTABUP: GETFIELD',
    'GETFIELD: GETFIELD',
    'GETFIELD',
    'MOVE: MOVE CALL',
    'MOVE: CALL',
    'MUL: ADD',
  ],
};

/** Most of what the fast path leaves to the stock code is calls of C functions. Testing for one first saves an indirect jump. */
function testFirst(dispatch, locals) {
  const { body } = flatten(dispatch.body).find((node) => node.body?.some(({ op }) => op === Op.brTable));
  // The stock `br_table` begins at the second opcode. Its cases expect the instruction itself in the local `pc`.
  const call = body.find(({ op }) => op === Op.brTable).targets[opcodes.CALL - 1];
  const text = `(if (i32.eq ${FAST_PATH.opcode} #${opcodes.CALL}) (then (local.set $pc (i32.load %pc)) (br $call)))`;
  body.unshift(...assemble(text, locals, { call }));
}

export function tuneLua(module) {
  const { functions, fuel } = module;
  const fn = functions[INTERPRETER.function];
  const dispatch = loopsIn(fn.body)[INTERPRETER.loop];
  const locals = { ...INTERPRETER.locals, ...addLocals(fn, ADDED_LOCALS) };
  const catchUp = `(local.set $afterPc (i32.add %pc #${INSTRUCTION_SIZE}))
    (local.set $upvalues (i32.add %closure #${Closure.firstUpvalue}))`;
  // The stack of a timeout or a sample needs the place, which the stock code saves only before an instruction that can fail.
  const savePlace = store('%callInfo', CallInfo.savedPc, '%afterPc');
  const text = `(if (i32.eqz %trap) (then
    (block $stock ${fastPath(FAST_PATH, fuel)} ${catchUp} (br $dispatch))
    (global.set ${fuel} %fuel) ${catchUp} ${savePlace})) ${MARK}`;
  testFirst(dispatch, locals);
  widenMemcmp(functions[Tuned.memcmp]);
  dispatch.body.unshift(...assemble(text, locals, { dispatch }));
  dispatch.shows = locals.pc;
  markFastPath(dispatch.body);
  return {
    isInlined: (index) => Tuned.inlined.includes(index),
    chargedFirst: Tuned.hubs,
    afterCharging: addWatchedInterpreter(module),
  };
}
