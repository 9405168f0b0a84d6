// The debugger's traps. A trap is the opcode 0, which no compiler emits, so code without traps runs as it would.
// The stock code asks the host, which gives the opcode that the trap has replaced. The next turn then runs that opcode.
import { Trap } from '../../../../build/managers/js/quickjs/binary.js';
import { assemble, flatten } from '../../../../scripts/tuning/tree.mjs';
import { FUNCTIONS } from '../patches/functions.mjs';

const LOAD_BYTE = 0x2d;
const RUNNING = `(i32.load #${Trap.runningWord})`;

/** For the fast path: gives the opcode to run in a trap's place, or 0 if the host has not been asked yet. */
export const REPLACED_OPCODE = `(i32.store #${Trap.runningWord} (i32.load #${Trap.nextWord}))
  (i32.store #${Trap.nextWord} #0) ${RUNNING}`;

/** Changes the stock dispatch, whose first load of a byte is that of the opcode. `nextTurn` leaves it with `pc` unchanged. */
export function answerTraps(fn, locals, nextTurn) {
  const load = flatten(fn.body).find(({ op }) => op === LOAD_BYTE);
  const { body } = flatten([fn]).find((each) => each.body?.includes(load));
  const ask = `(call ${FUNCTIONS.qts_host_call_function} %context #0 #0 %pc #${Trap.reachedId})`;
  body.splice(body.indexOf(load), 1, ...assemble('(drop) %opcode', locals));
  fn.body.unshift(
    ...assemble(
      `(if (i32.eqz (local.tee $opcode (i32.load8_u %pc))) (then
        (if (i32.eqz (local.tee $opcode ${RUNNING})) (then (i32.store #${Trap.nextWord} ${ask}) ${nextTurn}))))`,
      locals,
    ),
  );
}
