// The copy of the interpreter that runs while a debugger is attached. It tells the host of the lines of each function
// that has a breakpoint. It is made after the fuel has been put in, and sets no hook, so a plugin cannot tell the two apart.
import {
  CallInfo,
  Closure,
  INSTRUCTION_SIZE,
  INTERPRETER,
  Proto,
  Slot,
  Watch,
} from '../../../../build/managers/lua/lua54/binary.js';
import { byte, set, word } from '../../../../scripts/tuning/text.mjs';
import { addLocals, assemble, copy, flatten, rewrite } from '../../../../scripts/tuning/tree.mjs';

const NOP = 0x01;
const CALL_INDIRECT = 0x11;
/** Marks a place at which an instruction is about to run. The last mark must be that of the stock code. */
export const MARK = '(nop)';

const isMark = ({ op }) => op === NOP;
const HOST = `(i32.load #${Watch.hostWord})`;
const FIRST_LINE = word('%proto', Proto.firstLine);
const LAST_LINE = word('%proto', Proto.lastLine);
const ENTRY = `(select ${FIRST_LINE} #${Watch.lineCount - 1} (i32.lt_u ${FIRST_LINE} #${Watch.lineCount}))`;
/** A main chunk has no last line. An entry of 0 wraps round, and so is past every line. */
const IS_WATCHED = `${set('proto', word('%closure', Closure.function))}
  (i32.lt_u (i32.sub ${word(`(i32.shl ${ENTRY} #2)`, Watch.lines)} #1) (select ${LAST_LINE} #-1 ${LAST_LINE}))`;
const INDEX = `(i32.div_u (i32.sub %pc ${word('%proto', Proto.code)}) #${INSTRUCTION_SIZE})`;
const BEFORE = `(i32.sub %pc #${INSTRUCTION_SIZE})`;
const MAY_BEGIN_LINE = `(i32.or (i32.or (i32.ne %previous ${BEFORE}) (i32.le_u ${INDEX} #1))
  ${byte(`(i32.add ${word('%proto', Proto.lineSteps)} ${INDEX})`, 0)})`;
/** The mark in here stands for the call of the host. Code that the debugger runs may move the stack. */
const REPORT = `${set('previous', `(select %seenPc ${BEFORE} (i32.eq %seenCall %callInfo))`)}
  ${set('seenPc', '%pc')} ${set('seenCall', '%callInfo')}
  (if ${MAY_BEGIN_LINE} (then
    (i32.store #${Watch.previousWord} %previous) %L %pc ${HOST} ${MARK}
    ${set('base', `(i32.add ${word('%callInfo', CallInfo.func)} #${Slot.size})`)}))`;
const IN_FAST_PATH = `${IS_WATCHED} (if (then ${REPORT}))`;
/** The fast path may have reported the instruction before it gave up. */
const IN_STOCK_CODE = `(if (i32.or (i32.ne %pc %seenPc) (i32.ne %callInfo %seenCall)) (then ${IN_FAST_PATH}))`;

/** Declares the copy, and gives the function that fills it once the interpreter is complete. */
export function addWatchedInterpreter(module) {
  const fn = module.functions[INTERPRETER.function];
  const index = module.addFunction(fn.parameters);
  return () => {
    const twin = module.functions[index];
    twin.locals = [...fn.locals];
    twin.body = copy(fn.body, new Map([[fn, twin]]));
    const locals = { ...INTERPRETER.locals, ...addLocals(twin, { i32: 'proto previous seenPc seenCall' }) };
    const callHost = { op: CALL_INDIRECT, bytes: Uint8Array.of(CALL_INDIRECT, INTERPRETER.type, 0) };
    const [inFastPath, inStockCode] = [IN_FAST_PATH, IN_STOCK_CODE].map((text) => {
      const check = { body: assemble(text, locals) };
      rewrite(check, (node) => isMark(node) && [callHost]);
      return check.body;
    });
    const last = flatten(twin.body).findLast(isMark);
    rewrite(twin, (node) => isMark(node) && copy(node === last ? inStockCode : inFastPath));
    rewrite(fn, (node) => isMark(node) && []);
    fn.body.unshift(...assemble(`(if ${HOST} (then (call ${index} %L %pc) (return)))`, locals));
  };
}
