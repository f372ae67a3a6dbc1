import { defineConfig } from 'vitest/config';
import { fromSource } from './test/support/from-source.mjs';

const common = { testTimeout: 180_000, hookTimeout: 120_000, maxConcurrency: 3 };

/** These suites measure time, judge latency at the default tolerances, or fill the CPU, so each has the machine to itself. */
const SERIAL_SUITES = [
  'drills',
  'monitor',
  'monitor-month',
  'no-drops',
  'objectives',
  'package',
  'probes',
  'prometheus-parts',
  'signals',
  'soak',
].map((name) => `test/integration/${name}.test.ts`);

// The suites drive real servers under load, and more at once would starve them on a small machine.
export default defineConfig({
  test: {
    globalSetup: 'test/support/shared-temporal.mjs',
    projects: [
      {
        plugins: [fromSource()],
        test: {
          ...common,
          name: 'core',
          include: ['test/**/*.test.ts'],
          exclude: ['test/integration/**', 'test/stubbed/**', 'test/kubernetes/**'],
          maxWorkers: 2,
        },
      },
      {
        plugins: [fromSource()],
        test: {
          ...common,
          name: 'full',
          include: ['test/integration/**/*.test.ts', 'test/stubbed/**/*.test.ts'],
          exclude: SERIAL_SUITES,
          maxWorkers: 2,
          sequence: { groupOrder: 1 },
        },
      },
      {
        plugins: [fromSource()],
        test: {
          ...common,
          name: 'full-serial',
          include: SERIAL_SUITES,
          maxWorkers: 1,
          sequence: { groupOrder: 2 },
        },
      },
      {
        plugins: [fromSource()],
        test: {
          ...common,
          name: 'cluster',
          include: ['test/kubernetes/**/*.test.ts'],
          globalSetup: 'test/support/kubernetes/shared.mjs',
          testTimeout: 360_000,
          maxWorkers: 1,
          sequence: { groupOrder: 3 },
        },
      },
    ],
  },
});
