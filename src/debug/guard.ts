// Lets the debugger run code in a stopped guest, at no cost to the plugin.
import type { Debuggee, DebugListener } from '../contract/debug.js';
import { PluginError } from '../contract/errors.js';
import type { Call } from '../contract/manager.js';
import type { Guest } from '../sandbox/index.js';

const EVALUATION_MS = 1000;

function evaluationCall(): Call {
  const deadline = performance.now() + EVALUATION_MS;
  const checkTime = (): void => {
    if (performance.now() <= deadline) return;
    const message = `the evaluation took more than ${EVALUATION_MS} ms, and was undone. Look for an endless loop.`;
    throw new PluginError('TIMEOUT', message);
  };
  return { deadline, signal: undefined, signature: {}, canWait: false, checkTime, wait() {} };
}

/**
 * Wraps an engine's `Debuggee`. Its code runs with a deadline of its own and without fuel. What that code does to the
 * guest is undone when the stop ends, unless the client has evaluated something.
 */
export function guardDebuggee(guest: Guest, engine: Debuggee, listener: DebugListener): Debuggee {
  let undoStop: (() => void) | undefined;
  let isChanged = false;

  function run<T>(work: () => T, mayChange: boolean): T {
    const undo = engine.capture?.();
    const { fuelTank, sampler, debugListener } = guest;
    const giveFuelBack = guest.setFuelAside();
    undoStop ??= undo;
    guest.fuelTank = guest.sampler = guest.debugListener = undefined;
    try {
      return guest.run(evaluationCall(), work);
    } finally {
      if (guest.fault && undo) {
        guest.fault = undefined;
        undo();
      } else isChanged ||= mayChange;
      giveFuelBack();
      Object.assign(guest, { fuelTank, sampler, debugListener });
    }
  }

  return {
    setTraps(traps) {
      guest.debugListener = traps && listener;
      engine.setTraps(traps);
    },
    frames: (most) => engine.frames(most),
    isWaiting: (id) => engine.isWaiting(id),
    scopes: (frame) => run(() => engine.scopes(frame), false),
    members: (reference) => run(() => engine.members(reference), false),
    evaluate: (frame, code) => run(() => engine.evaluate(frame, code), true),
    setMember: (frame, reference, name, code) => run(() => engine.setMember(frame, reference, name, code), true),
    release() {
      try {
        if (isChanged || !engine.capture) run(() => engine.release(), false);
        else undoStop?.();
      } finally {
        undoStop = undefined;
        isChanged = false;
      }
    },
  };
}
