// Changes that suit any code which was compiled for size and is run by V8. None of them alters what the code does.
import { Op } from '../../build/src/sandbox/metering/instructions.js';
import { advance, word } from './text.mjs';
import { addLocal, addLocals, assemble, block, branch, copy, flatten, isLocal, rewrite, typeOfCall } from './tree.mjs';

const MAX_COMPARISONS = 4;
const BULK = 0xfc;
const COPY = 10;
const FILL = 11;
const I32_EQ = 0x46;
const I32 = 0x7f;
const ZERO = { 127: [0x41, 0], 126: [0x42, 0], 125: [0x43, 0, 0, 0, 0], 124: [0x44, 0, 0, 0, 0, 0, 0, 0, 0] };

/** V8 leaves WebAssembly for every `memory.copy` and `memory.fill`, which costs more than moving 32 bytes does. */
export function addShortCopies(module) {
  const at = (base, offset) =>
    offset < 0 ? `(i32.add %${base} (i32.add %count #${offset}))` : `(i32.add %${base} #${offset})`;
  // Each size is covered by words from both ends, which may overlap. All are read before any is written.
  const bySize = (move) =>
    [
      [16, '', [0, 8, -16, -8]],
      [8, '', [0, -8]],
      [4, '32', [0, -4]],
      [2, '16', [0, -2]],
      [1, '8', [0]],
    ]
      .map(([least, bits, offsets]) => `(if (i32.ge_u %count #${least}) (then ${move(bits, offsets)} (return)))`)
      .join(' ');
  const stores = (bits, offsets, word) =>
    offsets.map((offset, n) => `(i64.store${bits} ${at('to', offset)} %${word(n)})`).join(' ');
  const loads = (bits, offsets) =>
    offsets
      .map((offset, n) => `(local.set $word${n} (i64.load${bits && `${bits}_u`} ${at('from', offset)}))`)
      .join(' ');
  const ifLong = (op) => `(if (i32.gt_u %count #32) (then (memory.${op} %to %from %count) (return)))`;
  const stock = module.functions.flat();
  const add = (text) => {
    const index = module.addFunction(3);
    const fn = module.functions[index];
    fn.body = assemble(text, { to: 0, from: 1, count: 2, ...addLocals(fn, { i64: 'word0 word1 word2 word3' }) });
    return index;
  };
  const indices = {
    [COPY]: add(
      `${ifLong('copy')} ${bySize((bits, offsets) => loads(bits, offsets) + stores(bits, offsets, (n) => `word${n}`))}`,
    ),
    [FILL]: add(`${ifLong('fill')}
      (local.set $word0 (i64.mul (i64.extend_i32_u (i32.and %from #255)) (i64.const 0x0101010101010101)))
      ${bySize((bits, offsets) => stores(bits, offsets, () => 'word0'))}`),
  };
  for (const fn of stock)
    rewrite(fn, ({ op, bytes }) => op === BULK && bytes[1] in indices && [{ op: Op.call, index: indices[bytes[1]] }]);
}

/** The C library's `memcmp` compares a byte at a time. This one takes 8, and gives the same result. */
export function widenMemcmp(fn) {
  const locals = { left: 0, right: 1, count: 2, ...addLocals(fn, { i32: 'difference' }) };
  const step = (size) => `${advance('left', size)} ${advance('right', size)} ${advance('count', -size)}`;
  fn.body = assemble(
    `(loop $words (if (i32.ge_u %count #8) (then
      (if (i64.eq (i64.load %left) (i64.load %right)) (then ${step(8)} (br $words))))))
    (loop $bytes (if %count (then
      (if (local.tee $difference (i32.sub (i32.load8_u %left) (i32.load8_u %right))) (then (return %difference)))
      ${step(1)} (br $bytes))))
    #0`,
    locals,
  );
}

/** Where a pointer is read at `offset` and called with the signature of `callee`, first tests whether it is that one. */
export function guessCallee({ functions, types, inTable }, offset, callee) {
  const signature = JSON.stringify(functions[callee].signature);
  // Pointers start at 1.
  const load = assemble(word('', offset))[0];
  const test = assemble(`#${inTable.indexOf(callee) + 1} i32.eq`);
  for (const fn of functions.flat()) {
    const spares = {};
    let previous;
    rewrite(fn, (node) => {
      const isGuessed =
        node.op === Op.callIndirect &&
        String(previous?.bytes) === String(load.bytes) &&
        JSON.stringify(types[typeOfCall(node)]) === signature;
      previous = node;
      if (!isGuessed) return undefined;
      const { locals, parameters, type } = functions[callee];
      const operands = [...locals.slice(0, parameters), I32].map((each, at) => {
        spares[at] ??= addLocal(fn, each);
        return spares[at];
      });
      const gets = operands.map((index) => ({ op: Op.localGet, index }));
      const choice = {
        ...block([...gets.slice(0, -1), { op: Op.call, index: callee }], type, Op.if),
        otherwise: [...gets, node],
      };
      return [...operands.map((index) => ({ op: Op.localSet, index })).reverse(), gets.at(-1), ...test, choice];
    });
  }
}

/** A `br_table` is an indirect jump, which is predicted worse than the few comparisons that it often stands for. */
export function unfoldSwitches(fn) {
  let index;
  const constant = (value) => ({ op: Op.i32Const, bytes: [Op.i32Const, (value & 0x7f) | 0x80, value >> 7] });
  const plain = (op) => ({ op, bytes: [op] });
  rewrite(fn, ({ op, targets }) => {
    if (op !== Op.brTable) return undefined;
    const runs = [];
    targets.forEach((target, at) => {
      if (target === targets.at(-1)) return;
      if (target === targets[at - 1]) runs.at(-1).length++;
      else runs.push({ target, start: at, length: 1 });
    });
    if (runs.length > MAX_COMPARISONS) return undefined;
    index ??= addLocal(fn, I32);
    const tests = runs.flatMap(({ target, start, length }) => [
      { op: Op.localGet, index },
      constant(start),
      ...(length === 1 ? [plain(I32_EQ)] : [plain(Op.i32Sub), constant(length), plain(Op.i32LtU)]),
      branch(target, Op.brIf),
    ]);
    return [{ op: Op.localSet, index }, ...tests, branch(targets.at(-1))];
  });
}

/** `isWanted` is given a callee's index and its count of instructions. */
export function inlineCalls({ functions }, isWanted) {
  const sizes = new Map();
  const visit = (caller) => {
    if (sizes.has(caller)) return;
    // Until it is done, which keeps recursion from being inlined.
    sizes.set(caller, Infinity);
    // One inlined call ends before the next begins, so they share their locals.
    const shared = {};
    rewrite(caller, ({ op, index }) => {
      const callee = op === Op.call && functions[index];
      if (!callee) return undefined;
      visit(callee);
      if (sizes.get(callee) === Infinity || !isWanted(index, sizes.get(callee))) return undefined;
      const taken = {};
      const locals = callee.locals.map((type) => {
        taken[type] = (taken[type] ?? 0) + 1;
        shared[[type, taken[type]]] ??= addLocal(caller, type);
        return shared[[type, taken[type]]];
      });
      return inlined(callee, locals);
    });
    sizes.set(caller, flatten(caller.body).length);
  };
  functions.forEach(visit);
}

function inlined(callee, locals) {
  const inner = block([], callee.type);
  inner.body = copy(callee.body, new Map([[callee, inner]]));
  rewrite(inner, (node) => {
    if (node.op === Op.return) return [branch(inner)];
    return isLocal(node) && [{ op: node.op, index: locals[node.index] }];
  });
  const starts = locals.map((index, at) => {
    const zero = ZERO[callee.locals[at]];
    return [...(at < callee.parameters ? [] : [{ op: zero[0], bytes: zero }]), { op: Op.localSet, index }];
  });
  return [...starts.reverse().flat(), inner];
}
