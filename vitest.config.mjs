import { defineConfig } from 'vitest/config';
import { fromSource } from './test/support/from-source.mjs';

/** These suites fill the CPU or measure its use, so they run one at a time, after the other integration suites. */
const SERIAL_SUITES = ['no-drops', 'prometheus-parts', 'signals'].map((name) => `test/integration/${name}.test.ts`);

function project(name, groupOrder, settings) {
  const limits = { testTimeout: 180_000, hookTimeout: 120_000, maxConcurrency: 3 };
  return { plugins: [fromSource()], test: { name, sequence: { groupOrder }, ...limits, ...settings } };
}

// The numbers of workers keep two cores busy. With more, the servers under test would starve.
export default defineConfig({
  test: {
    globalSetup: 'test/support/shared-temporal.mjs',
    projects: [
      project('core', 0, {
        include: ['test/**/*.test.ts'],
        exclude: ['test/integration/**', 'test/stubbed/**', 'test/kubernetes/**'],
        maxWorkers: 2,
      }),
      project('integration', 1, {
        include: ['test/integration/**/*.test.ts', 'test/stubbed/**/*.test.ts'],
        exclude: SERIAL_SUITES,
        maxWorkers: 3,
      }),
      project('integration-serial', 2, { include: SERIAL_SUITES, maxWorkers: 1 }),
      project('kubernetes', 3, {
        include: ['test/kubernetes/**/*.test.ts'],
        globalSetup: 'test/support/kubernetes/shared.mjs',
        testTimeout: 360_000,
        maxWorkers: 1,
      }),
    ],
  },
});
