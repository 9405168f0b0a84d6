// Rewrites an engine's binary to run faster under V8, and to count its work. No function's index moves.
import { meter } from '../../build/src/sandbox/metering/meter.js';
import { chargeLoops, chargeRecursion } from './fuel.mjs';
import { addShortCopies, inlineCalls, unfoldSwitches } from './passes.mjs';
import { encode, Module } from './tree.mjs';

/**
 * `patch` mends the engine's faults, before anything else changes its code. `tune` makes the changes for speed that are
 * special to the engine, and says what to inline and where to charge for recursion. Its `afterCharging` adds code that uses no fuel.
 */
export function tuneAndMeter(binary, { initialPages, exports, bodies, patch, tune }) {
  const module = new Module(binary, bodies);
  patch?.(module);
  addShortCopies(module);
  const { isInlined, chargedFirst, afterCharging } = tune(module);
  module.functions.forEach(unfoldSwitches);
  inlineCalls(module, isInlined);
  const charged = (indices) => {
    if (indices.fuel !== module.fuel) throw new Error('Metering has moved the fuel. Change Module.fuel to match.');
    chargeLoops(module, indices);
    chargeRecursion(module, indices, chargedFirst);
    afterCharging?.();
    return module.functions.flat().map(encode);
  };
  return meter(module.outline(), { initialPages, exports, bodies: charged }).bytes;
}
