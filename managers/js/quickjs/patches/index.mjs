// Each patch mends one fault of the pinned QuickJS, and none needs another. ../README.md lists them.
import { Patcher } from '../../../../scripts/tuning/patcher.mjs';
import { asyncAsName } from './compiler/async-as-name.mjs';
import { continueInForLet } from './compiler/continue-in-for-let.mjs';
import { forAwaitClosing } from './compiler/for-await-closing.mjs';
import { freshBlockVariables } from './compiler/fresh-block-variables.mjs';
import { nestedNew } from './compiler/nested-new.mjs';
import { radixLiteralMembers } from './compiler/radix-literal-members.mjs';
import { sourcePlaces } from './compiler/source-places.mjs';
import { stackedLabels } from './compiler/stacked-labels.mjs';
import { yieldInForOf } from './compiler/yield-in-for-of.mjs';
import { FUNCTIONS } from './functions.mjs';
import { dateSpaces } from './library/date-spaces.mjs';
import { iteratorHelperEndings } from './library/iterator-helper-endings.mjs';
import { iteratorMapLeak } from './library/iterator-map-leak.mjs';
import { localTimeOffsets } from './library/local-time-offsets.mjs';
import { newArrayItems } from './library/new-array-items.mjs';
import { regexpEscape } from './library/regexp-escape.mjs';
import { typedArrayConstructor } from './library/typed-array-constructor.mjs';
import { typedArraySort } from './library/typed-array-sort.mjs';
import { typedArrayWith } from './library/typed-array-with.mjs';
import { allocationSizes } from './runtime/allocation-sizes.mjs';
import { asyncGeneratorQueue } from './runtime/async-generator-queue.mjs';
import { bigintFloatComparison } from './runtime/bigint-float-comparison.mjs';
import { callStamps } from './runtime/call-stamps.mjs';
import { calleeNames } from './runtime/callee-names.mjs';
import { debuggerHooks } from './runtime/debugger-hooks.mjs';
import { shortBacktraces } from './runtime/short-backtraces.mjs';

const PATCHES = [
  asyncAsName,
  continueInForLet,
  forAwaitClosing,
  freshBlockVariables,
  nestedNew,
  radixLiteralMembers,
  sourcePlaces,
  stackedLabels,
  yieldInForOf,
  dateSpaces,
  iteratorHelperEndings,
  iteratorMapLeak,
  localTimeOffsets,
  newArrayItems,
  regexpEscape,
  typedArrayConstructor,
  typedArraySort,
  typedArrayWith,
  allocationSizes,
  asyncGeneratorQueue,
  bigintFloatComparison,
  callStamps,
  calleeNames,
  shortBacktraces,
  debuggerHooks,
];

export function patchQuickJs(module) {
  for (const patch of PATCHES) {
    try {
      patch(new Patcher(module, FUNCTIONS));
    } catch (cause) {
      throw new Error(`The patch ${patch.name} does not fit QuickJS. Drop it, or fit it to the new code.`, { cause });
    }
  }
}
