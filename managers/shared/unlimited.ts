import type { Call } from '../../src/index.js';

/** The call for work that is plugbay's own, such as setting up an engine. */
export const UNLIMITED: Call = {
  deadline: Infinity,
  signal: undefined,
  signature: {},
  canWait: false,
  checkTime() {},
  wait() {
    throw new Error('Setting up an engine cannot wait');
  },
};
