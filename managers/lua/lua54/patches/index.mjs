// Applies every patch to the stock Lua binary. ../README.md lists them, and says how to drop one.
import loadWabt from 'wabt';
import { allWeakMetatable } from './all-weak-metatable.mjs';
import { callLines } from './call-lines.mjs';
import { closeWithoutHandler } from './close-without-handler.mjs';
import { collectOnLoad } from './collect-on-load.mjs';
import { comparisonAsIndex } from './comparison-as-index.mjs';
import { concatOverflow } from './concat-overflow.mjs';
import { divisionByZero } from './division-by-zero.mjs';
import { LuaEditor } from './editor.mjs';
import { errorsReturn } from './errors-return.mjs';
import { gmatchDepth } from './gmatch-depth.mjs';
import { largeCollectorStep } from './large-collector-step.mjs';
import { lessEqualFromLess } from './less-equal-from-less.mjs';
import { namesInErrors } from './names-in-errors.mjs';
import { tableBarrier } from './table-barrier.mjs';
import { waitsThroughCoroutines } from './waits-through-coroutines.mjs';
import { weakNewindex } from './weak-newindex.mjs';

const PATCHES = [
  // Faults of the binary's version of Lua.
  allWeakMetatable,
  callLines,
  closeWithoutHandler,
  collectOnLoad,
  comparisonAsIndex,
  concatOverflow,
  divisionByZero,
  gmatchDepth,
  largeCollectorStep,
  lessEqualFromLess,
  namesInErrors,
  weakNewindex,
  // What plugbay needs of any version. `errorsReturn` comes last, because it rewrites the calls that the others add.
  tableBarrier,
  waitsThroughCoroutines,
  errorsReturn,
];

export async function patchLua(binary) {
  const lua = new LuaEditor(await loadWabt(), binary);
  for (const patch of PATCHES) {
    try {
      patch(lua);
    } catch (cause) {
      throw new Error(`The patch ${patch.name} does not fit the Lua binary. ${cause.message}`, { cause });
    }
  }
  return lua.toBinary();
}
