// Makes an engine pay a unit of fuel wherever its code can come round again: at each branch back to the start of a
// loop, and on entering at least one function of every circle of calls. What runs between two payments is then bounded
// by the size of the binary, whatever its memory holds, hand-made bytecode included.
import { Op } from '../../build/src/sandbox/metering/instructions.js';
import { addLocal, assemble, block, branch, copy, flatten, rewrite, typeOfCall } from './tree.mjs';

/** The first turn of a loop of at most so many instructions is written out before it. Most lookups end in it. */
const MAX_PEELED = 60;
/** But not in a function of more instructions than this, which is slow enough to compile. */
const MAX_GROWN = 5000;
const UNREACHABLE = { op: Op.unreachable, bytes: [Op.unreachable] };

/**
 * A loop's node may have two marks. `paysItself` is for added code that is bounded, or counts its own turns.
 * `shows` is the local with an interpreter's next instruction, which the host can read while that loop asks for fuel.
 */
export function chargeLoops({ functions }, { fuel, refuel, instruction }) {
  // Local 0 stands for a spare one.
  const spend = (from) =>
    assemble(`(global.set ${fuel} (local.tee $left (i32.sub ${from} #1))) (i32.ge_s %left #0)`, { left: 0 });
  const fromGlobal = spend(`(global.get ${fuel})`);
  const fromLocal = spend('%left');
  const load = assemble(`(local.set $left (global.get ${fuel}))`, { left: 0 });
  const refill = ({ shows }) =>
    shows === undefined
      ? [{ op: Op.call, index: refuel }]
      : assemble(`(global.set ${instruction} %pc) (call ${refuel}) (global.set ${instruction} #0)`, { pc: shows });

  functions.forEach((fn) => {
    let spare;
    const mayGrow = flatten(fn.body).length < MAX_GROWN;
    const using = (nodes) => nodes.map((node) => (node.index === 0 ? { op: node.op, index: spare } : node));
    rewrite(fn, (loop) => {
      if (loop.op !== Op.loop || loop.paysItself) return undefined;
      spare ??= addLocal(fn, 'i32');
      const done = block([], loop.type);
      /** A copy of the loop's body, in which a branch back to the start goes to the copy's end instead. */
      const turn = () => {
        const again = block();
        again.body = [...copy(loop.body, new Map([[loop, again]])), branch(done)];
        return again;
      };
      const inside = flatten(loop.body);
      const outer = block([], Op.empty, Op.loop);
      if (inside.some(({ op }) => op === Op.call || op === Op.callIndirect || op === Op.loop)) {
        outer.body = [turn(), ...using(fromGlobal), branch(outer, Op.brIf), ...refill(loop), branch(outer)];
      } else {
        // A call inside a loop, however rare, makes V8 keep the loop's variables in memory. So the call that refuels is outside this loop.
        const inner = block([], Op.empty, Op.loop);
        inner.body = [turn(), ...using(fromLocal), branch(inner, Op.brIf)];
        outer.body = [...using(load), inner, ...refill(loop), branch(outer)];
        if (mayGrow && inside.length <= MAX_PEELED) done.body.push(turn());
      }
      done.body.push(outer, UNREACHABLE);
      return [done];
    });
  });
}

/**
 * Lets the functions into the graph of calls one by one, and charges for each that would close a circle instead. Most
 * circles lead through the raising of an error, so the functions in `chargedFirst`, which do that, come last.
 */
export function chargeRecursion(module, { fuel, refuel }, chargedFirst) {
  const charge = assemble(`(global.set ${fuel} (i32.sub (global.get ${fuel}) #1))
    (if (i32.lt_s (global.get ${fuel}) #0) (then (call ${refuel})))`);
  const callees = callGraph(module);
  const free = new Set([...callees.keys()].filter((node) => !node.body));
  const closesCircle = (fn) => {
    const reached = new Set(callees.get(fn));
    for (const node of reached) if (free.has(node)) for (const callee of callees.get(node)) reached.add(callee);
    return reached.has(fn);
  };
  const last = chargedFirst.map((index) => module.functions[index]);
  for (const fn of [...module.functions.flat().filter((each) => !last.includes(each)), ...last]) {
    if (closesCircle(fn)) fn.body.unshift(...charge);
    else free.add(fn);
  }
}

/** Gives what each function calls. A call through the table goes by way of its signature, to all there that have it. */
function callGraph({ functions, inTable, types }) {
  const callees = new Map(
    [...functions.flat(), ...types.map((type) => JSON.stringify(type))].map((node) => [node, new Set()]),
  );
  for (const fn of inTable.flatMap((index) => functions[index] ?? []))
    callees.get(JSON.stringify(fn.signature)).add(fn);
  for (const fn of functions.flat()) {
    for (const { op, index, bytes } of flatten(fn.body)) {
      if (op === Op.call && functions[index]) callees.get(fn).add(functions[index]);
      if (op === Op.callIndirect) callees.get(fn).add(JSON.stringify(types[typeOfCall({ bytes })]));
    }
  }
  return callees;
}
