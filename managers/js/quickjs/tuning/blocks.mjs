// QuickJS frees most small blocks soon after it has made them. A few of each size are kept for the next request,
// which spares the C library's allocator from joining and splitting them. A kept block holds the one that was kept
// before it, and its own place in that list.
import { Allocator, SpareBlocks } from '../../../../build/managers/js/quickjs/binary.js';
import { Op } from '../../../../build/src/sandbox/metering/instructions.js';
import { advance, set, store, word } from '../../../../scripts/tuning/text.mjs';
import { addLocals, assemble, rewrite } from '../../../../scripts/tuning/tree.mjs';

const MAX_KEPT = 16;
/** Kept blocks could split the room that a large one needs, so they are freed before a request of this size. */
const LARGE = 8192;
/** A block's size is a multiple of 8, and at least 16. It includes the word before the block, which holds that size. */
const STEP = 8;
const LEAST = 16;
const HEADER = 4;
/** The lists are words, one for each size below this. */
const SIZE_LIMIT = (SpareBlocks.bytes / 4) * STEP;

const listFor = (size) => `(i32.mul (i32.div_u ${size} #${STEP}) #4)`;
const FIRST = `(local.tee $block ${word('%list', SpareBlocks.at)})`;
const TAKE = store('%list', SpareBlocks.at, '(i32.load %block)');

export function keepSpareBlocks(module) {
  const add = (parameters, result, text) => {
    const index = module.addFunction(parameters.length, result);
    const fn = module.functions[index];
    const locals = {
      ...addLocals(fn, { i32: 'list block place' }),
      ...Object.fromEntries(parameters.map((name, at) => [name, at])),
    };
    fn.body = assemble(text, locals);
    return index;
  };
  const freeKept = add(
    [],
    undefined,
    `(loop $lists
    (if ${FIRST} (then ${TAKE} (call ${Allocator.free} %block) (br $lists)))
    ${advance('list', 4)} (br_if $lists (i32.lt_u %list #${SpareBlocks.bytes})))`,
  );
  const makeRoom = `(if (i32.ge_u %size #${LARGE}) (then (call ${freeKept})))`;
  const replacements = {
    [Allocator.malloc]: add(
      ['size'],
      'i32',
      `
      (if (i32.lt_u %size #${SIZE_LIMIT - HEADER - STEP}) (then
        ${set('list', listFor(`(select #${LEAST} (i32.add %size #${HEADER + STEP - 1}) (i32.lt_u %size #${LEAST - HEADER}))`))}
        (if ${FIRST} (then ${TAKE} (return %block)))))
      ${makeRoom} (call ${Allocator.malloc} %size)`,
    ),
    [Allocator.realloc]: add(['old', 'size'], 'i32', `${makeRoom} (call ${Allocator.realloc} %old %size)`),
    [Allocator.free]: add(
      ['old'],
      undefined,
      `
      (if (i32.lt_u (local.tee $list ${listFor(`(i32.load (i32.sub %old #${HEADER}))`)}) #${SpareBlocks.bytes}) (then
        (if ${FIRST} (then ${set('place', `(i32.add ${word('%block', 4)} #1)`)}))
        (if (i32.lt_u %place #${MAX_KEPT}) (then
          (i32.store %old %block) ${store('%old', 4, '%place')} ${store('%list', SpareBlocks.at, '%old')} (return)))))
      (call ${Allocator.free} %old)`,
    ),
  };
  const redirect = ({ op, index }) => op === Op.call && index in replacements && [{ op, index: replacements[index] }];
  for (const caller of [Allocator.jsMalloc, Allocator.jsFree, Allocator.jsRealloc])
    rewrite(module.functions[caller], redirect);
  return Object.values(replacements);
}
