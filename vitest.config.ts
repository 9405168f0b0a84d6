import { defineConfig } from 'vitest/config';

// Tests import the built package by its name, and Node runs it untransformed, as it does for users.
export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    server: { deps: { external: [/\/dist\//] } },
    testTimeout: 60_000,
  },
});
