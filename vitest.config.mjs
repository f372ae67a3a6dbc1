import { defineConfig } from 'vitest/config';

const common = { testTimeout: 180_000, hookTimeout: 120_000, maxConcurrency: 3 };

export default defineConfig({
  test: {
    // The suites drive real servers under load, and more at once would starve them on a small machine.
    maxWorkers: 2,
    globalSetup: 'test/support/shared-temporal.mjs',
    projects: [
      { test: { ...common, name: 'core', include: ['test/**/*.test.ts'], exclude: ['test/full/**'] } },
      { test: { ...common, name: 'full', include: ['test/full/**/*.test.ts'] } },
    ],
  },
});
