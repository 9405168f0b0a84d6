// What the metering pass and a running sandbox agree on. The pass itself loads only for a WebAssembly plugin.

/** What a metered module imports and exports beyond the original. */
export const ADDED = {
  module: 'plugbay',
  memory: 'memory',
  host: 'plugbay:host',
  table: 'plugbay:table',
  start: 'plugbay:start',
  stack: 'plugbay:stack',
  global: 'plugbay:global:',
  swapFuel: 'plugbay:swap-fuel',
  instruction: 'plugbay:instruction',
} as const;

/** The slots of the appended table, through which the host is asked. */
export const HostSlot = { giveFuel: 0, growMemory: 1 } as const;
