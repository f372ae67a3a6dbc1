import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatDuration, formatSetting, UNIT_MS } from '../../src/common/format.js';
import { duration } from '../../src/spec/parse/values.js';

test.for([
  [0, '0s', '0s'],
  [250, '250ms', '250ms'],
  [1500, '1.5s', '2s'],
  [60_250, '1m250ms', '1m'],
  [90_000, '1m30s', '1m30s'],
  [UNIT_MS.d + 150 * UNIT_MS.m, '1d2h30m', '1d2h'],
])('%i ms is %s as a setting, and %s as a measurement', ([ms, setting, measured]) => {
  expect(formatSetting(ms)).toBe(setting);
  expect(formatDuration(ms)).toBe(measured);
});

test('a setting reads back as the time that was set', () => {
  const times = fc.integer({ min: 0, max: 90 * UNIT_MS.d });
  fc.assert(
    fc.property(times, (ms) => {
      expect(duration().parse(formatSetting(ms))).toBe(ms);
    }),
    { seed: 1, numRuns: 500 },
  );
});
