// A fast path is a second loop of dispatch, put at the top of an interpreter's own. It runs the usual cases of the common
// instructions and calls nothing, so V8 keeps its variables in registers, the fuel among them.
import { Op } from '../../build/src/sandbox/metering/instructions.js';
import { flatten, loopsIn } from './tree.mjs';

/** Exempts the fast path, the first loop in `nodes`, from metering. It counts its own turns, and its inner loops are bounded. */
export function markFastPath(nodes) {
  for (const loop of loopsIn(loopsIn(nodes).slice(0, 1))) loop.paysItself = true;
}

/** Makes the stock code unreachable for the instructions that the fast path always handles, so that V8 does not compile it. */
export function dropUnreached(dispatch, instructions, firstOpcode) {
  const { targets } = flatten(dispatch.body).find(({ op }) => op === Op.brTable);
  for (const [opcode, text] of instructions)
    if (!text.includes('$stock')) targets[opcode - firstOpcode] = targets.at(-1);
}

/**
 * `instructions` is the text for each opcode, and `opcode` the text that reads the next. What has no text goes to
 * `$stock`. Whoever leaves the fast path must write the local `fuel` back; it ends by itself when there is none left. The outer
 * loop then charges for the next turn. So each turn costs one unit, whether or not the fuel runs out in between.
 *
 * All turns share one indirect jump, which a processor predicts badly. So each line of `sequence` names an
 * instruction and then those that often follow it, which it tests for and goes straight on to. They have to be on
 * a later line or on none, which bounds a turn.
 *
 * With `replacedOpcode`, the opcode 0 is a debugger's trap, and that text gives the opcode to run in its place.
 */
export function fastPath({ instructions, opcode, opcodes, sequence, replacedOpcode }, fuel) {
  const listed = sequence.map((line) =>
    line.split(/:? /).map((name) => opcodes[name] ?? opcodes[name.replace(/\d$/, 0)] + Number(name.at(-1))),
  );
  const lines = [
    ...listed,
    ...[...instructions.keys()].filter((each) => !listed.some(([first]) => first === each)).map((each) => [each]),
  ];
  const label = (wanted, from = 0) => {
    const at = lines.findIndex(([first], index) => index >= from && first === wanted);
    if (at < 0 && from > 0) throw new Error(`"${sequence[from - 1]}" names an instruction that cannot follow it.`);
    return at < 0 ? '$stock' : `$line${at}`;
  };
  const table = Array.from({ length: Math.max(...instructions.keys()) + 2 }, (_, each) => label(each));
  const dispatch = replacedOpcode
    ? `block $trap (br_table $trap ${table.slice(1).join(' ')} ${opcode}) end ${replacedOpcode} br_table ${table.join(' ')}`
    : `(br_table ${table.join(' ')} ${opcode})`;
  const handlers = lines.reduce(
    (inner, [own, ...next], at) => `block $line${at} ${inner} end ${instructions.get(own)}
      ${next.map((each) => `(br_if ${label(each, at + 1)} (i32.eq ${opcode} #${each}))`).join(' ')} (br $fastPath)`,
    dispatch,
  );
  return `(local.set $fuel (i32.add (global.get ${fuel}) #1))
    (block $spent
      (loop $fastPath
        (br_if $spent (i32.lt_s (local.tee $fuel (i32.sub %fuel #1)) #0))
        ${handlers}))
    (global.set ${fuel} #0)`;
}
