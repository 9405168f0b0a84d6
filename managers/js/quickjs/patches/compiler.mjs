// Mends three faults of QuickJS's compiler. Local 0 of both functions is the parser's state.
import { Compiler } from '../../../../build/managers/js/quickjs/binary.js';
import { Op } from '../../../../build/src/sandbox/metering/instructions.js';
import { edit } from '../../../../scripts/tuning/edit-body.mjs';

const LOAD_BYTE = 0x2d;
const STORE_BYTE = 0x3a;
const I32_OR = 0x72;
const get = (local) => [Op.localGet, local];
const PLACE = [...get(0), ...get(0), Op.i32Load, 2, Compiler.tokenPlace, Op.call, Compiler.emitPlace];

/** As built, a pattern has no place, so a destructuring that fails is reported at an earlier line. */
function placePatterns(binary) {
  const { index, patternStart } = Compiler.pattern;
  const started = [Op.localSet, patternStart];
  return edit(binary, index, started, [...started, ...PLACE]);
}

/** As built, most statements have no place, so a timeout in `while (true) {}` is reported at an earlier line. */
function placeStatements() {
  const started = [Op.localSet, Compiler.statement.context];
  return [started, [...started, ...PLACE]];
}

/**
 * As built, a loop counts as having an iterator while the expression after `of` is compiled. A `yield` there would close
 * an iterator that is not on the stack yet, and the function is refused with "stack underflow".
 */
function openIteratorsLater() {
  const { frame, loopFlags, isForOf, outerScope } = Compiler.statement;
  const markLoop = (...bit) => [
    ...[...get(frame), ...get(frame), LOAD_BYTE, 0, loopFlags],
    ...[...bit, I32_OR, STORE_BYTE, 0, loopFlags],
  ];
  const { closeScopes } = Compiler;
  const afterExpression = [
    ...[...get(outerScope), Op.call, (closeScopes & 0x7f) | 0x80, closeScopes >> 7],
    // The opcode that starts the loop is chosen next.
    ...[...get(0), Op.i32Load, 2, Compiler.currentFunction, Op.i32Const],
  ];
  const marked = afterExpression.toSpliced(5, 0, ...markLoop(...get(isForOf), Op.i32Eqz, Op.i32Eqz));
  return [markLoop(Op.i32Const, 1), [], afterExpression, marked];
}

export const compilerBodies = (binary) => [
  placePatterns(binary),
  edit(binary, Compiler.statement.index, ...placeStatements(), ...openIteratorsLater()),
];
