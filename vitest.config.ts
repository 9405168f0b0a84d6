import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';
import { SlowFirstSequencer } from './test/support/sequencer.js';

// Tests import the built package by its name, and Node runs it untransformed, as it does for users.
export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    server: { deps: { external: [/\/dist\//] } },
    tags: [{ name: 'system', description: 'Needs system packages, or packs and installs the package.' }],
    // Files share a process, and so its compiled engines.
    isolate: false,
    // Many tests wait, so one process more than there are cores keeps them all busy.
    maxWorkers: availableParallelism() + 1,
    sequence: { sequencer: SlowFirstSequencer },
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 30_000, interval: 10 } },
  },
});
